"""Exports of other programs: each gives the right values, or asks a question that a flag answers."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
import xarray as xr
from PIL import Image
from scipy.io import netcdf_file, savemat

from ugrid_client import (
    InputWarning,
    InvalidProblem,
    Poisson,
    load_field,
    load_labels,
    load_mask,
    load_problem,
    read_file,
)

pytestmark = pytest.mark.filterwarnings("error::ugrid_client.InputWarning")

FIELD = np.random.default_rng(0).normal(size=(5, 6)).round(3)
Y, X = np.linspace(0, 2, 5), np.linspace(0, 1, 6)
POINTS = np.column_stack([c.ravel() for c in (*np.meshgrid(X, Y), FIELD)])
VOLUME = np.random.default_rng(1).integers(3, size=(12, 5, 6), dtype=np.uint8)


def workbook(path):
    book = openpyxl.Workbook()
    for row in [["Measured"], [], *FIELD.tolist()]:
        book.active.append(row)
    book.save(path)


def hdf5(path, values=FIELD, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/u", data=values, **options)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("u", data=FIELD.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def netcdf(path):
    with netcdf_file(path, "w") as file:
        for name, values in (("y", Y), ("x", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        file.createVariable("u", "d", ("y", "x"))[:] = FIELD


WRITERS = {
    "commented.txt": lambda path: np.savetxt(path, POINTS, header="Model: plate\nx y T (K)", comments="% "),
    "shuffled.csv": lambda path: np.savetxt(
        path, np.random.default_rng(0).permutation(POINTS), delimiter=",", header="x [m],y [m],T [K]", comments=""
    ),
    "bare.dat": lambda path: np.savetxt(path, POINTS),
    "value first.csv": lambda path: np.savetxt(
        path,
        np.c_[POINTS[:, [2, 0, 1]], np.zeros(30)],
        delimiter=",",
        header='"T","Points:0","Points:1","Points:2"',
        comments="",
    ),
    "named index.csv": lambda path: pd.DataFrame(FIELD, pd.Index(Y, name="y"), X).to_csv(path),
    "index last.csv": lambda path: pd.DataFrame(FIELD, columns=X).assign(y=Y).to_csv(path, index=False),
    "unnamed index.csv": lambda path: pd.DataFrame(FIELD).to_csv(path),
    "long.csv": lambda path: xr.DataArray(FIELD, {"lat": Y, "lon": X}, name="u").to_dataframe().to_csv(path),
    "double.tif": lambda path: tifffile.imwrite(path, FIELD),
    "big-endian.tif": lambda path: tifffile.imwrite(path, FIELD.astype("f4"), byteorder=">", compression="zlib"),
    "lzw.tif": lambda path: tifffile.imwrite(path, FIELD.astype("f4"), compression="lzw"),
    "sheet.xlsx": workbook,
    "f.h5": hdf5,
    "v73.mat": matlab_73,
    "classic.nc": netcdf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_field_comes_back(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    assert np.allclose(load_field(path), FIELD, atol=1e-6)


def test_coordinates_are_reported_and_a_clash_with_spacing_is_warned_of(tmp_path):
    WRITERS["commented.txt"](path := tmp_path / "f.txt")
    assert read_file(path).spacing == pytest.approx((0.5, 0.2))
    (tmp_path / "p.toml").write_text('equation = "poisson"\nrhs = "f.txt"\nspacing = 0.1')
    with pytest.warns(InputWarning, match="spacing"):
        load_problem(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("frame", "options", "flag"),
    [(pd.DataFrame(FIELD), {"header": False}, "index"), (pd.DataFrame(FIELD, columns=X), {"index": False}, "header")],
)
def test_a_margin_that_might_be_data_is_asked_about(frame, options, flag, tmp_path):
    frame.to_csv(path := tmp_path / "f.csv", **options)
    with pytest.raises(InvalidProblem, match=f"--{flag}"):
        load_field(path)
    assert np.array_equal(load_field(path, **{flag: True}), FIELD)


def test_no_data_becomes_nan_and_signed_pixels_keep_their_values(tmp_path):
    holed = np.where(np.arange(30).reshape(5, 6) == 14, -9999, FIELD)
    heading = "ncols 6\nnrows 5\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value -9999"
    np.savetxt(tmp_path / "dem.asc", holed, header=heading, comments="")
    tifffile.imwrite(tmp_path / "geo.tif", holed, extratags=[(42113, "s", 0, "-9999")])
    for name in ("dem.asc", "geo.tif"):
        assert np.array_equal(
            read_file(tmp_path / name).values, np.where(holed == -9999, np.nan, FIELD), equal_nan=True
        )
    tifffile.imwrite(tmp_path / "heights.tif", heights := (FIELD * 1000).astype("i2"))
    assert np.array_equal(load_field(tmp_path / "heights.tif"), heights)


def test_a_volume_from_every_kind_of_file(tmp_path):
    tifffile.imwrite(tmp_path / "v.tif", VOLUME)
    (tmp_path / "slices").mkdir()
    for number, page in enumerate(VOLUME):
        Image.fromarray(page).save(tmp_path / f"slices/scan{number}.png")
    np.save(tmp_path / "v.npy", VOLUME)
    np.savez(tmp_path / "v.npz", VOLUME)
    savemat(tmp_path / "v.mat", {"v": VOLUME})
    VOLUME.tofile(tmp_path / "v.raw")
    for name in ("v.tif", "slices", "v.npy", "v.npz", "v.mat", "v.raw"):
        assert np.array_equal(load_labels(tmp_path / name, shape=VOLUME.shape), VOLUME), name
    with pytest.raises(InvalidProblem, match="shape"):
        load_labels(tmp_path / "v.raw", shape=(12, 5, 5))


def test_pictures_that_may_not_mean_what_they_seem(tmp_path):
    Image.fromarray(VOLUME[0] + 1).save(tmp_path / "labels.png")
    with pytest.warns(InputWarning, match="--materials"):
        load_field(tmp_path / "labels.png")
    Image.fromarray(VOLUME[0] % 2).save(tmp_path / "mask.png")
    with pytest.warns(InputWarning, match="--invert"):
        assert np.array_equal(load_mask(tmp_path / "mask.png"), VOLUME[0] % 2 == 0)
    Image.linear_gradient("L").save(tmp_path / "heat.png")
    with pytest.warns(InputWarning, match="two-tone"):
        load_mask(tmp_path / "heat.png")
    with pytest.warns(InputWarning, match="white"):
        Poisson(boundary_mask=Image.fromarray(VOLUME[0] > 0))
    with pytest.warns(InputWarning, match="transpose"):
        Poisson(rhs=xr.DataArray(FIELD, dims=("x", "y")))


def test_a_small_file_cannot_unpack_into_a_huge_array(tmp_path):
    hdf5(tmp_path / "huge.h5", None, shape=(50_000, 50_000), dtype="f8", compression="gzip")
    tiles = (np.zeros((512, 512), "u1") for _ in range(24 * 24))
    tifffile.imwrite(
        tmp_path / "huge.tif", tiles, shape=(12288, 12288), dtype="u1", tile=(512, 512), compression="zlib"
    )
    for name in ("huge.h5", "huge.tif"):
        with pytest.raises(InvalidProblem, match="nodes"):
            load_field(tmp_path / name)
