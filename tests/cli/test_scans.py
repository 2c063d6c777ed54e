"""From a scan or a map, as it comes, to its figure."""

import json
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from tests.client import scans
from tests.client.scans import GREY, LABELS, STEPS, WRITERS
from ugrid_cli.main import main
from ugrid_client import InputWarning, read_file
from ugrid_core import Poisson, permeability, solve, transport


@pytest.fixture
def ugrid(tmp_path, monkeypatch, capsys):
    """Gives the JSON that a command printed, or with another exit code its error."""
    monkeypatch.chdir(tmp_path)

    def run(words, code=0):
        assert main([*words.split(), "--local", *["--json"] * (not code)]) == code
        printed = capsys.readouterr()
        return printed.err if code else json.loads(printed.out)

    return run


@pytest.mark.parametrize("name", WRITERS)
def test_the_voxel_size_of_any_file_is_used(name, ugrid):
    WRITERS[name][0](name, LABELS, STEPS)
    stretched = transport(LABELS == 0, spacing=STEPS).tortuosity
    assert ugrid(f"transport {name} --pores 0")["tortuosity"] == pytest.approx(stretched, rel=1e-3)
    assert transport(LABELS == 0).tortuosity > 1.1 * stretched


@pytest.mark.filterwarnings("ignore:The throats")
def test_every_command_takes_the_same_size_and_permeability_its_unit(ugrid):
    scans.nifti("v.nii", LABELS, STEPS)
    in_microns = permeability(LABELS == 0, spacing=STEPS).permeability
    assert ugrid("permeability v.nii --pores 0")["darcy"] == pytest.approx(in_microns / 0.9869233, rel=3e-3)
    assert "differs from the file's own" in ugrid("permeability v.nii --pores 0 --unit nm", 2)
    found = ugrid("solve --equation poisson --conductivity v.nii --materials 0=1 --z- 1 --z+ 0 --spacing file")
    assert found["spacing"] == pytest.approx(np.multiply(STEPS, 1e-3))


@pytest.mark.parametrize("flags", ["--pores 0-114", "--materials 0-114=1", "--threshold otsu --pores dark"])
def test_a_grey_scan_gives_the_figure_of_its_phases(flags, ugrid):
    tifffile.imwrite("v.tif", GREY)
    found = ugrid(f"transport v.tif {flags} --crop :,2:18,: --check check.png")
    assert found["tortuosity"] == pytest.approx(transport(LABELS[:, 2:18] == 0).tortuosity, rel=1e-3)
    assert Image.open("check.png").width > 900


@pytest.mark.parametrize(
    ("values", "words", "said"),
    [
        (GREY, "transport v.tif", "grey scan that is not segmented"),
        (GREY, "transport v.tif --materials 60=1", "--threshold otsu"),
        (GREY, "permeability v.tif", "--threshold otsu"),
        (GREY, "transport v.tif --threshold otsu", "dark or bright"),
        (LABELS, "transport v.tif --materials 7=1", "It holds 0 (60.0%), 1 (25.0%), 2 (15.0%)"),
        (LABELS, "solve --equation poisson --conductivity v.tif --materials 7=1 --x- 0", "It holds 0 (60.0%)"),
    ],
)
def test_what_a_file_leaves_open_is_asked(values, words, said, ugrid):
    tifffile.imwrite("v.tif", values)
    assert said in ugrid(words, 2)


def test_a_picture_of_bits_does_not_say_which_are_pores(ugrid):
    Image.fromarray(LABELS[0] == 0).save("v.png")
    assert "Black is 0" in ugrid("permeability v.png", 2)


def test_a_label_that_is_not_there_is_warned_of_in_python():
    with pytest.warns(InputWarning, match="7"):
        transport(LABELS, materials={7: 1})


def test_phases_are_named_by_colour(ugrid):
    tifffile.imwrite("v.tif", np.array([[255, 0, 0], [0, 130, 0], [0, 0, 255]], np.uint8)[LABELS], photometric="rgb")
    assert ugrid("transport v.tif --pores red,#0000ff")["volume_fraction"] == pytest.approx(0.75)


def test_a_map_keeps_its_place_and_no_data_is_a_wall(ugrid):
    land = np.ones((20, 28), np.float32)
    land[:, 14], land[3:5, 14] = -9999, 1
    scans.geotiff("land.tif", land, nodata=-9999)
    words = "solve --equation poisson --conductivity land.tif --spacing file --x- 1 --x+ 0 --crop 2:,:"
    assert "--no-data wall" in ugrid(words, 2)
    found = ugrid(f"{words} --no-data wall --probes 500105 3999685 -o u.tif")
    own = solve(Poisson(wall_mask=land[2:] < 0, sides={"x-": {"value": 1}, "x+": {"value": 0}})).masked()
    with rasterio.open("u.tif") as written:
        assert (written.crs.to_epsg(), written.transform) == (32633, scans.CORNER @ rasterio.Affine.translation(0, 2))
        values = written.read(1, masked=True)
        assert found["probes"] == pytest.approx([values[written.index(500105, 3999685)]], rel=1e-5)
    assert np.array_equal(values.mask, own.mask) and np.ma.allclose(values, own, atol=1e-5)


def test_a_grid_of_cells_is_written_as_cell_data(tmp_path):
    result = solve(Poisson(shape=(4, 5, 6), spacing=STEPS, sides={"x-": {"value": 1}, "x+": {"value": 0}}))
    result.save(path := tmp_path / "u.vti")
    found = read_file(path)
    assert np.allclose(found.values, result.solution) and found.spacing == STEPS and "<CellData" in path.read_text()


def test_the_core_without_its_extra_gives_the_command_to_paste():
    code = "import sys; sys.modules['numba'] = None; import ugrid_core; ugrid_core.solve"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "pip install" in said and "[cpu]" in said
