"""POST /read."""

import io

import numpy as np
import pytest
import tifffile

from benchmarks.processes import Service
from tests.client.scans import GREY
from ugrid_protocol.codecs import Limits, frames


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    limits = {"max_body": "1MB", "max_voxels": 10**7, "max_memory": "20MB"}
    with Service(tmp_path_factory.mktemp("small"), workers=0, **limits) as service:
        yield service


def upload(service, name, content, kind="application/octet-stream"):
    return service.http.post("/read", params={"name": name}, content=content, headers={"Content-Type": kind})


def tiff(values, **options):
    tifffile.imwrite(file := io.BytesIO(), values, **options)
    return file.getvalue()


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def test_a_stack_comes_back_with_its_threshold(small):
    answer = upload(small, "../scan.TIF", tiff(GREY.astype(">u2"), compression="lzw"))
    found = frames.decode(answer.content, Limits())
    assert np.array_equal(found["values"], GREY) and 90 < found["otsu"] < 140 and found["spacing"] is None


@pytest.mark.parametrize(
    ("name", "content", "status", "said"),
    [
        ("a.h5", lambda: b"x", 422, "not a kind of file"),
        ("a.tif", lambda: b"", 422, "not a TIFF"),
        ("a.tif", lambda: tiff(GREY)[:3000], 422, "a.tif"),
        ("a.npy", lambda: npy(np.array([[{}]])), 422, "without objects"),
        ("a.npy", lambda: npy(np.full((3, 3), np.nan)), 422, "no data"),
        ("a.npy", lambda: npy(np.zeros((2, 2, 2, 2))), 422, "4"),
        ("a.npy", lambda: npy(np.zeros((400, 400))), 413, "1,000,000 bytes"),
        ("a.tif", lambda: tiff(np.zeros((220,) * 3, bool), compression="zlib"), 422, "UGRID_MAX_VOXELS"),
        ("a.tif", lambda: tiff(np.zeros((120,) * 3, bool), compression="zlib"), 413, "UGRID_MAX_MEMORY"),
        ("a.tif", lambda: tiff(GREY[0], compression="zlib", tile=(8192, 4096)), 422, "tiles"),
    ],
)
def test_a_bad_upload_gets_a_clear_refusal(small, name, content, status, said):
    answer = upload(small, name, content())
    assert answer.status_code == status and said in answer.json()["detail"] and "upload." not in answer.text


def test_no_form_on_another_site_can_upload(small):
    assert upload(small, "a.tif", tiff(GREY), "text/plain").status_code == 415
