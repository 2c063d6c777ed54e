"""How long the README's first example takes with no kernel compiled, in this tree and in an earlier commit."""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from .report import seconds_of
from .trees import ROOT, python_in, unpack

_EXAMPLE = """
from ugrid_core import Poisson, solve
sides = {"y-": {"value": 100}, "x-": "insulated", "*": {"h": 750, "ambient": 0}}
solve(Poisson(shape=(500, 300), spacing=0.002, conductivity=52, sides=sides)).at(x=0.6, y=0.2)
"""


def _run_cold(tree: Path) -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"UGRID_CACHE_DIR": cache}
        subprocess.run([*python_in(tree), "-c", _EXAMPLE], env=environment, check=True, capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.first_solve", description=__doc__)
    parser.add_argument("commit")
    with tempfile.TemporaryDirectory() as folder:
        trees = unpack(parser.parse_args().commit, Path(folder)), ROOT
        rounds = [[seconds_of(lambda tree=tree: _run_cold(tree), 1)[0] for tree in trees] for _ in range(3)]
    then, now = map(min, zip(*rounds, strict=True))
    print(f"{then:.1f} s then and {now:.1f} s now, which is {now / then:.2f} of it. Each is the best of three.")


if __name__ == "__main__":
    main()
