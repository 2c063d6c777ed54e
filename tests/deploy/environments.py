"""Virtual environments that hold the built package and only the dependencies of some extras.

The dependencies are linked from the environment that runs the tests, which saves downloading them again.
"""

import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement


def needed(package, extras, found):
    for line in package.requires or ():
        wanted = Requirement(line)
        if wanted.marker and not any(wanted.marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            continue
        if (key := (wanted.name, frozenset(wanted.extras))) not in found:
            found[key] = distribution(wanted.name)
            assert wanted.specifier.contains(found[key].version, prereleases=True), line
            needed(found[key], wanted.extras, found)
    return found


def install(source, extras, folder):
    """Installs a wheel or a git URL. Returns the folder of the new environment's programs."""
    venv.create(folder, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", source], check=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    own = next(iter(type(distribution("numpy")).discover(name="ugrid-solver", path=[str(site)])))
    for package in needed(own, extras, {}).values():
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if package.name != "ugrid-solver" and not (site / top).exists():
                (site / top).symlink_to(package.locate_file(top))
    return folder / "bin"


def can_import(programs, module):
    return (
        subprocess.run([programs / "python", "-c", f"import {module}"], cwd=programs, capture_output=True).returncode
        == 0
    )
