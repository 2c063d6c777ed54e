"""The `ugrid` program."""

import gc
import sys


def launch() -> int:
    """A small solve is nearly all imports, and Python's collector would spend a fifth of that walking them."""
    if sys.argv[1:2] in (["solve"], ["transport"]):
        gc.set_threshold(1_000_000)
    from .main import main

    code = main()
    gc.freeze()
    return code


if __name__ == "__main__":
    raise SystemExit(launch())
