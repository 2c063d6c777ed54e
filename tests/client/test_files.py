"""Files as people save them: each gives the clean file's values, or a message that names the cause."""

import itertools
import json

import numpy as np
import pytest
from PIL import Image, ImageOps
from scipy.io import savemat

from ugrid_client import InvalidProblem, load_field, load_mask, load_problem

VALUES = np.array([[1.5, -2.25, 0.001, 40.0], [0.0, 1234.5, -6.0, 7.125], [8.0, 9.5, 10.75, -11.0]])
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]

NUMBERS = {
    "plain": (",;\t| ", repr),
    "comma": (";\t ", lambda v: repr(v).replace(".", ",")),
    "quoted comma": (",", lambda v: '"' + repr(v).replace(".", ",") + '"'),
    "fortran": (", ", lambda v: f"{v:14.6E}".replace("E", "D")),
    "grouped": (",;\t", lambda v: f'"{v:,}"'),
    "german grouped": (";", lambda v: f"{v:,}".translate(str.maketrans(",.", ".,"))),
    "signed and padded": (",;", lambda v: f" {v:+g} "),
}
LAYOUTS = {
    "bare": lambda rows: rows,
    "title": lambda rows: [["Wärme in °C"], [], *rows],
    "title with a number": lambda rows: [["Step", "12"], *rows],
    "header": lambda rows: [["a", "b", "c", "d"], *rows],
    "comment": lambda rows: [["# made by hand"], *rows, []],
    "blank rows": lambda rows: [rows[0], [], [""] * 4, *rows[1:], [], []],
    "trailing separator": lambda rows: [[*row, ""] for row in rows],
    "row labels": lambda rows: [["y", "a", "b", "c", "d"], *([f"r{n}", *row] for n, row in enumerate(rows))],
}


@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables(tmp_path, numbers, layout):
    separators, write = NUMBERS[numbers]
    rows = LAYOUTS[layout]([[write(value) for value in row] for row in VALUES.tolist()])
    for separator, encoding, newline in itertools.product(separators, ENCODINGS, ["\n", "\r\n", "\r"]):
        (path := tmp_path / "f.csv").write_bytes(newline.join(separator.join(row) for row in rows).encode(encoding))
        assert np.array_equal(load_field(path), VALUES), (separator, encoding, newline)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (",0,1,2\n0,5,6,7\n1,5,6,7\n2,5,6,7", {}, [5, 6, 7]),
        ("y,0.5,1,2\n0.1,5,6,7\n0.2,5,6,7\n0.3,5,6,7", {}, [5, 6, 7]),
        ("0,1,2\n5,6,7\n5,6,7\n5,6,7", {"shape": (3, 3)}, [5, 6, 7]),
        ("0,1,2\n5,6,7\n5,6,7\n5,6,7", {"header": True}, [5, 6, 7]),
        ("0,1,2\n0,1,2\n0,1,2", {"header": False}, [0, 1, 2]),
        ("sep=;\n" + "1,5;−2;1.0-100\n".replace("1.0", "1,0") * 3, {}, [1.5, -2, 1e-100]),
        ("1,234\t5\t6\n" * 3, {"decimal": ","}, [1.234, 5, 6]),
        ("1,234;5;6\n" * 3, {}, [1.234, 5, 6]),
        ("1,NaN,3\n1,,3\n1,#N/A,3", {}, [1, np.nan, 3]),
        ("TRUE;FALSE;true\n" * 3, {}, [1, 0, 1]),
        ("a,b,c\n" + "5,6,\n" * 3, {}, [5, 6, np.nan]),
        ("a,b,c,note\n" + "5,6,7,checked\n" * 3, {}, [5, 6, 7]),
        ("1, 2, 3\n" * 3, {}, [1, 2, 3]),
    ],
)
def test_particular_tables(tmp_path, text, options, expected):
    (path := tmp_path / "f.txt").write_text(text)
    assert np.array_equal(load_field(path, **options), [expected] * 3, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,234\t5\t6\n" * 3, "line 1: the mark in '1,234'"),
        ("1;5;6\n1.234;5;6\n1;5;6", "line 2: the mark in '1.234'"),
        ("0,1,2\n5,6,7\n5,6,7\n5,6,7", "line 1 may be a heading"),
        (",0.5,1,2\n0.1,5,6,7\n0.2,5,6,7\n0.3,5,6,7", "line 1 may be a heading"),
        ("1,2,3\n1,2\n1,2,3", "line 2 has 2 values"),
        ("1,2,3\n1,2 K,3\n1,2,3", "line 2, value 2: '2 K'"),
        ("1,2,oops\n1,2,3\n1,2,3\n1,2,3", "line 1, value 3: 'oops'"),
        ("1,2,3\n1,2,3\n1,2,3\nTotal,6,9", "line 4, value 1: 'Total'"),
        ("1,5;2;3\n1.5;2;3\n1;2;3", "line 2, value 1: '1.5'"),
        ("x,y,u\n0,0,1\n0.13,1,2\n1,0.37,3\n0.7,0.2,4\n0.4,0.9,5", "lattice"),
        ("a,b,c\n#DIV/0!,6,7\n5,6,7\n5,6,7\n5,6,7", "line 2, value 1: '#DIV/0!'"),
        ("5 K,6,7,8\n" * 3, "line 1, value 1: '5 K'"),
        ("", "no rows of numbers"),
    ],
)
def test_ambiguous_or_broken_tables_are_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "f.csv").write_text(text)
    with pytest.raises(InvalidProblem, match=cause):
        load_field(path)


def test_binary_arrays(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(VALUES.astype(">f8")))
    np.savez(tmp_path / "a.npz", f=VALUES, h=0.1)
    savemat(tmp_path / "a.mat", {"f": VALUES, "h": 0.1})
    savemat(tmp_path / "two.mat", {"f": VALUES, "g": -VALUES})
    np.save(tmp_path / "objects.npy", np.array([{}]))
    assert all(np.array_equal(load_field(tmp_path / f"a.{suffix}"), VALUES) for suffix in ("npy", "npz", "mat"))
    assert np.array_equal(load_field(tmp_path / "two.mat", variable="g"), -VALUES)
    for name, cause in (
        ("two.mat", "from: f, g"),
        ("objects.npy", "without objects"),
        ("no.npy", "cannot be read"),
    ):
        with pytest.raises(InvalidProblem, match=cause):
            load_field(tmp_path / name)


FIXED = np.zeros((12, 20), bool)
FIXED[:4, :7] = True


def grey():
    return Image.fromarray(np.uint8(~FIXED * 255))


def with_alpha(shade, opaque):
    return Image.fromarray(np.dstack([np.full((*FIXED.shape, 3), shade), opaque * 255]).astype(np.uint8))


IMAGES = {
    "1-bit.png": lambda: grey().convert("1"),
    "palette.png": lambda: grey().convert("RGB").quantize(2),
    "colour.bmp": lambda: ImageOps.colorize(grey(), "navy", "yellow"),
    "black on transparent.png": lambda: with_alpha(0, FIXED),
    "white on transparent.png": lambda: with_alpha(255, ~FIXED),
    "16-bit.png": lambda: Image.fromarray(np.uint16(np.where(FIXED, 300, 60000))),
    "12 of 16 bits.tif": lambda: Image.fromarray(np.uint16(~FIXED * 4095)),
    "labels.png": lambda: Image.fromarray(np.uint8(~FIXED)),
    "anti-aliased.png": lambda: grey().resize((200, 120), Image.NEAREST).resize((20, 12), Image.LANCZOS),
    "photo.jpg": grey,
}


@pytest.mark.parametrize("name", IMAGES)
def test_black_is_fixed_in_every_kind_of_image(tmp_path, name):
    IMAGES[name]().save(tmp_path / name)
    assert np.array_equal(load_mask(tmp_path / name), FIXED)
    assert np.array_equal(load_mask(tmp_path / name, invert=True), ~FIXED)


def test_an_image_is_turned_as_a_viewer_turns_it(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    grey().rotate(90, expand=True).save(tmp_path / "turned.jpg", exif=exif)
    assert np.array_equal(load_mask(tmp_path / "turned.jpg"), FIXED)


PROBLEMS = {
    "json": json.dumps(
        {"equation": "helmholtz", "k2": 2, "rhs": "data\\wärme.csv", "initial_guess": "two.mat:g"},
        indent=1,
        ensure_ascii=False,
    ),
    "toml": "# °\nequation = 'helmholtz'\nk2 = 2\nrhs = 'data/wärme.csv'\n"
    "[initial_guess]\nfile = 'two.mat'\nvariable = 'g'\n",
}


@pytest.mark.parametrize("suffix", PROBLEMS)
def test_problem_files_name_other_files_in_any_encoding(tmp_path, suffix):
    (tmp_path / "data").mkdir()
    np.savetxt(tmp_path / "data" / "wärme.csv", VALUES, delimiter=",")
    savemat(tmp_path / "two.mat", {"f": VALUES, "g": -VALUES})
    for encoding, newline in itertools.product(ENCODINGS, ["\n", "\r\n"]):
        (path := tmp_path / f"p.{suffix}").write_bytes(PROBLEMS[suffix].replace("\n", newline).encode(encoding))
        problem = load_problem(path, rtol=0.5)
        assert (problem.k2, problem.rtol) == (2, 0.5)
        assert np.array_equal(problem.rhs, VALUES) and np.array_equal(problem.initial_guess, -VALUES)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p.toml", "equation = 'poisson'\nspaceing = 1", "Did you mean 'spacing'"),
        ("p.toml", "equation = 'poisson'\nspacing = 0,5", "line 2"),
        ("p.json", '{"equation": "poisson", "rhs": "0.5"}', "neither a number nor a file"),
        ("p.json", '{"equation": "poisson", "rhs": "gone.csv"}', "rhs: .*gone.csv: cannot be read"),
        ("p.json", '{"rhs": 1, "rhs": 2}', "given twice"),
        ("p.json", '{"equation": "poisson", "rhs": {"file": "a.csv", "invert": true}}', "unusable 'invert'"),
    ],
)
def test_bad_problem_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InvalidProblem, match=cause):
        load_problem(tmp_path / name)
