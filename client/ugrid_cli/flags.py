"""From the command line to a problem."""

import argparse
import difflib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.errors import printable
from ugrid_protocol.keys import FIELD_KEYS, MASK_KEYS, TIME_KEYS, overlaid
from ugrid_protocol.materials import spans
from ugrid_protocol.problem import KEYS, KINDS
from ugrid_protocol.schemas import OUTPUT_NAMES
from ugrid_protocol.sides import INSULATED, NAMES, PERIODIC, as_mapping

from .terminals import add_terminal_arguments, terminal_keys
from .time_flags import add_time_arguments, schedule_of, times_of
from .values import fraction, pairs_of

if TYPE_CHECKING:
    from ugrid_client.files.loaded import Loaded

_NEGATIVE = re.compile(r"-[\d.][\d.,eEdD+/=-]*")
_SIDE_FLAGS = {name: "--other-sides" if name == "*" else f"--{name}" for name in NAMES}
_FILE_OPTIONS = ("decimal", "header", "index", "points", "raw", "dtype", "crop", "threshold")


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


_TAKE_NEGATIVES = {*map(flag, FIELD_KEYS), *_SIDE_FLAGS.values(), "--materials", "--pores"}


def attach_negatives(argv: list[str]) -> list[str]:
    """`--rhs -1e-3` as `--rhs=-1e-3`; argparse would take the number for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in _TAKE_NEGATIVES and _NEGATIVE.fullmatch(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def suggest(word: str, args: argparse.Namespace) -> str:
    if word.partition("=")[0] == "--mask":
        return ". Use --boundary-mask where u is fixed, or --wall-mask for solids."
    close = difflib.get_close_matches(word.partition("=")[0], [flag(name) for name in vars(args)], n=1)
    return f". Did you mean {close[0]}?" if close else ""


def _step(text: str) -> float | str:
    return text if text == "file" else fraction(text)


def add_grid_arguments(keys: Any, with_materials: bool = True) -> None:
    keys.add_argument("--shape", type=int, nargs="+", metavar="N", help="rows columns, or planes rows columns")
    keys.add_argument(
        "--spacing", type=_step, nargs="+", metavar="H", help="h, dy dx or dz dy dx, such as 1/32; or file"
    )
    if with_materials:
        about = "κ for each label of an image, or range like 0-114; others insulate"
        keys.add_argument("--materials", action="append", metavar="LABEL=K,…", help=about)


def add_flow_arguments(keys: Any) -> None:
    about = "0 (default), 1 or 2; x, y or z; or all"
    keys.add_argument("--axis", type=lambda text: int(text) if text.isdecimal() else text, help=about)
    keys.add_argument("--periodic", action="store_true", default=None, help="the image repeats; else it is mirrored")
    keys.add_argument("--tolerance", type=float, help="the permeability's relative error; default 1e-3")


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    files = parser.add_argument_group("files", "Needed only where a file leaves it open.")
    either = argparse.BooleanOptionalAction
    files.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark, . or ,")
    files.add_argument("--header", action=either, help="a first row of numbers is a heading")
    files.add_argument("--index", action=either, help="a first column holds row numbers or coordinates")
    files.add_argument("--points", action=either, help="a table lists one node a line")
    files.add_argument("--raw", action="store_true", default=None, help="keep a picture's values, not 0 to 1")
    files.add_argument("--dtype", help="of a .raw file, which also needs --shape; default uint8")
    files.add_argument("--crop", metavar="Z0:Z1,Y0:Y1,X0:X1", help="read only that part; a lone : keeps all")
    files.add_argument("--threshold", metavar="T", help="turn grey values into labels: otsu, 114, or 90,160")
    files.add_argument("--no-data", choices=["wall"], help="what a map's cells with no data are")


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    keys = parser.add_argument_group("problem", "A FIELD is a number, a file, or FILE:NAME for one array of several.")
    keys.add_argument("--gallery", metavar="NAME", help="start from a gallery problem, such as cat or rock")
    keys.add_argument("--equation", choices=list(KINDS))
    add_grid_arguments(keys)
    for key in MASK_KEYS:
        keys.add_argument(flag(key), metavar="FILE", help="true where an image is black, or an array is 1")
        keys.add_argument(flag(f"invert_{key}"), *["--invert"] * (key == "boundary_mask"), action="store_true")
    for key in (key for key in FIELD_KEYS if key not in TIME_KEYS):
        keys.add_argument(flag(key), metavar="FIELD")
    keys.add_argument("--axisymmetric", action="store_true", default=None, help="x is the radius; needs a side")
    keys.add_argument("--scheme", choices=["central", "upwind"])
    keys.add_argument(
        "--outputs",
        type=lambda text: text.split(","),
        action="extend",
        nargs="+",
        metavar="NAME",
        help=f"any of {', '.join(OUTPUT_NAMES)}",
    )
    about = "a point at which the solver finds u; repeatable"
    keys.add_argument("--probes", type=fraction, nargs="+", action="append", metavar="X Y", help=about)
    about = "whether points are in the grid's coordinates, or in those of a file's map"
    keys.add_argument("--points-in", choices=["grid", "map"], help=about)
    keys.add_argument("--method", choices=["auto", "ugrid", "ugrid-paper", "direct"])
    keys.add_argument("--model")
    for key in ("rtol", "atol", "etol", "transport_tol"):
        keys.add_argument(flag(key), type=float)
    keys.add_argument("--max-iterations", type=int)

    about = (
        "Any of these makes the entries cells. A CONDITION is a value, flux=Q, h=H,ambient=T, insulated or periodic."
    )
    sides = parser.add_argument_group("sides", f"{about} x- is column 0 and y- is row 0.")
    for name, option in _SIDE_FLAGS.items():
        sides.add_argument(option, dest=f"side {name}", metavar="CONDITION")
    sides.add_argument("--sides", metavar="JSON", help="all of them, as in a problem file")
    add_time_arguments(parser)
    add_terminal_arguments(parser)
    flow = parser.add_argument_group("stokes", "The command `permeability` takes a scan's labels too.")
    flow.add_argument("--pores", metavar="FILE", help="a mask of the pores")
    add_flow_arguments(flow)
    add_file_arguments(parser)


def materials_of(texts: list[str]) -> dict[str, float]:
    """From each time that the flag was given."""
    materials: dict[str, float] = {}
    for text in texts:
        pairs = pairs_of("--materials", text, "0=1,85-170=0.01")
        for label in pairs.keys() & materials.keys():
            raise InvalidProblem("--materials", f"lists {printable(label)} twice", "List each label once.")
        materials |= pairs
    return materials


def _condition(name: str, text: str) -> Any:
    if text in (INSULATED, PERIODIC):
        return text
    return pairs_of(
        _SIDE_FLAGS[name],
        text if "=" in text or "{" in text else f"value={text}",
        "100, flux=5, h=750,ambient=20, insulated or periodic",
    )


def file_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _FILE_OPTIONS if getattr(args, name) is not None}


def spacing_of(args: argparse.Namespace) -> Any:
    return args.spacing[0] if args.spacing and len(args.spacing) == 1 else args.spacing


def problem_of(args: argparse.Namespace, read: "dict[str, Loaded]") -> Problem:
    """`read` receives what each file held."""
    from ugrid_client.files.labels import require_some
    from ugrid_client.files.numbers import parse_number
    from ugrid_client.files.problems import anchor, read_keys, resolve
    from ugrid_protocol import gallery

    given: dict[str, Any] = vars(args) | {"spacing": spacing_of(args)}
    given["materials"] = args.materials and materials_of(args.materials)
    given["outputs"] = args.outputs and [name for names in args.outputs for name in names]
    given |= {"times": times_of(args), "schedule": args.schedule and schedule_of(args.schedule)}
    given |= terminal_keys(args)
    if re.match(r"[-+#\w ]+=", args.capacity or ""):
        given["capacity"] = pairs_of("--capacity", args.capacity, "0=1.6e6,85-170=3.4e6")
    flags = {key: given[key] for key in (*KEYS, "no_data", "points_in") if given[key] is not None}
    for key in (key for key in FIELD_KEYS if isinstance(flags.get(key), str)):
        number = parse_number(flags[key], args.decimal or ".") if args.decimal or "," not in flags[key] else None
        flags[key] = flags[key] if number is None else number
    keys: dict[str, Any] = {}
    if args.file and args.gallery:
        raise InvalidProblem("--gallery", "is given together with a file", "Give one of them.")
    if args.file:
        keys = anchor(read_keys(args.file), args.file.parent, **file_options(args))
    elif args.gallery:
        size = args.shape or (513 if args.gallery in gallery.NAMES else None)
        keys = gallery.problem(args.gallery, args.equation or "poisson", size).given()
    elif not flags:
        raise InvalidProblem("problem", "none is given", "Name a file, or try: ugrid solve --gallery cat -o u.png")
    keys = overlaid(keys, anchor(flags, Path(), **file_options(args)))
    if sides := {name: _condition(name, text) for name in NAMES if (text := given[f"side {name}"]) is not None}:
        keys["sides"] = {**as_mapping("sides", keys.get("sides") or {}, '{"x-": {"value": 1}}'), **sides}
    for key in MASK_KEYS:
        if getattr(args, f"invert_{key}"):
            if not isinstance(keys.get(key), dict) or "file" not in keys[key]:
                raise InvalidProblem(flag(f"invert_{key}"), "has no mask file to invert", f"Give {flag(key)} FILE.")
            keys[key] = keys[key] | {"invert": not keys[key].get("invert", False)}
    problem = resolve(keys, read)
    if (materials := vars(problem).get("materials")) and "conductivity" in read:
        require_some("materials", (span for span in spans(materials) if span.kappa), read["conductivity"])
    return problem
