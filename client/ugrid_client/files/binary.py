"""NumPy's files, MATLAB's up to version 7, and raw bytes."""

import math
import re
import zipfile
import zlib
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ugrid_protocol.errors import InvalidProblem, printable
from ugrid_protocol.grid import times

from . import hdf5, volumes
from .loaded import Loaded, Options, part_of, pick, read_part, require_room, squeezed
from .text import bad_file, opened

_DAMAGE = (ValueError, OSError, EOFError, TypeError, LookupError, zipfile.BadZipFile, zlib.error)


def _damaged(path: Path) -> Exception:
    return bad_file(path, f"is not a valid {path.suffix.lower()} file of numbers", "Save it again, without objects.")


def _shape_of(file: IO[bytes]) -> tuple[int, ...]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape if dtype.kind in "biufc" else ()


def _checked(path: Path, shape: tuple[int, ...], options: Options) -> tuple[int, ...]:
    if not shape:
        raise bad_file(path, "holds no array of numbers", "Save one, without objects; or give a single number itself.")
    require_room(path, squeezed(shape), options)
    return squeezed(shape)


def _in_memory(loaded: Loaded) -> Loaded:
    loaded.values = np.array(loaded.values)
    return loaded


def read_numpy(path: Path, options: Options) -> Loaded:
    with opened(path) as file:
        try:
            if file.read(2) != b"PK":
                file.seek(0)
                if (shape := _shape_of(file)) and options.crop:
                    return _in_memory(read_part(path, np.load(path, "r"), options))
            else:
                archive = zipfile.ZipFile(file)
                shapes = {name.removesuffix(".npy"): _shape_of(archive.open(name)) for name in archive.namelist()}
                shape = shapes[name := pick(path, shapes, options.variable)]
                file = archive.open(f"{name}.npy")
            shape = _checked(path, shape, options)
            file.seek(0)
            return Loaded(npy.read_array(file, allow_pickle=False).reshape(shape))
        except InvalidProblem:
            raise
        except _DAMAGE:
            raise _damaged(path) from None


def read_matlab(path: Path, options: Options) -> Loaded:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    with opened(path) as file:
        if file.read(10) == b"MATLAB 7.3" or hdf5.is_hdf5(file):
            return hdf5.read_hdf5(path, options, matlab=True)
        try:
            file.seek(0)
            shapes = {name: shape for name, shape, kind in whosmat(file) if kind not in ("struct", "cell", "char")}
            _checked(path, shapes[name := pick(path, shapes, options.variable)], options)
            file.seek(0)
            values: Any = loadmat(file, variable_names=[name])[name]
        except InvalidProblem:
            raise
        except (*_DAMAGE, MatReadError, NotImplementedError):
            raise _damaged(path) from None
    return Loaded(values.toarray() if hasattr(values, "toarray") else values)


def read_raw(path: Path, options: Options) -> Loaded:
    """Row-major, and little-endian unless the type says otherwise, as in >u2."""
    if header := _header_beside(path, options):
        loaded = volumes.read_with_itk(header, options)
        loaded.notes.append(f"as {printable(header.name)} beside it says")
        return loaded
    if options.shape is None:
        raise bad_file(path, "is raw bytes, which do not give their shape", "Give it, z first: --shape NZ NY NX.")
    part_of(path, options.shape, options)
    try:
        dtype = np.dtype(options.dtype or "uint8")
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InvalidProblem(
            "dtype",
            f"'{printable(options.dtype or '')}' is no type of number",
            "Use uint8, uint16, float32 or the like.",
        )
    with opened(path) as file:
        found, nodes = file.seek(0, 2), math.prod(options.shape)
        if found != nodes * dtype.itemsize:
            cause = (
                f"holds {found:,} bytes, but {times(options.shape)} values of {dtype} take {nodes * dtype.itemsize:,}"
            )
            fix = (
                f"It has {found // nodes} bytes a node: name the type with --dtype."
                if not found % nodes
                else "Correct the shape."
            )
            raise bad_file(path, cause, fix)
    part = part_of(path, options.shape, options)
    values = np.array(np.memmap(path, dtype, "r", shape=options.shape)[part])
    return Loaded(values, notes=[f"raw {dtype}, with x varying fastest"], part=part)


def _header_beside(path: Path, options: Options) -> Path | None:
    """A MetaImage header that describes the bytes, if it is to be used. A shape that contradicts it is refused."""
    header = path.with_suffix(".mhd")
    text = volumes.header_of(header) if header.is_file() else ""
    if path.name not in text or not (sizes := re.search(r"DimSize *=([ \d]+)", text)):
        return None
    shape = tuple(map(int, sizes[1].split()))[::-1]
    if options.shape not in (None, shape):
        cause = f"is not {times(options.shape)} but {times(shape)}, by {printable(header.name)}, which lists x first"
        raise bad_file(path, cause, f"Read {printable(header.name)}, or give the shape with z first.")
    return header if options.shape is None or (find_spec("SimpleITK") and options.dtype is None) else None
