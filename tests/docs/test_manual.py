"""The README, the manual and the examples do what they say.

Blocks marked `python` or `bash` are run. Those marked `sh` install, train or never return, so they are only parsed.
"""

import doctest
import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from benchmarks.processes import clean_environment
from ugrid_cli.main import build_parser
from ugrid_cli.stack import StackSettings
from ugrid_protocol.problem import KEYS
from ugrid_worker.settings import WorkerSettings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


RUNNABLE = [(page, language) for page in PAGES for language in ("python", "bash") if blocks(page, language)]


@pytest.mark.parametrize(("page", "language"), RUNNABLE, ids=lambda value: getattr(value, "name", value))
def test_snippets_run(page, language, service, tmp_path):
    script = "\n".join(blocks(page, language)).replace("http://127.0.0.1:8000", service.url)
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
    environment = clean_environment(url=service.url) | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run = subprocess.run([*command, script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_other_commands_exist():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line.removeprefix(".venv/bin/"), comments=True) for line in lines]
    ours = [words for words in commands if words[:1] in (["ugrid"], ["make"])]
    assert len(ours) > 5
    for program, *arguments in ours:
        if program == "ugrid":
            build_parser().parse_args(arguments)
        else:
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            assert (path := page.parent / target if target else page).exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)


def test_every_key_and_setting_is_documented():
    assert [key for key in KEYS if f"`{key}`" not in (ROOT / "docs/equations.md").read_text()] == []
    documented = set(re.findall(r"`UGRID_(\w+)`", (ROOT / "docs/deployment.md").read_text()))
    assert documented == {
        name.upper() for name in (*StackSettings.model_fields, *WorkerSettings.model_fields, "cache_dir")
    }


def count_examples():
    """How many `>>>` lines each module has, for those that have any."""
    counts = {}
    for path in sorted([*ROOT.glob("*/ugrid_*/**/*.py"), *ROOT.glob("benchmarks/**/*.py")]):
        parts = path.relative_to(ROOT).with_suffix("").parts
        module = ".".join(parts if parts[0] == "benchmarks" else parts[1:]).removesuffix(".__init__")
        if prompts := re.findall(r'^\s*(?:r?""")?>>> ', path.read_text(), re.MULTILINE):
            counts[module] = len(prompts)
    return counts


EXAMPLES = count_examples()


def test_docstring_examples_are_found():
    assert {"ugrid_core.autograd", "ugrid_core.inverse.linear", "ugrid_protocol.gallery"} <= EXAMPLES.keys()


@pytest.mark.parametrize("module", EXAMPLES)
def test_docstring_examples(module):
    """The count shows up an example that doctest does not reach, such as one in a nested function."""
    outcome = doctest.testmod(importlib.import_module(module))
    assert (outcome.attempted, outcome.failed) == (EXAMPLES[module], 0)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("two_materials", "heat in 3000.0 W/m, heat out 3000.0 W/m"),
        ("pressure_projection", r"zero mean.*\nlargest divergence \de\+02 → \de-0[6-9]"),
        ("freeform_surface", "converged"),
        ("heat_sink", r"25% metal, the plate is ([4-9]|\d\d)\.\d times cooler"),
        ("recover_conductivity", r"recovered to \d%"),
        ("drum_modes", "eigenvalues 9.64 15.20 19.74 29.52 31.92 41.48"),
        ("demo", r"iteration [45]: relative residual \d.\de-(09|1\d)"),
    ],
)
def test_examples(name, said, tmp_path):
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / f"{name}.py"], cwd=tmp_path, text=True)
    assert re.search(said, printed), printed
    assert Image.open(next(tmp_path.rglob(f"{name}.png"))).width > 500
