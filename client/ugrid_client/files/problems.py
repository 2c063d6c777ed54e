"""Problem files: JSON, TOML or npz, whose fields may name other files."""

import json
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from ugrid_protocol import InputWarning, InvalidProblem, Problem, parse_problem
from ugrid_protocol.codecs import Limits, npz
from ugrid_protocol.codecs.limits import repeated
from ugrid_protocol.codecs.packed import unpack
from ugrid_protocol.errors import printable
from ugrid_protocol.keys import FIELD_KEYS, LABEL_KEYS, MASK_KEYS, VELOCITY_KEYS, overlaid
from ugrid_protocol.problem import require_known

from .arrays import READERS, read_field, read_file, read_mask, suffix_of
from .loaded import Loaded
from .maps import POINTS_IN, explaining_no_data, take_from_files
from .maps import warn_of_spacing as warn_of_spacing
from .schedules import read_schedule
from .terminals import read_points
from .text import bad_file, read_bytes, read_text

SUFFIXES = (".json", ".toml", ".npz")
_MASKS = (*MASK_KEYS, "pores")
_REFERENCE = dict.fromkeys(("file", "variable", "decimal", "dtype", "crop"), str) | dict.fromkeys(
    ("header", "index", "points", "raw", "invert"), bool
)
_REFERENCE |= {"threshold": str | int | float}  # type: ignore[dict-item]
_FOR_FILES = {"no_data": ("wall",), "points_in": POINTS_IN}  # keys that say how to take the files, with their choices


def load_problem(path: str | PathLike[str], **changes: Any) -> Problem:
    """The problem in a file; `changes` replace its keys. Files that it names are relative to it."""
    path = Path(path)
    return resolve(overlaid(anchor(read_keys(path), path.parent), changes))


def load_folder(folder: str | PathLike[str]) -> dict[str, Problem]:
    """Every problem file in a folder, by name."""
    if not Path(folder).is_dir():
        raise bad_file(Path(folder), "is not a folder", "Check the path.")
    problems = {}
    for path in sorted(Path(folder).iterdir()):
        if path.suffix.lower() in SUFFIXES and not path.name.startswith("."):
            try:
                problems[path.name] = load_problem(path)
            except InvalidProblem as error:
                where = error.key if path.name in error.key else f"{printable(path.name)}, {error.key}"
                raise InvalidProblem(where, error.cause, error.fix) from None
    return problems


def read_keys(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        fix = f"Give a {', '.join(SUFFIXES)} file; or pass this one as a field, such as --boundary-mask FILE."
        raise bad_file(path, "is not a problem file", fix)
    if suffix == ".npz":
        return npz.decode(read_bytes(path), Limits(max_bytes=2**32))
    text = read_text(path)
    try:
        keys = tomllib.loads(text) if suffix == ".toml" else json.loads(text, object_pairs_hook=_no_repeats)
    except InvalidProblem:
        raise
    except (ValueError, RecursionError) as error:
        cause = f"is not valid {suffix[1:].upper()}: {printable(str(error), 120)}"
        raise bad_file(path, cause, "Correct it there. Write numbers as 0.5 or 1e-3, and paths with '/'.") from None
    if not isinstance(keys, dict):
        raise bad_file(path, "does not hold one object of keys", 'Write it as {"equation": "poisson", ...}.')
    return keys


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, value in pairs:
        if key in keys:
            raise repeated(printable(key))
        keys[key] = value
    return keys


def _reference(key: str, value: Any, folder: Path, options: dict[str, Any]) -> Any:
    given = {"file": value} if isinstance(value, str) and not value.lstrip().startswith("{") else value
    if not (isinstance(given, dict) and isinstance(given.get("file"), str)):
        return value
    name, _, variable = given["file"].rpartition(":")
    if suffix_of(Path(name)) not in READERS:
        name, variable = given["file"], ""
    path = folder / name if (folder / name).exists() else folder / name.replace("\\", "/")
    if not Path(name).suffix[1:2].isalpha() and not (name and path.is_dir()):
        cause = f"is the text '{printable(name)}', which is neither a number nor a file's name"
        raise InvalidProblem(key, cause, "Write a number like 0.5 without quotes, or a name with its suffix.")
    return options | ({"variable": variable} if variable else {}) | given | {"file": str(path)}


def anchor(keys: Mapping[str, Any], folder: Path, **options: Any) -> dict[str, Any]:
    """Turns each name of a file, FILE or FILE:VARIABLE, into a reference whose path starts from `folder`."""
    named = keys.keys() & {*FIELD_KEYS, *_MASKS, *LABEL_KEYS, "schedule"}
    keys = {key: _reference(key, value, folder, options) if key in named else value for key, value in keys.items()}
    if isinstance(terminals := keys.get("terminals"), dict) and set(terminals) == {"points"}:
        keys["terminals"] = {"points": _reference("terminals", terminals["points"], folder, options)}
    if isinstance(courses := keys.get("schedule"), dict) and "file" not in courses:
        keys["schedule"] = {
            name: _reference(f"schedule.{printable(name)}", course, folder, options) for name, course in courses.items()
        }
    return keys


def resolve(keys: Mapping[str, Any], read: dict[str, Loaded] | None = None) -> Problem:
    """Reads the files that `anchor` has marked, and validates the whole.

    `read` receives what each file held, by its key. Without it, what is doubtful is raised as an InputWarning.
    """
    values, found = dict(keys), {} if read is None else read
    choices = {key: values.pop(key, None) for key in _FOR_FILES}
    for key in (key for key, choice in choices.items() if choice not in (None, *_FOR_FILES[key])):
        raise InvalidProblem(key, "is not understood", f"Give {' or '.join(_FOR_FILES[key])}, or leave it out.")
    for key in values:
        require_known(key)
    is_cropped = any(_is_reference(value) and "crop" in value for value in values.values())
    shape = stated = values.pop("shape", None) if is_cropped else values.get("shape")  # which is then the whole file's
    shape = tuple(shape) if isinstance(shape, list | tuple) and all(type(n) is int for n in shape) else None
    # Masks come first: they are the likeliest to give the shape that settles an ambiguous table.
    for key in (key for key in (*_MASKS, *FIELD_KEYS, *LABEL_KEYS) if key in values):
        value = values[key]
        if _is_reference(value):
            labelled = key in LABEL_KEYS or (key == "conductivity" and bool(values.get("materials")))
            found[key] = _read_reference(key, value, (stated and tuple(stated)) if is_cropped else shape, labelled)
            value = found[key].values
        elif key == "terminals" and isinstance(value, dict) and _is_reference(listed := value.get("points")):
            with _reading(key, listed):
                value = {"points": read_points(Path(listed["file"]), listed.get("decimal"))}
        elif isinstance(value, dict) and (
            key not in ("capacity", "terminals") or "data" in value
        ):  # or a table, or points
            value = unpack(key, value, Limits())
        elif isinstance(value, list):
            value = _without_nulls(value)
        values[key] = value
        if not (key in VELOCITY_KEYS and values.get("sides") is not None):  # which may lie on faces
            shape = shape or getattr(value, "shape", None)
    take_from_files(values, found, **choices)
    grids = dict(found)
    if isinstance(values.get("schedule"), dict):
        values["schedule"] = _read_schedule(values["schedule"], found)
    with explaining_no_data(grids):
        problem = parse_problem(values)
    for key, loaded in found.items():
        warn_of_spacing(loaded, problem)
        for warning in loaded.warnings if read is None else ():
            warnings.warn(f"{key}: {warning}.", InputWarning, stacklevel=3)
    return problem


def _without_nulls(values: Any) -> Any:
    return (
        [_without_nulls(each) for each in values] if isinstance(values, list) else np.nan if values is None else values
    )


def _is_reference(value: Any) -> TypeGuard[dict[str, Any]]:
    return isinstance(value, dict) and "file" in value


@contextmanager
def _reading(key: str, reference: dict[str, Any]) -> Iterator[None]:
    """Checks a reference, and blames its key for whatever is wrong with the file."""
    for name, value in reference.items():
        if not isinstance(value, _REFERENCE.get(name, ())) or (name == "invert" and key not in _MASKS):
            fix = f"A reference takes: {', '.join(_REFERENCE)}."
            raise InvalidProblem(key, f"has an unusable '{printable(name)}'", fix)
    try:
        yield
    except InvalidProblem as error:
        raise InvalidProblem(key, f"{error.key}: {error.cause}", error.fix) from None


def _read_reference(key: str, reference: dict[str, Any], shape: tuple[int, ...] | None, labelled: bool) -> Loaded:
    options = {name: value for name, value in reference.items() if name != "file"} | {"shape": shape or None}
    with _reading(key, reference):
        if labelled:
            return read_file(reference["file"], **options | {"raw": True})
        return (read_mask if key in _MASKS else read_field)(reference["file"], **options)  # type: ignore[arg-type]


def _read_schedule(given: dict[str, Any], found: dict[str, Loaded]) -> dict[str, Any]:
    """The whole of it may be a file, or any one driver's part."""
    schedule: dict[str, Any] = {}
    for driver, course in [(None, given)] if _is_reference(given) else given.items():
        if driver is not None and not _is_reference(course):
            schedule[driver] = course
            continue
        with _reading(key := f"schedule.{printable(driver)}" if driver else "schedule", course):
            read, found[key] = read_schedule(
                Path(course["file"]), driver, course.get("variable"), course.get("decimal")
            )
        schedule |= read
    return schedule
