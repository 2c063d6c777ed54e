"""A small scan, and writers of it that use each format's own library."""

import h5py
import nibabel
import nrrd
import numpy as np
import rasterio
import SimpleITK
import tifffile
import zarr
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

from ugrid_protocol.gallery.volumes import smooth_noise

_NOISE = smooth_noise((12, 20, 28), 1.5, 0)
LABELS = np.digitize(_NOISE, np.quantile(_NOISE, [0.6, 0.85])).astype(np.uint8)
GREY = (np.array([60, 170, 200])[LABELS] + np.random.default_rng(0).normal(0, 8, LABELS.shape)).astype(np.uint8)
STEPS = (2.0, 0.5, 0.25)
CORNER = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)


def ome(path, values, steps, unit="µm", **options):
    sizes = {f"PhysicalSize{axis}": step for axis, step in zip("ZYX", steps, strict=True)}
    metadata = {"axes": "ZYX", **sizes, **{f"{key}Unit": unit for key in sizes}}
    tifffile.imwrite(path, values, ome=True, photometric="minisblack", metadata=metadata, **options)


def imagej(path, values, steps, unit="um", **options):
    metadata = {"axes": "ZYX", "unit": unit} | ({"spacing": steps[0]} if steps[0] else {})
    tifffile.imwrite(path, values, imagej=True, resolution=(1 / steps[2], 1 / steps[1]), metadata=metadata, **options)


def hdf5(path, values, steps, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/data", data=values, **options).attrs["element_size_um"] = steps


def metaimage(path, values, steps, compressed=False):
    image = SimpleITK.GetImageFromArray(values)
    image.SetSpacing(steps[::-1])
    SimpleITK.WriteImage(image, str(path), compressed)


def nrrd_file(path, values, steps, unit="um", **header):
    header |= {"space dimension": 3, "space directions": np.diag(steps[::-1]), "space units": [unit] * 3}
    nrrd.write(str(path), values, header, index_order="C")


def nifti(path, values, steps, unit="micron", endianness="<"):
    header = nibabel.Nifti1Header(endianness=endianness)
    image = nibabel.Nifti1Image(values.T, np.diag([*steps[::-1], 1]), header, dtype=values.dtype)
    image.header.set_xyzt_units(unit)
    nibabel.save(image, path)


def vti(path, values, steps, in_cells=True, mode="Appended", compressor="ZLib", order="LittleEndian"):
    image, array, writer = vtkImageData(), numpy_to_vtk(values.ravel(), deep=True), vtkXMLImageDataWriter()
    image.SetDimensions(*(n + in_cells for n in values.shape[::-1]))
    image.SetSpacing(*steps[::-1])
    array.SetName("labels")
    (image.GetCellData() if in_cells else image.GetPointData()).AddArray(array)
    for setting in (f"DataModeTo{mode}", f"CompressorTypeTo{compressor}", f"ByteOrderTo{order}"):
        getattr(writer, f"Set{setting}")()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    assert writer.Write()


def ome_zarr(path, values, steps, unit="micrometer", zarr_format=3):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    levels = []
    for level, every in enumerate((1, 2)):
        group.create_array(str(level), data=values[::every, ::every, ::every], chunks=(4, 4, 4))
        scale = {"type": "scale", "scale": [every * step for step in steps]}
        levels.append({"path": str(level), "coordinateTransformations": [scale]})
    image = {"multiscales": [{"axes": [{"name": name, "unit": unit} for name in "zyx"], "datasets": levels}]}
    group.attrs.update({"ome": image} if zarr_format == 3 else image)


def geotiff(path, values, scale=1, offset=0, **options):
    grid = {"height": len(values), "width": values.shape[1], "crs": "EPSG:32633", "transform": CORNER}
    with rasterio.open(path, "w", "GTiff", count=1, dtype=values.dtype, **grid, **options) as file:
        file.write(values, 1)
        file.scales, file.offsets = [scale], [offset]


# For each file's name: its writer, and the unit that it then states.
WRITERS = {
    "v.ome.tif": (ome, "µm"),
    "imagej.tif": (imagej, "µm"),
    "v.h5": (hdf5, "µm"),
    "v.mhd": (metaimage, None),
    "v.mha": (metaimage, None),
    "v.nrrd": (nrrd_file, "µm"),
    "v.nii.gz": (nifti, "µm"),
    "v.vti": (vti, None),
    "v.zarr": (ome_zarr, "µm"),
}
