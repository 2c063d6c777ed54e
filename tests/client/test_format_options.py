"""Whatever type, byte order, compression and unit a format's own library writes, the values and sizes come back."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.client import scans
from ugrid_client import read_file
from ugrid_client.files.units import METRES

quickly = settings(max_examples=40, deadline=None, derandomize=True, database=None)
one_of = st.sampled_from
TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8")
steps = st.tuples(*[one_of([0.0125, 0.5, 2, 3.25, 40])] * 3)


@st.composite
def grids(draw, types=TYPES, axes=3):
    """Sides of 3 and 4 can be taken for colours."""
    dtype, shape = np.dtype(draw(one_of(types))), draw(st.tuples(*[one_of([2, 3, 4, 5, 17])] * axes))
    rng = np.random.default_rng(draw(st.integers(0, 9)))
    if dtype.kind in "iu":
        return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    return rng.random(shape) < 0.5 if dtype.kind == "b" else rng.normal(0, 1e3, shape).astype(dtype)


@contextmanager
def comes_back(name, values, spacing=None, metres=None):
    """Write the file in the block. `metres` is the length of the unit that it states."""
    with tempfile.TemporaryDirectory() as folder:
        yield (path := Path(folder, name))
        found, part = read_file(path, raw=True), read_file(path, raw=True, crop=",".join(["1:"] * values.ndim))
    assert np.array_equal(found.values, values, equal_nan=True) and not found.warnings
    assert np.array_equal(part.values, values[(slice(1, None),) * values.ndim], equal_nan=True)
    assert (found.unit is None) == (metres is None) and (found.spacing is None) == (spacing is None)
    if spacing:
        assert np.multiply(found.spacing, METRES[found.unit] / metres if metres else 1) == pytest.approx(spacing)


tiff_options = st.fixed_dictionaries(
    {"byteorder": one_of("<>"), "compression": one_of([None, "zlib", "lzw", "zstd", "packbits"])}
)


@settings(quickly, max_examples=150)
@given(
    grids((*TYPES, "?")) | grids((*TYPES, "?"), 2),
    tiff_options,
    st.fixed_dictionaries(
        {"photometric": one_of(["minisblack", "miniswhite"]), "bigtiff": st.booleans()},
        optional={"metadata": st.none(), "tile": st.just((16, 16))},
    ),
)
def test_plain_tiff(values, options, more):
    with comes_back("v.tif", values) as path:
        tifffile.imwrite(path, values, **options, **more)


@quickly
@given(grids(), steps, one_of([("nm", 1e-9), ("µm", 1e-6), ("mm", 1e-3), ("Å", 1e-10)]), tiff_options)
def test_ome_tiff(values, spacing, unit, options):
    with comes_back("v.ome.tif", values, spacing, unit[1]) as path:
        scans.ome(path, values, spacing, unit[0], **options)


@quickly
@given(grids(("u1", "u2", "f4")), steps, one_of([("micron", 1e-6), (r"\u00B5m", 1e-6), ("inch", 0.0254)]), tiff_options)
def test_imagej_tiff(values, spacing, unit, options):
    with comes_back("v.tif", values, spacing, unit[1]) as path:
        scans.imagej(path, values, spacing, unit[0], **options)


@quickly
@given(grids(), steps, one_of("<>"), one_of([None, "gzip", "lzf"]))
def test_hdf5(values, spacing, order, compression):
    with comes_back("v.h5", values, spacing, 1e-6) as path:
        scans.hdf5(path, values.astype(values.dtype.newbyteorder(order)), spacing, compression=compression)


@quickly
@given(grids(), steps, one_of(["v.mhd", "v.mha"]), st.booleans())
def test_metaimage(values, spacing, name, compressed):
    with comes_back(name, values, spacing) as path:
        scans.metaimage(path, values, spacing, compressed)


@quickly
@given(
    grids(),
    steps,
    one_of([("mm", 1e-3), ("um", 1e-6), ("microns", 1e-6)]),
    one_of(["v.nrrd", "v.nhdr"]),
    one_of(["raw", "gzip"]),
    one_of("<>"),
)
def test_nrrd(values, spacing, unit, name, encoding, order):
    with comes_back(name, values, spacing, unit[1]) as path:
        scans.nrrd_file(path, values.astype(values.dtype.newbyteorder(order)), spacing, unit[0], encoding=encoding)


@quickly
@given(
    grids(),
    steps,
    one_of([("meter", 1), ("mm", 1e-3), ("micron", 1e-6), ("unknown", None)]),
    one_of(["v.nii", "v.nii.gz"]),
    one_of("<>"),
)
def test_nifti(values, spacing, unit, name, order):
    with comes_back(name, values, spacing, unit[1]) as path:
        scans.nifti(path, values, spacing, unit[0], order)


@quickly
@given(
    grids(),
    steps,
    st.tuples(
        st.booleans(),
        one_of(["Appended", "Binary"]),
        one_of(["None", "ZLib", "LZ4"]),
        one_of(["LittleEndian", "BigEndian"]),
    ),
)
def test_vti(values, spacing, options):
    with comes_back("v.vti", values, spacing) as path:
        scans.vti(path, values, spacing, *options)


@settings(quickly, max_examples=15)
@given(grids(), steps, one_of([("nanometer", 1e-9), ("millimeter", 1e-3)]), one_of([2, 3]))
def test_zarr(values, spacing, unit, version):
    with comes_back("v.zarr", values, spacing, unit[1]) as path:
        scans.ome_zarr(path, values, spacing, unit[0], version)


@quickly
@given(
    grids(axes=2),
    one_of([(1, 0), (0.01, 0), (2, -5)]),
    st.booleans(),
    st.fixed_dictionaries({"compress": one_of(["none", "lzw", "deflate"]), "endianness": one_of(["little", "big"])}),
)
def test_geotiff(values, packing, has_gaps, options):
    mark = values[1, 1].item() if has_gaps else None
    meant = np.where(values == mark, np.nan, values.astype(float) * packing[0] + packing[1])
    with comes_back("m.tif", meant, (30, 30), 1) as path, rasterio.Env():
        scans.geotiff(path, values, *packing, nodata=mark, **options)


@quickly
@given(grids(("i1", "i2", "i4", "f4", "f8")), steps, one_of(["NETCDF3_CLASSIC", "NETCDF4"]), st.permutations(range(3)))
def test_netcdf_in_any_order_of_axes(values, spacing, kind, order):
    values = np.clip(values, -100, 100)  # clear of the default marks for no data
    with comes_back("v.nc", values, spacing, 1e3) as path, netCDF4.Dataset(path, "w", format=kind) as file:
        for name, count, step in zip("zyx", values.shape, spacing, strict=True):
            axis = file.createVariable(name, "f8", [file.createDimension(name, count)])
            axis[:], axis.units = np.arange(count) * step, "km"
        file.createVariable("u", values.dtype, ["zyx"[axis] for axis in order])[:] = values.transpose(order)
