"""The formats of scanners and viewers, each through its own library: MetaImage, NRRD, NIfTI and VTK."""

import gzip
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ugrid_protocol.errors import InvalidProblem, require_extra

from .loaded import Loaded, Options, part_of, pick, require_room, squeezed
from .text import CUT_SHORT, bad_file, opened

ITK_SUFFIXES = (".mhd", ".mha", ".nrrd", ".nhdr", ".nii", ".nii.gz")
_NRRD_UNITS = re.compile(r'^(?:space )?units: *(".*")', re.MULTILINE)
_NIFTI_LENGTH = 7  # the bits of xyzt_units that name a unit of length. ITK converts it to mm.


@contextmanager
def blamed(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InvalidProblem:
        raise
    except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError, RuntimeError):
        raise bad_file(path, f"is not a whole {kind} that can be read", "Save it again, or as TIFF or .npy.") from None


def header_of(path: Path) -> str:
    with opened(path) as file:
        return file.read(2**14).decode(errors="replace")


def read_with_itk(path: Path, options: Options) -> Loaded:
    """As it is stored: the direction of its axes in the scanner is left out."""
    itk, header = require_extra("SimpleITK", "scans", f"Reading {path.name}"), header_of(path)
    with blamed(path, "image"):
        itk.ProcessObject.SetGlobalWarningDisplay(False)
        (reader := itk.ImageFileReader()).SetFileName(str(path.resolve()))
        reader.ReadImageInformation()
        if reader.GetNumberOfComponents() > 1:
            raise bad_file(path, "holds several channels", "Save the one that is meant.")
        part = part_of(path, shape := squeezed(whole := reader.GetSize()[::-1]), options)
        if options.crop:
            require_room(path, shape)  # a compressed file is unpacked whole
            extra = len(whole) - len(shape)
            reader.SetExtractIndex([each.start for each in part[::-1]] + [0] * extra)
            reader.SetExtractSize([each.stop - each.start for each in part[::-1]] + [1] * extra)
        if reader.HasMetaDataKey("bitpix"):
            _require_whole_nifti(path, reader)
        values = itk.GetArrayFromImage(reader.Execute()).reshape([each.stop - each.start for each in part])
    units: list[Any] = re.findall(r'"(.*?)"', found[1])[::-1] if (found := _NRRD_UNITS.search(header)) else [None]
    if reader.HasMetaDataKey("xyzt_units") and int(reader.GetMetaData("xyzt_units")) & _NIFTI_LENGTH:
        units = ["mm"]
    loaded, steps = Loaded(values, part=part), reader.GetSpacing()[::-1]
    return loaded.sized(steps, units) if units[0] or set(steps) != {1} else loaded  # 1 also stands for none


def _require_whole_nifti(path: Path, reader: Any) -> None:
    """ITK would fill what is missing with zeros."""
    start, bits = (int(float(reader.GetMetaData(key))) for key in ("vox_offset", "bitpix"))
    with gzip.open(path) if path.suffix.lower() == ".gz" else opened(path) as file:
        file.seek(start + math.prod(reader.GetSize()) * bits // 8 - 1)
        if not file.read(1):
            raise bad_file(path, CUT_SHORT, "Copy it again.")


def read_vti(path: Path, options: Options) -> Loaded:
    """Cell data or point data."""
    reader = require_extra("vtkmodules.vtkIOXML", "scans", f"Reading {path.name}").vtkXMLImageDataReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkObject
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    opened(path).close()
    with blamed(path, ".vti file"):
        vtkObject.GlobalWarningDisplayOff()
        reader.SetFileName(str(path.resolve()))
        reader.UpdateInformation()
        extent = reader.GetOutputInformation(0).Get(Pipeline.WHOLE_EXTENT())
        points = tuple(high - low + 1 for low, high in zip(extent[4::-2], extent[::-2], strict=True))
        kinds = {"Point": squeezed(points), "Cell": squeezed(tuple(max(n - 1, 1) for n in points))}
        selections = {kind: getattr(reader, f"Get{kind}DataArraySelection")() for kind in kinds}
        found = {
            each.GetArrayName(k): kind for kind, each in selections.items() for k in range(each.GetNumberOfArrays())
        }
        if not found:
            raise ValueError("no array")
        name = pick(path, {name: kinds[kind] for name, kind in found.items()}, options.variable)
        require_room(path, shape := kinds[found[name]], options)
        for each in selections.values():
            each.DisableAllArrays()
        selections[found[name]].EnableArray(name)
        reader.Update()
        array = getattr(reader.GetOutput(), f"Get{found[name]}Data")().GetArray(name)
        if array is None:
            raise ValueError("damaged data")
        if array.GetNumberOfComponents() > 1:
            raise bad_file(path, "holds vectors under that name", "Pick an array of numbers, as FILE:NAME.")
        loaded, steps = Loaded(vtk_to_numpy(array).reshape(shape).copy()), reader.GetOutput().GetSpacing()[::-1]
    return loaded.sized(steps) if set(steps) != {1} else loaded
