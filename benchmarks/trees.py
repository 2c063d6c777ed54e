"""Runs the code of another commit."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASES = {"0.1": "44955be", "0.2": "ad43b5b"}


def unpack(commit: str, folder: Path) -> Path:
    """Raises LookupError if this clone lacks the commit."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        raise LookupError(f"this clone lacks {commit}; run git fetch --unshallow")
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return folder


def python_in(tree: Path) -> list[str]:
    """The command for a Python that imports the packages from this tree."""
    return ["env", f"PYTHONPATH={tree}/client:{tree}/service:{tree}/worker", sys.executable]
