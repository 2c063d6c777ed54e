"""A bucket that hangs, refuses and fills up."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.processes import BUCKET, Redis, Service, Worker, bucket, until
from tests.helpers import TERMS, assert_solves, small_problem
from ugrid_client import Busy, Client, JobFailed, Poisson, ServiceError, gallery
from ugrid_jobs import Store
from ugrid_jobs.shelves import bucket as buckets
from ugrid_jobs.store import new_job_id

LARGE = gallery.problem("cat", size=300)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outages")
    with (
        bucket(folder) as gate,
        Redis(folder) as store,
        Worker(folder, store.url, array_store=BUCKET) as worker,
        Service(folder, workers=0, redis_url=store.url, array_store=BUCKET) as service,
        Client(service.url, retry_for=0) as client,
    ):
        worker.ready()
        yield SimpleNamespace(
            gate=gate,
            client=client,
            http=service.http,
            ready=lambda: service.http.get("/health/ready"),
            store=Store(store.url, BUCKET),
        )


@pytest.fixture
def stack(running):
    until(lambda: running.ready().status_code == 200, 60, "the service to be ready")
    return running


@pytest.mark.parametrize(("outage", "cause"), [("refuses", "AccessDenied"), ("is full", "StorageFull")])
def test_a_result_that_cannot_be_written_fails_with_its_cause_and_the_worker_says_so(stack, outage, cause):
    with stack.gate.outage(outage):
        stack.gate.least_refused = 1000  # so that the worker still looks well
        with pytest.raises(JobFailed, match=f"could not store the result.*{cause}") as failed:
            stack.client.solve(Poisson(shape=(300, 300), rhs=1))
        assert (failed.value.job.error.code, failed.value.job.runs) == ("store_failed", 1)
        with pytest.raises(Busy, match=cause):
            stack.client.submit(LARGE)
        stack.gate.least_refused = 0
        assert cause in until(lambda: stack.client.workers()[0].trouble, 60, "the worker to notice")
        until(lambda: cause in stack.ready().text, 30, "the service not to be ready")
        assert_solves(small_problem(), stack.client.solve(small_problem()))


def test_a_result_whose_arrays_are_gone_gets_a_refusal_of_its_own(stack):
    (job := stack.client.submit(LARGE)).result()
    shelf = buckets.Bucket(BUCKET)
    shelf.remove([name for name, _ in shelf.ages("") if job.id in name])
    with pytest.raises(ServiceError, match="removed from the store"):
        job.result()
    for file_format in ("npy", "csv", "png"):
        assert stack.http.get(f"/jobs/{job.id}/solution?format={file_format}").json()["code"] == "arrays_lost"


def test_a_bucket_that_hangs_holds_up_nothing_else(stack):
    with ThreadPoolExecutor(40) as threads, stack.gate.outage("hangs"):
        uploads = [threads.submit(stack.client.submit, LARGE) for _ in range(10)]
        until(lambda: stack.ready().status_code == 503, 30, "it to notice")
        before = len(stack.gate.seen)
        assert all("has not answered" in each.text for each in threads.map(lambda _: stack.ready(), range(30)))
        assert len(stack.gate.seen) - before < 5
        assert_solves(small_problem(), stack.client.solve(small_problem()))
        assert not any(upload.done() for upload in uploads)
    assert all(upload.result().result().converged for upload in uploads)


@pytest.mark.parametrize("owners", ["aaa", "abcd"])
def test_jobs_that_wait_for_a_bucket_leave_a_lane_for_those_that_need_none(stack, owners):
    """They are small enough to be accepted while it hangs, but their results are bound for it."""
    ids = [new_job_id() for _ in range(len(owners) + 1)]
    stack.store.announce()
    with stack.gate.outage("hangs"):
        for job_id, owner in zip(ids, owners, strict=False):
            stack.store.submit(job_id, owner, Poisson(shape=(200, 200), rhs=1), TERMS)
        until(lambda: stack.store.totals()["running"] >= min(len(owners) - 1, 3), 10, "them to start")
        time.sleep(0.5)  # in which more would, if they could
        stack.store.submit(ids[-1], "a", small_problem(), TERMS)
        until(lambda: stack.store.job(ids[-1], "a")[0].status == "succeeded", 10, "the small job")
        assert not stack.store.job(ids[0], "a")[0].ended
    for job_id, owner in zip(ids, owners, strict=False):
        until(lambda: stack.store.job(job_id, owner)[0].status == "succeeded", 60, "the others")  # noqa: B023


def test_a_large_blob_goes_in_parts_and_with_no_checksum(stack, monkeypatch):
    monkeypatch.setattr(buckets, "PART", 5 * 2**20)
    shelf, data = buckets.Bucket(BUCKET), np.random.default_rng(0).bytes(12 * 2**20)
    shelf.put("large", [data[:100], data[100:]])
    assert shelf.read("large") == data
    assert sum("large?" in path and "partNumber" in path for _, path, _ in stack.gate.seen) == 3
    with stack.gate.outage("is full"), pytest.raises(buckets.ShelfRefuses, match="UploadPart"):
        shelf.put("other", [data])
    assert "Uploads" not in shelf.client.list_multipart_uploads(Bucket="arrays")
    assert not [name for *_, names in stack.gate.seen for name in names if "checksum" in name or "trailer" in name]
