"""Arrays outside Redis; and a disk or a Redis that is full."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks.processes import UGRID, Redis, Service, Worker, array_store, clean_environment, free_port, until
from tests.helpers import TERMS, assert_solves, small_problem, tool
from ugrid_client import Busy, Client, Poisson, gallery
from ugrid_jobs import Store
from ugrid_jobs.claims import Claim, Claims
from ugrid_jobs.shelves import Gone

LARGE = gallery.problem("cat", size=300)


@pytest.mark.parametrize("kind", ["folder", "bucket"])
def test_large_arrays_stay_out_of_redis_and_go_with_their_job(kind, store, tmp_path):
    with (
        array_store(kind, tmp_path) as place,
        Worker(tmp_path, store.url, array_store=place) as worker,
        Service(tmp_path, workers=0, redis_url=store.url, array_store=place) as service,
        Client(service.url) as client,
    ):
        worker.ready()
        assert_solves(LARGE, (job := client.submit(LARGE)).result())
        assert store.client.info()["total_net_input_bytes"] < LARGE.boundary_values.nbytes
        mark, shelf = (ours := Store(store.url, place)).announce(), ours.shelf
        assert ours.totals()["bytes"] > 300 * 300 * 8

        def blobs():
            return [name for name, _ in shelf.ages(f"{mark}-")]

        until(lambda: len(blobs()) == 1, 30, "the input to go")
        shelf.put(f"{mark}-{'0' * 32}-crashed", [b"left by a crash"])
        assert (ours.remove_orphans(), ours.remove_orphans(older_than=0)) == (0, 1)
        assert_solves(LARGE, job.result())
        job.delete()
        until(lambda: not blobs(), 30, "the result to go")


def test_a_worker_that_cannot_reach_the_arrays_says_so_and_takes_no_job(store, tmp_path):
    for name in ("ours", "other"):
        (tmp_path / name).mkdir()
    with (
        Service(tmp_path, workers=0, redis_url=store.url, array_store=tmp_path / "ours") as service,
        Worker(tmp_path, store.url, array_store=tmp_path / "other") as lost,
        Client(service.url) as client,
    ):
        lost.ready().says("is not the place that the service has")
        job = client.submit(LARGE)
        assert "No worker can reach the arrays" in job.info().warnings[0]
        assert "UGRID_ARRAY_STORE" in service.http.get("/health/ready").json()["detail"]
        with Worker(tmp_path, store.url, "able", array_store=tmp_path / "ours") as able:
            able.ready()
            assert job.result().converged and job.info().runs == 1


@pytest.mark.parametrize("left", [0, 5, 100, 200_000])
def test_an_input_that_was_cut_short_is_lost_and_not_invalid(store, tmp_path, left):
    Store(store.url, str(tmp_path)).submit("one", "me", LARGE, TERMS)
    os.truncate(*tmp_path.glob("*-one-*"), left)
    assert Claims(store.url, str(tmp_path)).take(claim := Claim("one"))
    with pytest.raises(Gone):
        claim.problem()


def test_a_full_disk_is_named_and_survived(tmp_path):
    """The service runs with a small disk of its own, in a mount namespace that ends with it."""
    private = [
        tool("unshare"),
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=24m none "$0" && exec "$@"',
        tmp_path / "data",
    ]
    (tmp_path / "data").mkdir()
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    with Service(tmp_path, [*private, *UGRID]) as service, Client(service.url, retry_for=0) as client:
        kept, disk = client.submit(LARGE), Path(f"/proc/{service.popen.pid}/root{tmp_path}/data")
        kept.result()
        with pytest.raises(OSError, match="No space"), (disk / "filler").open("wb", 0) as filler:
            while True:
                filler.write(bytes(2**16))
        until(lambda: service.http.get("/health/ready").status_code == 503, 30, "it to notice")
        for problem in (LARGE, *[small_problem()] * 20):
            try:
                client.submit(problem)
            except Busy as refusal:
                assert "The disk that holds" in str(refusal)
            else:
                assert problem is not LARGE
        assert "disk" in service.http.get("/health/ready").json()["detail"]
        (disk / "filler").unlink()
        until(lambda: service.http.get("/health/ready").status_code == 200, 60, "it to recover")
        assert_solves(LARGE, client.solve(LARGE))
        assert_solves(LARGE, kept.result())


def test_a_data_folder_that_cannot_be_used(tmp_path):
    (tmp_path / "file").touch()
    environment = clean_environment(data_dir=tmp_path / "file/data", port=free_port())
    run = subprocess.run([*UGRID, "serve"], env=environment, capture_output=True, text=True, timeout=60)
    assert run.returncode and "--data-dir" in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize("freed_by", ["deletion", "expiry"])
def test_redis_at_maxmemory_recovers(tmp_path, freed_by):
    problem = Poisson(rhs=np.random.default_rng(0).random((300, 300)))
    with (
        Redis(tmp_path, "--maxmemory", "12mb") as store,
        Service(tmp_path, workers=0, redis_url=store.url, result_ttl=600 if freed_by == "deletion" else 6) as service,
        Client(service.url, retry_for=0) as client,
    ):
        jobs = []
        with pytest.raises(Busy, match="maxmemory"):
            while len(jobs) < 50:
                jobs.append(client.submit(problem))
        store.client.config_set("maxmemory", "6mb")
        doctor = subprocess.run(
            [*UGRID, "doctor"],
            env=clean_environment(redis_url=store.url, url=service.url),
            capture_output=True,
            text=True,
        )
        assert "maxmemory" in doctor.stdout and "UGRID_MAX_STORED" in doctor.stdout
        assert jobs[0].info().status == "queued" and len(client.jobs().jobs) == len(jobs)
        with Worker(tmp_path, store.url) as worker:
            worker.ready()
            for job in jobs:
                assert job.result().converged
                if freed_by == "deletion":
                    job.delete()
            until(lambda: service.http.get("/health/ready").status_code == 200, 60, "room")
            assert Client(service.url).solve(problem).converged
