"""Files, pictures and text made from a result."""

import base64
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from scipy.io import loadmat

from ugrid_client import load_field
from ugrid_core import InvalidProblem, Poisson, solve


@pytest.fixture(scope="module")
def result():
    values = np.zeros((6, 9))
    values[0] = 1 / 3
    return solve(Poisson(boundary_values=values, spacing=(0.5, 0.25)))


def read_vti(path):
    root = ElementTree.parse(path).getroot()
    assert (root[0].get("WholeExtent"), root[0].get("Spacing")) == ("0 8 0 5 0 0", "0.25 0.5 0.25")
    data = base64.b64decode(root.find(".//DataArray").text)
    assert int.from_bytes(data[:8], "little") == len(data) - 8
    return np.frombuffer(data, "<f8", offset=8).reshape(6, 9)


READERS = {
    "npy": np.load,
    "npz": lambda path: np.load(path)["solution"],
    "csv": lambda path: np.loadtxt(path, delimiter=","),
    "mat": lambda path: loadmat(path)["solution"],
    "vti": read_vti,
}


@pytest.mark.parametrize("suffix", READERS)
def test_saved_solutions_read_back_exactly(result, tmp_path, suffix):
    result.save(path := tmp_path / f"u.{suffix}")
    assert np.array_equal(READERS[suffix](path), result.solution)


def test_pictures_have_row_0_on_top(result, tmp_path):
    result.save(tmp_path / "u.png")
    pixels = np.asarray(Image.open(tmp_path / "u.png").convert("RGB"))
    assert pixels.shape == (6, 9, 3) and (pixels[0, 4].tolist(), pixels[-1, 4].tolist()) == (
        [253, 231, 37],
        [68, 1, 84],
    )
    bottom, top = result.plot("solution").axes[0].get_ylim()
    assert top < bottom
    pyplot.close("all")


@pytest.mark.parametrize("kind", ["summary", "solution", "residuals", "surface"])
@pytest.mark.filterwarnings("error")
def test_plots_draw_even_a_flat_solution(result, tmp_path, kind):
    for each in (result, solve(Poisson(shape=(3, 3)))):
        each.plot(kind, tmp_path / "p.png")
        assert len(Image.open(tmp_path / "p.png").getcolors(2**24)) > 20


def test_text_forms_are_short_and_escaped(result):
    assert len(repr(result)) < 100 and "converged" in str(result)
    html = result.model_copy(update={"warnings": ["<script>"]})._repr_html_()
    assert "&lt;script&gt;" in html and "data:image/png" in html


def test_unknown_suffix_lists_the_known(result, tmp_path):
    with pytest.raises(InvalidProblem, match=r"\.vti"):
        result.save(tmp_path / "u.xlsx")


@pytest.mark.parametrize("shape", [(20, 30), (8, 20, 30)])
def test_walls_are_left_out_of_ranges_and_travel_with_exports(shape, tmp_path):
    wall = np.zeros(shape, bool)
    wall[..., 8:12, 10:20] = True
    sides = {"x-": {"value": 300}, "x+": {"value": 310}}
    result = solve(Poisson(wall_mask=wall, sides=sides, outputs=["solution", "flux"]))
    for kind in ("summary", "contours", "flux"):
        images = [image for axes in result.plot(kind, tmp_path / "u.png").axes for image in axes.images]
        assert len(images) == (3 if len(shape) == 3 else 1) and 300 < min(images[0].get_clim()) < 301
    result.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as saved:
        assert np.array_equal(saved["wall_mask"], wall) and np.array_equal(saved["flux_x"], result.flux_x)
    result.save(tmp_path / "u.tif")
    assert np.allclose(load_field(tmp_path / "u.tif")[~wall], result.solution[~wall])
    result.save(tmp_path / "u.vti")
    assert all(name in (tmp_path / "u.vti").read_bytes() for name in (b'Name="flux"', b'Name="wall'))
