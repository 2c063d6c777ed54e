"""What each release offered to programs is still offered, in the same form. docs/compatibility.md has the promise.

griffe reads the sources, lists the offered names and compares their signatures. It cannot follow a name that is offered
lazily or has moved, it misses what `self.a, self.b = ...` sets, and it sees a default as text. So each tree is also
imported, in a process of its own, which says where every name is defined and what its members and defaults are.
"""

import argparse
import ast
import contextlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import typing

import griffe
import numpy as np
import pytest
from pydantic import BaseModel

from benchmarks.processes import clean_environment
from benchmarks.trees import RELEASES, ROOT, python_in, unpack

FOLDERS = ("client", "service", "worker")
REQUIRED, PRESENT = "required", "present"
PROTOCOLS = ("__call__", "__enter__", "__aenter__", "__iter__", "__aiter__", "__getitem__", "__len__")


def read_sources(tree):
    loader = griffe.GriffeLoader(search_paths=[tree / folder for folder in FOLDERS], allow_inspection=False)
    for folder in FOLDERS:
        for package in (tree / folder).glob("ugrid_*"):
            loader.load(package.name, try_relative_path=False)
    return loader.modules_collection


def documented_names(tree):
    manual = "\n".join(page.read_text() for page in (tree / "README.md", *tree.glob("docs/*.md")))
    names = set(re.findall(r"\bugrid_[a-z]+(?:\.\w+)+", manual))
    for module, imported in re.findall(r"from (ugrid_[\w.]+) import (\w+(?:, \w+)*)", manual):
        names |= {f"{module}.{name}" for name in imported.split(", ")}
    return names


def listed_names(package):
    """Those in `__all__`, here and in the packages below. A module in that list offers all that it defines."""
    for name in package.exports or ():
        yield f"{package.path}.{name}"
        with contextlib.suppress(griffe.AliasResolutionError):  # one of `a, b = ...`, so not a module
            if package[name].is_module:
                module = package[name].final_target if package[name].is_alias else package[name]
                for key, member in module.members.items():
                    if member.is_public and not member.is_alias and not member.is_module:
                        yield f"{package.path}.{name}.{key}"
    for member in package.members.values():
        if not member.is_alias and member.is_module and member.is_init_module:
            yield from listed_names(member)


def offered_names(tree, sources):
    return sorted(documented_names(tree).union(*map(listed_names, sources.members.values())))


# These run in the tree's own process. Each gives facts, as pairs of a subject and what holds for it.


def shown(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def function_facts(name, function):
    yield f"{name}()", "async" if inspect.iscoroutinefunction(function) else "not async"
    for parameter in inspect.signature(function).parameters.values():
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name})", shown(parameter.default)


def field_facts(name, model):
    for key, field in model.model_fields.items():
        default = REQUIRED if field.is_required() else shown(field.get_default(call_default_factory=True))
        yield f"{name}.{key}", default
        for inner in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(inner) and issubclass(inner, BaseModel):
                yield from field_facts(f"{name}.{key}", inner)


def attributes(cls):
    """Those of the class, and those that its methods set on `self`."""
    for base in cls.__mro__:
        if base.__module__.startswith("ugrid_"):
            yield from (*vars(base), *inspect.get_annotations(base))
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                match node:
                    case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                        yield node.attr


def class_facts(name, cls):
    for key in attributes(cls):
        if not key.startswith("_") or key in PROTOCOLS:
            yield f"{name}.{key}", PRESENT
    for base in cls.__mro__[1:]:
        if issubclass(base, Exception) or base.__name__ == "Problem":  # what programs catch, or test for
            yield f"{name} derives from {base.__name__}", PRESENT
    if issubclass(cls, BaseModel):
        yield from field_facts(name, cls)
    for position, field in enumerate(getattr(cls, "_fields", ())):  # of a named tuple, whose signature griffe lacks
        yield f"{name}[{position}]", field
        yield f"{name}.{field}", shown(cls._field_defaults[field]) if field in cls._field_defaults else REQUIRED
    for key, method in inspect.getmembers(cls, lambda member: inspect.isfunction(member) or inspect.ismethod(member)):
        if method.__module__.startswith("ugrid_") and (key == "__init__" or not key.startswith("_")):
            yield from function_facts(f"{name}.{key}", method)


def flag_facts(command, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subcommand in action.choices.items():
                yield from flag_facts(f"{command} {name}", subcommand)
            continue
        for flag in action.option_strings or [action.dest.upper()]:
            yield f"{command} {flag}", REQUIRED if action.required else shown(action.default)
            yield from ((f"{command} {flag} {choice}", PRESENT) for choice in action.choices or ())


def setting_facts():
    from ugrid_cli.stack import StackSettings
    from ugrid_worker.settings import WorkerSettings

    for settings in (StackSettings, WorkerSettings):
        for name, field in settings.model_fields.items():
            yield f"UGRID_{name.upper()}", shown(field.get_default(call_default_factory=True))


def route_facts():
    from ugrid_service.app import create_app
    from ugrid_service.context import Context
    from ugrid_service.settings import ServiceSettings

    app = create_app(Context(ServiceSettings(redis_url="redis://127.0.0.1"))).app  # never started, so never connects
    for path, operations in app.openapi()["paths"].items():
        for method, operation in operations.items():
            yield (route := f"{method.upper()} {path}"), PRESENT
            for parameter in operation.get("parameters", ()):
                default = REQUIRED if parameter.get("required") else shown(parameter["schema"].get("default"))
                yield f"{route} {parameter['name']}", default


def describe():
    """Reads names from standard input. Prints the facts, and where each class and function is defined."""
    from ugrid_cli.main import build_parser

    homes, facts = {}, dict([*flag_facts("ugrid", build_parser()), *setting_facts(), *route_facts()])
    for name in json.load(sys.stdin):
        try:
            value = pkgutil.resolve_name(name)
        except AttributeError:
            continue
        facts[name] = PRESENT
        if (inspect.isclass(value) or inspect.isfunction(value)) and value.__module__.startswith("ugrid_"):
            homes[name] = f"{value.__module__}.{value.__qualname__}"
            facts.update(class_facts(name, value) if inspect.isclass(value) else function_facts(name, value))
    json.dump({"homes": homes, "facts": facts}, sys.stdout)


class Offer:
    """What a tree has under these names, which by default are the ones that it offers itself."""

    def __init__(self, tree, names=None):
        self.sources = read_sources(tree)
        self.names = names or offered_names(tree, self.sources)
        command = [*python_in(tree), "-c", "from tests.deploy.test_offered import describe; describe()"]
        printed = subprocess.check_output(
            command, input=json.dumps(self.names), cwd=ROOT, env=clean_environment(), text=True
        )
        described = json.loads(printed)
        self.homes, self.facts = described["homes"], described["facts"]

    def definitions(self, names):
        """A module that holds the definitions of these names, for griffe to compare."""
        module = griffe.Module("offered")
        module.members.update({name: self.sources[self.homes[name]] for name in names})
        return module


# Members, defaults and base classes are compared among the facts. Annotations bind no program.
LEFT_OUT = {
    griffe.BreakageKind.OBJECT_REMOVED,
    griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT,
    griffe.BreakageKind.CLASS_REMOVED_BASE,
    griffe.BreakageKind.RETURN_CHANGED_TYPE,
}


def breaks(released, tree):
    """A sentence for each way in which `tree` falls short of the release."""
    later, found = Offer(tree, released.names), set()
    for subject, before in released.facts.items():
        if subject not in later.facts:
            found.add(f"{subject} is gone")
        elif before not in (later.facts[subject], REQUIRED):  # what was required may gain a default
            found.add(f"{subject} was {before}, and is {later.facts[subject]}")
    shared = sorted(released.homes.keys() & later.homes.keys())
    for breakage in griffe.find_breaking_changes(released.definitions(shared), later.definitions(shared)):
        if breakage.kind not in LEFT_OUT:
            values = (breakage.old_value, breakage.new_value)
            parameter = next((f"({value.name})" for value in values if isinstance(value, griffe.Parameter)), "")
            found.add(f"{breakage.obj.path}{parameter}: {breakage.kind.value}")
    return sorted(found)


@pytest.fixture(scope="module")
def trees(tmp_path_factory):
    try:
        return {version: unpack(commit, tmp_path_factory.mktemp("release")) for version, commit in RELEASES.items()}
    except LookupError as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))


@pytest.fixture(scope="module")
def offers(trees):
    return {version: Offer(tree) for version, tree in trees.items()}


@pytest.fixture(scope="module")
def found(offers):
    return {version: breaks(offer, ROOT) for version, offer in offers.items()}


PROBLEM_CLASSES = {
    "ugrid_protocol": ("Problem", "Poisson", "Helmholtz", "ConvectionDiffusion"),
    "ugrid_client": ("Problem", "Poisson", "Helmholtz", "ConvectionDiffusion"),
    "ugrid_core": ("Poisson", "Helmholtz", "ConvectionDiffusion"),
}

# These are written otherwise than in 0.1, and mean the same to a program that was written for it.
SAME_IN_EFFECT = {
    # One number stands for every axis.
    *(
        f"{package}.{name}.spacing was (1.0, 1.0), and is 1.0"
        for package, names in PROBLEM_CLASSES.items()
        for name in names
    ),
    # None stands for 257 in 2D.
    "ugrid_client.gallery.problem(size) was 257, and is None",
    "GET /gallery/{name} size was 257, and is None",
    # None stands for "no" on the embedded store, which is all that the setting reached.
    "UGRID_FSYNC was 'no', and is None",
    # None stands for the CPU.
    "ugrid solve --device was 'cpu', and is None",
    # A mask is also taken in its old place, which 0.2 gave to `count`. test_tracing.py holds both.
    "ugrid_core.native.tracing.arrays.Row.store(mask): Positional parameter was moved",
    # They are among its **options.
    *(
        f"{package}.load_field({name}) is gone"
        for package in ("ugrid_client", "ugrid_client.files")
        for name in ("decimal", "header", "shape", "variable")
    ),
}


@pytest.mark.parametrize("version", RELEASES)
def test_what_a_release_offered_is_still_offered(found, version):
    known = SAME_IN_EFFECT if version == "0.1" else set()
    assert [sentence for sentence in found[version] if sentence not in known] == []


def test_what_is_written_otherwise_means_the_same(found, tmp_path):
    from ugrid_client import Poisson, gallery, load_field  # not at the top, which the released trees import too

    assert set(found["0.1"]) >= SAME_IN_EFFECT
    assert Poisson(shape=(3, 3)).spacing == (1.0, 1.0) and gallery.problem("cat").shape == (257, 257)
    np.savez(tmp_path / "two.npz", first=np.zeros((3, 3)), second=np.ones((3, 3)))
    assert load_field(tmp_path / "two.npz", variable="second").all()
    (tmp_path / "table.tsv").write_text("1\t2\t3\n" + "1,250\t2,500\t1,750\n" * 3)
    table = load_field(tmp_path / "table.tsv", decimal=",", header=True, shape=(3, 3))
    assert table.tolist() == [[1.25, 2.5, 1.75]] * 3


@pytest.mark.parametrize("version", RELEASES)
def test_every_name_that_a_release_offers_is_found_in_it(offers, version):
    offer = offers[version]
    assert len(offer.names) > 100 and [name for name in offer.names if name not in offer.facts] == []


def scratch_copy(tree, folder, edits):
    for name in FOLDERS:
        shutil.copytree(tree / name, folder / name)
    for path, old, new in edits:
        text = (folder / path).read_text()
        assert old in text, (path, old)
        (folder / path).write_text(text.replace(old, new))
    return folder


# An edit to a file of 0.2, and what must be said of it.
DAMAGE = {
    ("worker/ugrid_core/__init__.py", "Solver, solve, transport", "Solver, solve"): "ugrid_core.transport is gone",
    ("client/ugrid_client/__init__.py", '"AsyncClient", "AsyncJobHandle")', '"AsyncClient")'): (
        "ugrid_client.AsyncJobHandle is gone"
    ),
    ("worker/ugrid_core/autograd.py", "def solve(", "def run("): "ugrid_core.autograd.solve is gone",
    ("client/ugrid_client/client.py", "def job(self, job_id:", "def job(self, name:"): (
        "ugrid_client.client.Client.job(job_id): Parameter was removed"
    ),
    ("client/ugrid_client/client.py", "limit: int = 50", "limit: int = 20"): (
        "ugrid_client.Client.jobs(limit) was 50, and is 20"
    ),
    ("client/ugrid_client/client.py", "def result(self, timeout", "def result(self, *, timeout"): (
        "ugrid_client.client.JobHandle.result(timeout): Parameter kind was changed"
    ),
    ("client/ugrid_protocol/outcome.py", "x: float, y: float", "y: float, x: float"): (
        "ugrid_protocol.outcome.Outcome.at(x): Positional parameter was moved"
    ),
    ("client/ugrid_protocol/outcome.py", "def masked(", "def hidden("): "ugrid_client.Result.masked is gone",
    ("client/ugrid_protocol/outcome.py", "    percolates: bool\n", ""): (
        "ugrid_client.Result.transport.percolates is gone"
    ),
    ("client/ugrid_protocol/result.py", "self.result = result", "self.partial = result"): (
        "ugrid_client.NotConverged.result is gone"
    ),
    ("client/ugrid_protocol/problem.py", "default=1e-8,", "default=1e-6,"): (
        "ugrid_client.Poisson.rtol was 1e-08, and is 1e-06"
    ),
    ("client/ugrid_cli/running.py", '"--local"', '"--here"'): "ugrid solve --local is gone",
    ("service/ugrid_service/settings.py", "default=8000", "default=8080"): "UGRID_PORT was 8000, and is 8080",
    ("service/ugrid_service/routes/status.py", '"/workers"', '"/staff"'): "GET /workers is gone",
}

HARMLESS = [
    ("client/ugrid_protocol/__init__.py", '"0.2.0"', '"0.3.0"'),
    ("client/ugrid_protocol/problem.py", "The source f.", "The right-hand side."),
    ("client/ugrid_protocol/outcome.py", "    queue_s: float", "    fetch_s: float = 0.0\n    queue_s: float"),
    ("client/ugrid_client/client.py", "def models(self)", "def models(self, equation: str | None = None)"),
    ("client/ugrid_client/client.py", "limit: int = 50", "limit: int = 5 * 10"),
]


def test_breaks_are_noticed(trees, offers, tmp_path):
    noticed = breaks(offers["0.2"], scratch_copy(trees["0.2"], tmp_path, DAMAGE))
    assert [sentence for sentence in DAMAGE.values() if sentence not in noticed] == [], noticed


def test_additions_and_rewording_are_no_breaks(trees, offers, tmp_path):
    assert breaks(offers["0.2"], scratch_copy(trees["0.2"], tmp_path, HARMLESS)) == []
