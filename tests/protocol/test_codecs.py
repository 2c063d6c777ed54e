import base64
import contextlib
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tests.helpers import as_npz
from ugrid_protocol import InvalidProblem, TooLarge, parse_problem
from ugrid_protocol.codecs import DECODERS, Limits, frames, json_body, npz
from ugrid_protocol.codecs.limits import DTYPES
from ugrid_protocol.codecs.packed import pack
from ugrid_protocol.problem import KEYS

MATRICES = arrays.arrays(st.sampled_from(DTYPES), arrays.array_shapes(min_dims=2, max_dims=2, min_side=3, max_side=9))


def encodings(array):
    keys = {"equation": "poisson", "spacing": [1, 2.5]}
    return [
        (json_body, json.dumps(keys | {"rhs": array.tolist()}, indent=len(array) % 2 or None).encode()),
        (json_body, json.dumps(keys | {"rhs": pack(array)}).encode()),
        (npz, as_npz(rhs=np.asfortranarray(array), **keys)),
        (frames, b"".join(frames.encode(keys, {"initial_guess": array, "rhs": array}))),
    ]


@given(MATRICES)
def test_every_encoding_gives_back_the_same_values(array):
    for codec, body in encodings(array):
        keys = codec.decode(body, Limits())
        assert (keys["equation"], keys["spacing"]) == ("poisson", [1, 2.5])
        with np.errstate(invalid="ignore"):
            assert np.array_equal(keys["rhs"].astype(float), array.astype(float), equal_nan=True)


def only_refuses(codec, body):
    """Anything but InvalidProblem would be a 500."""
    with contextlib.suppress(InvalidProblem):
        assert min(parse_problem(codec.decode(body, Limits(max_bytes=2**20))).shape) >= 3


@settings(max_examples=1500)
@given(
    st.integers(0, 3),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=3),
)
def test_damaged_bodies_are_refused_cleanly(which, edits):
    codec, body = encodings(np.arange(12.0).reshape(3, 4))[which]
    for where, cut, new in edits:
        at = int(where * len(body))
        body = body[:at] + new + body[at + cut :]
    only_refuses(codec, body)


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.sampled_from(["poisson", "bool"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["dtype", "shape", "data"]), inner),
    max_leaves=14,
)


@settings(max_examples=500)
@given(
    st.sampled_from(["poisson", "helmholtz", "convection_diffusion"]),
    st.dictionaries(st.sampled_from(KEYS), JSON, max_size=2),
)
def test_any_json_value_under_any_key_is_refused_cleanly(equation, keys):
    keys = {"equation": equation, "shape": [3, 3]} | keys
    only_refuses(json_body, json.dumps(keys).encode())
    only_refuses(frames, frames.header(keys, {}))
    only_refuses(frames, frames.header({}, keys))


@settings(max_examples=800)
@given(st.text("[], 1.-e", max_size=14))
def test_scanner_accepts_no_row_that_json_would_refuse(middle):
    text = f'{{"rhs": [[1, 2, 3], [{middle}, 5, 6]]}}'
    with contextlib.suppress(InvalidProblem):
        assert json_body.decode(text.encode(), Limits())["rhs"].tolist() == json.loads(text)["rhs"]


def test_rows_and_base64_longer_than_a_piece():
    array = np.random.default_rng(0).normal(size=(3, 60_000))
    wrapped = pack(array) | {"data": base64.encodebytes(array.tobytes()).decode()}
    body = json.dumps({"rhs": array.tolist(), "k2": wrapped}).replace("/", "\\/").encode()
    assert all(np.array_equal(values, array) for values in json_body.decode(body, Limits()).values())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_with_a_byte_order_mark(encoding):
    assert json_body.decode('{"rtol": 0.5}'.encode(encoding), Limits()) == {"rtol": 0.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"rtol": 1, "rtol": 2}', "rtol: is given twice"),
        ('{"rhs": [[1, 2, 3], [1, "2", 3]]}', r"rhs: holds text at \[1, 1\]"),
        ('{"rhs": [[1, 2, 3], [1, 2]]}', "rhs: row 1 has 2 values"),
        ('{"rhs": ' + "[" * 10**5, "rhs: is nested too deeply"),
        ('{"rhs": 1,\n}', "line 2"),
        ('{"rhs": {"dtype": "float64", "shape": [4000, 4000], "data": "AAAA"}}', "rhs: holds 3 bytes"),
        ('{"rhs": {"dtype": "object", "shape": [3, 3], "data": ""}}', "rhs: has no usable dtype"),
    ],
    ids=lambda value: value[:30],
)
def test_json_errors_say_where(text, cause):
    with pytest.raises(InvalidProblem, match=cause):
        json_body.decode(text.encode(), Limits())


def test_pickles_in_npz_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.savez(file := io.BytesIO(), rhs=np.array([Trap()]))
    with pytest.raises(InvalidProblem, match="rhs: holds pickled objects"):
        npz.decode(file.getvalue(), Limits())
    assert not (tmp_path / "ran").exists()


def test_unpacked_size_is_bounded():
    array = np.zeros((200, 200))
    for codec, body in encodings(array)[:3]:
        with pytest.raises(TooLarge, match="rhs: the request unpacks"):
            DECODERS[codec.MEDIA_TYPE](body, Limits(max_bytes=array.nbytes - 1))
