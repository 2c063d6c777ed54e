"""Each file is written by its format's own library, and gives what that library means by it, or a question."""

import gzip

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
import tifffile
import xarray
import zarr
from PIL import Image

from tests.client import scans
from tests.client.scans import GREY, LABELS, STEPS, WRITERS
from ugrid_client import InputWarning, InvalidProblem, load_field, load_labels, load_problem, read_file
from ugrid_client.files.labels import label_called
from ugrid_client.files.units import METRES

pytestmark = pytest.mark.filterwarnings("error::ugrid_client.InputWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_scan_comes_back_with_its_voxel_size_whole_or_cropped(name):
    write, unit = WRITERS[name]
    write(name, LABELS, STEPS)
    found = read_file(name, raw=True)
    assert np.array_equal(found.values, LABELS) and not found.warnings and bool(found.unit) == bool(unit)
    assert np.multiply(found.spacing, METRES[found.unit] / METRES[unit] if unit else 1) == pytest.approx(STEPS)
    assert np.array_equal(load_labels(name, crop="2:9,:,5:"), LABELS[2:9, :, 5:])
    with pytest.raises(InvalidProblem, match="12×20×28") as refusal:
        load_labels(name, crop="0:13,:,:")
    assert refusal.value.key == "crop"


@pytest.mark.parametrize("name", WRITERS)
def test_a_scan_over_the_limit_is_refused_but_a_part_of_it_is_not(name):
    WRITERS[name][0](name, LABELS, STEPS)
    with pytest.raises(InvalidProblem, match="12×20×28"):
        read_file(name, most_voxels=1000)
    if not name.endswith(".vti"):  # which is read whole
        assert read_file(name, most_voxels=1000, crop=":5,:5,:5").values.shape == (5, 5, 5)


@pytest.mark.parametrize(("values", "options"), [(LABELS == 0, {}), (LABELS, {"photometric": "miniswhite"})])
def test_labels_are_the_stored_values_whatever_a_viewer_shows(values, options):
    tifffile.imwrite("v.tif", values, **options)
    assert np.array_equal(load_labels("v.tif"), values)


def test_no_slice_thickness_is_made_up():
    scans.imagej("v.tif", LABELS, (None, 0.01, 0.01))
    with pytest.warns(InputWarning, match="no slice thickness"):
        load_labels("v.tif")
    assert read_file("v.tif").spacing == pytest.approx((0.01,) * 3)


def test_colours_of_one_brightness_stay_apart():
    tifffile.imwrite("v.tif", np.array([[255, 0, 0], [0, 130, 0], [0, 0, 255]], np.uint8)[LABELS], photometric="rgb")
    found = read_file("v.tif", raw=True)
    label_of = {colour: label for label, colour in found.colours.items()}
    assert np.array_equal(
        found.values, np.array([label_of[each] for each in ("#ff0000", "#008200", "#0000ff")])[LABELS]
    )


def test_wide_and_signed_labels_are_as_given():
    tifffile.imwrite("wide.tif", wide := np.array([0, 300, 1000], np.uint16)[LABELS])
    calibration = {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"}
    tifffile.imwrite("signed.tif", wide + 32768, imagej=True, metadata=calibration)
    assert np.array_equal(load_labels("wide.tif"), wide) and np.array_equal(load_labels("signed.tif"), wide)


@pytest.mark.parametrize("threshold", ["otsu", 114])
def test_a_grey_scan_is_segmented(threshold):
    tifffile.imwrite("v.tif", GREY)
    assert np.array_equal(load_labels("v.tif", threshold=threshold), LABELS > 0)


def test_otsu_is_doubted_where_there_is_one_peak():
    np.save("v.npy", np.random.default_rng(0).normal(size=(40, 40)))
    with pytest.warns(InputWarning, match="no two clear peaks"):
        load_labels("v.npy", threshold="otsu")


def test_a_packed_map_with_no_data():
    scans.geotiff("m.tif", np.array([[250, -1, 100], [0, 50, 7]], np.int16), scale=0.01, nodata=-1)
    found = read_file("m.tif")
    assert np.allclose(found.values, [[2.5, np.nan, 1], [0, 0.5, 0.07]], equal_nan=True)
    assert (found.spacing, found.unit) == ((30, 30), "m")


def test_a_compressed_esri_grid():
    heading = "ncols 3\nnrows 3\nxllcorner 10\nyllcorner 20\ncellsize 5\nNODATA_value -9999\n"
    with gzip.open("g.asc.gz", "wt") as file:
        file.write(f"{heading}1 7 3\n4 -9999 6\n2 8 5\n")
    assert np.array_equal(read_file("g.asc.gz").values, [[1, 7, 3], [4, np.nan, 6], [2, 8, 5]], equal_nan=True)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "attributes", "stored", "meant"),
    [
        ("f4", {}, netCDF4.default_fillvals["f4"], np.nan),
        ("i1", {"_Unsigned": "true"}, -56, 200),
        ("f4", {"valid_range": np.array([0, 500], "f4")}, -999, np.nan),
        ("i2", {"scale_factor": 0.5, "add_offset": 10.0}, 4, 12),
    ],
)
def test_the_conventions_of_netcdf(kind, dtype, attributes, stored, meant):
    with netCDF4.Dataset("f.nc", "w", format=kind) as file:
        variable = file.createVariable("u", dtype, [file.createDimension(name, 3) for name in "yx"])
        variable.setncatts(attributes)
        variable.set_auto_maskandscale(False)
        variable[:] = np.where(np.eye(3), stored, 1)
    assert np.array_equal(read_file("f.nc").values.diagonal(), [meant] * 3, equal_nan=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", [{"dtype": "i2", "scale_factor": 0.25, "_FillValue": -9}, {"_FillValue": 9999.0}])
def test_a_dataset_in_zarr_means_what_xarray_wrote(version, encoding):
    values = np.where(LABELS[0] == 2, np.nan, LABELS[0] + 0.25)
    axes = {name: (name, step * np.arange(n), {"units": "km"}) for name, step, n in (("y", 2, 20), ("x", 3, 28))}
    dataset = xarray.Dataset({"k": (("x", "y"), values.T)}, axes)
    dataset.to_zarr("d.zarr", encoding={"k": encoding}, zarr_format=version)
    for name in ("d.zarr", "d.zarr/k"):
        found = read_file(name, crop="1:,:")
        assert np.array_equal(found.values, values[1:], equal_nan=True) and (found.spacing, found.unit) == (
            (2, 3),
            "km",
        )


def test_two_maps_whose_rows_run_opposite_ways_are_warned_of(tmp_path):
    scans.geotiff("m.tif", 1.0 + LABELS[0])
    xarray.DataArray(1.0 + LABELS[0], {"y": 30 * np.arange(20), "x": 30 * np.arange(28)}, name="q").to_netcdf("m.nc")
    (tmp_path / "p.toml").write_text('equation = "poisson"\nconductivity = "m.tif"\nsource = "m.nc"\nspacing = 30')
    with pytest.warns(InputWarning, match="y rises from row to row"):
        load_problem("p.toml")


def with_palette(grey):
    """Pillow lists the brightest colour first."""
    return Image.fromarray(grey).convert("RGB").convert("P", palette=Image.Palette.ADAPTIVE)


@pytest.mark.parametrize("name", ["g.png", "g.gif"])
def test_a_threshold_acts_on_the_greys_of_a_palette(name):
    with_palette(GREY[0]).save(name)
    assert np.array_equal(load_labels(name), GREY[0]) and np.array_equal(
        load_labels(name, threshold=114), LABELS[0] > 0
    )


def test_slices_whose_palettes_differ_are_read_by_their_colours(tmp_path):
    shades = np.uint8([0, 255, 255])[LABELS]
    shades[6, 0, 0] = 128
    for number, page in enumerate(shades):
        with_palette(page).save(f"s{number}.png")
    assert np.array_equal(load_labels(tmp_path), shades)
    with_palette(shades[0]).save("all.gif", save_all=True, append_images=map(with_palette, shades[1:]))
    assert np.array_equal(load_labels("all.gif"), shades)
    one = read_file("s6.png", raw=True)  # whose labels stay its indices
    assert np.array_equal(one.values == label_called("pores", "black", one), shades[6] == 0) and one.values.max() == 2


def test_hdf5_files_that_point_into_another(tmp_path, monkeypatch):
    with h5py.File("source.h5", "w") as file:
        file["u"] = np.full((4, 5), 7.0)
    with h5py.File("virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((4, 5), "f8")
        layout[:] = h5py.VirtualSource("source.h5", "u", (4, 5))
        file.create_virtual_dataset("u", layout)
    with h5py.File("linked.h5", "w") as file:
        file["u"] = h5py.ExternalLink("source.h5", "u")
    monkeypatch.chdir(tmp_path.parent)
    names = [tmp_path / "virtual.h5", tmp_path / "linked.h5"]
    assert all((load_field(name) == 7).all() for name in names)
    (tmp_path / "source.h5").unlink()
    for name in names:
        with pytest.raises(InvalidProblem, match="beside it"):
            load_field(name)


def test_formulas_with_no_stored_results_are_named():
    book = openpyxl.Workbook()
    for row in [[1, 5, 2], ["=A1*2", "=B1*2", "=C1*2"], [7, 3, 9], [4, 8, 6]]:
        book.active.append(row)
    book.save("f.xlsx")
    with pytest.raises(InvalidProblem, match="A2, B2, C2"):
        load_field("f.xlsx")


def test_raw_bytes_are_read_by_the_header_beside_them():
    scans.metaimage("v.mhd", LABELS, STEPS)
    assert np.array_equal(load_labels("v.raw"), LABELS) and read_file("v.raw").spacing == STEPS
    with pytest.raises(InvalidProblem, match=r"v\.mhd, which lists x first"):
        load_labels("v.raw", shape=LABELS.shape[::-1])


def test_a_preview_among_the_slices_is_left_out_and_named(tmp_path):
    for number, page in enumerate(LABELS):
        Image.fromarray(page).save(f"slice_{number}.png")
    Image.new("RGB", (9, 9)).save("preview.png")
    found = read_file(tmp_path, raw=True)
    assert np.array_equal(found.values, LABELS) and "preview.png" in found.notes[-1]


def test_a_small_store_cannot_unpack_into_a_huge_array():
    zarr.create_array("huge.zarr", shape=(9000,) * 3, dtype="u1", chunks=(64,) * 3)
    with pytest.raises(InvalidProblem, match="--crop"):
        load_labels("huge.zarr")
    assert not load_labels("huge.zarr", crop="8000:8010,:10,:10").any()


def classic_netcdf(path, values, steps):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createVariable("u", "f4", [*map(file.createDimension, "zyx", values.shape)])[:] = values


def page_by_page(path, values, steps):
    Image.fromarray(values[0]).save(path, save_all=True, append_images=map(Image.fromarray, values[1:]))


ALL_WRITERS = {name: write for name, (write, _) in WRITERS.items() if name != "v.zarr"}
ALL_WRITERS |= {"v.nii": scans.nifti, "v.nc": classic_netcdf, "pages.tif": page_by_page}


@pytest.mark.parametrize("share", [0.3, 0.7])
@pytest.mark.parametrize("name", ALL_WRITERS)
def test_a_file_that_is_cut_short_is_refused(name, share, tmp_path):
    ALL_WRITERS[name](name, GREY, STEPS)
    whole = (data := tmp_path / name.replace(".mhd", ".raw")).read_bytes()
    data.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InvalidProblem, match=name):
        load_labels(name)
