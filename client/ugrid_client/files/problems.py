"""Problem files: JSON, TOML or npz, whose fields may name other files."""

import json
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem, Problem, parse_problem
from ugrid_protocol.codecs import Limits, npz
from ugrid_protocol.codecs.limits import repeated
from ugrid_protocol.codecs.packed import unpack
from ugrid_protocol.errors import printable
from ugrid_protocol.problem import FIELD_KEYS, MASK_KEYS, require_known

from .arrays import load_field, load_mask
from .text import bad_file, read_bytes, read_text

SUFFIXES = (".json", ".toml", ".npz")
_REFERENCE = {"file": str, "variable": str, "decimal": str, "header": bool, "invert": bool}


def load_problem(path: str | PathLike[str], **changes: Any) -> Problem:
    """The problem in a file; `changes` replace its keys. Files that it names are relative to it."""
    path = Path(path)
    return resolve(anchor(read_keys(path), path.parent) | changes)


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


def anchor(keys: Mapping[str, Any], folder: Path, **options: Any) -> dict[str, Any]:
    """Turns each name of a file, FILE or FILE:VARIABLE, into a reference whose path starts from `folder`."""
    anchored = dict(keys)
    for key in keys.keys() & {*FIELD_KEYS, *MASK_KEYS}:
        value = {"file": keys[key]} if isinstance(keys[key], str) else keys[key]
        if isinstance(value, dict) and isinstance(value.get("file"), str):
            name, _, variable = value["file"].rpartition(":")
            if not name.lower().endswith((".mat", ".npz")):
                name, variable = value["file"], ""
            if not Path(name).suffix[1:2].isalpha():
                cause = f"is the text '{printable(name)}', which is neither a number nor a file's name"
                raise InvalidProblem(key, cause, "Write a number like 0.5 without quotes, or a name with its suffix.")
            path = folder / name if (folder / name).exists() else folder / name.replace("\\", "/")
            anchored[key] = options | ({"variable": variable} if variable else {}) | value | {"file": str(path)}
    return anchored


def resolve(keys: Mapping[str, Any]) -> Problem:
    """Reads the files that `anchor` has marked, and validates the whole."""
    values = dict(keys)
    for key in values:
        require_known(key)
    shape = values.get("shape")
    shape = tuple(shape) if isinstance(shape, list | tuple) and all(type(n) is int for n in shape) else None
    # Masks come first: they are the likeliest to give the shape that settles an ambiguous table.
    for key in (*MASK_KEYS, *FIELD_KEYS):
        value = values.get(key)
        if isinstance(value, dict):
            value = _read_reference(key, value, shape) if "file" in value else unpack(key, value, Limits())
        elif isinstance(value, list):
            value = [[np.nan if v is None else v for v in row] if isinstance(row, list) else row for row in value]
        if key in values:
            values[key] = value
            shape = shape or getattr(value, "shape", None)
    return parse_problem(values)


def _read_reference(key: str, reference: dict[str, Any], shape: tuple[int, ...] | None) -> Any:
    for name, value in reference.items():
        if not isinstance(value, _REFERENCE.get(name, ())) or (name == "invert" and key not in MASK_KEYS):
            fix = "A reference takes file, variable, decimal (text), header and, for a mask, invert (true or false)."
            raise InvalidProblem(key, f"has an unusable '{printable(name)}'", fix)
    options = {name: value for name, value in reference.items() if name != "file"}
    try:
        return (load_mask if key in MASK_KEYS else load_field)(reference["file"], shape=shape or None, **options)
    except InvalidProblem as error:
        raise InvalidProblem(key, f"{error.key}: {error.cause}", error.fix) from None
