"""NumPy's files, MATLAB's up to version 7, and raw bytes."""

import math
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ugrid_protocol.errors import InvalidProblem, printable
from ugrid_protocol.grid import times

from . import hdf5
from .loaded import Loaded, Options, pick, require_room, squeezed
from .text import bad_file, opened

_DAMAGE = (ValueError, OSError, EOFError, TypeError, LookupError, zipfile.BadZipFile, zlib.error)


def _damaged(path: Path) -> Exception:
    return bad_file(path, f"is not a valid {path.suffix.lower()} file of numbers", "Save it again, without objects.")


def _shape_of(file: IO[bytes]) -> tuple[int, ...]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape if dtype.kind in "biufc" else ()


def _checked(path: Path, shape: tuple[int, ...]) -> tuple[int, ...]:
    if not shape:
        raise bad_file(path, "holds no array of numbers", "Save one, without objects; or give a single number itself.")
    require_room(path, squeezed(shape))
    return squeezed(shape)


def read_numpy(path: Path, options: Options) -> Loaded:
    with opened(path) as file:
        try:
            if file.read(2) != b"PK":
                file.seek(0)
                shape = _shape_of(file)
            else:
                archive = zipfile.ZipFile(file)
                shapes = {name.removesuffix(".npy"): _shape_of(archive.open(name)) for name in archive.namelist()}
                shape = shapes[name := pick(path, shapes, options.variable)]
                file = archive.open(f"{name}.npy")
            shape = _checked(path, shape)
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
            _checked(path, shapes[name := pick(path, shapes, options.variable)])
            file.seek(0)
            values: Any = loadmat(file, variable_names=[name])[name]
        except InvalidProblem:
            raise
        except (*_DAMAGE, MatReadError, NotImplementedError):
            raise _damaged(path) from None
    return Loaded(values.toarray() if hasattr(values, "toarray") else values)


def read_raw(path: Path, options: Options) -> Loaded:
    """Row-major, and little-endian unless the type says otherwise, as in >u2."""
    if options.shape is None:
        raise bad_file(path, "is raw bytes, which do not give their shape", "Give it, z first: --shape NZ NY NX.")
    require_room(path, options.shape)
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
        file.seek(0)
        return Loaded(np.fromfile(file, dtype).reshape(options.shape), notes=[f"raw {dtype}, with x varying fastest"])
