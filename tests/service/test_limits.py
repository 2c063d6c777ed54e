"""Hostile bodies against an API whose memory is capped, full queues, expiry, and load."""

import asyncio
import gzip
import io
import json
import socket
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import httpx2
import numpy as np
import psutil
import pytest

from benchmarks.processes import Service, Worker, peak_memory, until
from tests.helpers import LONG, as_npz, slow_problem, small_problem
from ugrid_client import AsyncClient, Busy, Client, JobFailed, JobNotFound, NoWorker
from ugrid_protocol.codecs import frames

JSON, NPZ = {"Content-Type": "application/json"}, {"Content-Type": "application/x-npz"}
SMALL = {"equation": "poisson", "shape": [9, 9]}
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def npz_with_header(shape, length):
    np.lib.format.write_array_header_1_0(head := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("rhs.npy", head.getvalue() + bytes(length))
    return file.getvalue()


def start_upload(service, length):
    connection = socket.create_connection((service.http.base_url.host, service.http.base_url.port), 60)
    head = ["POST /solve HTTP/1.1", "Host: localhost", "Content-Type: application/x-npz", f"Content-Length: {length}"]
    connection.sendall("\r\n".join([*head, "", ""]).encode())
    return connection


@linux
def test_hostile_bodies_are_refused_under_a_memory_cap(tmp_path, store):
    import resource

    with Service(tmp_path, workers=0, redis_url=store.url, max_body="16MB", max_memory="24MB") as service:
        api = psutil.Process(service.popen.pid)
        api.rlimit(resource.RLIMIT_DATA, (api.memory_info().data + 200 * 2**20,) * 2)
        before = peak_memory(api.pid)
        lying = frames.header({}, {"rhs": {"dtype": "float64", "shape": [4000, 4000]}})
        attacks = [
            (bytes(17_000_000), NPZ, 413),
            ((b" " * 2**20 for _ in range(300)), JSON, 413),
            (as_npz(rhs=np.zeros((4000, 4000))), NPZ, 413),
            (gzip.compress(bytes(300 * 2**20), 1), JSON | {"Content-Encoding": "gzip"}, 413),
            (b'{"rhs": [[' + b"0," * 5_000_000 + b"0]]}", JSON, 413),
            (npz_with_header((10**6, 10**6), 8), NPZ, 422),
            (npz_with_header((3, 3), 10**8), NPZ, 422),
            (lying, {"Content-Type": frames.MEDIA_TYPE}, 422),
            (json.dumps(SMALL | {"shape": [10**9, 10**9]}), JSON, 422),
            (b'{"rhs":' + b"[" * 10**7, JSON, 422),
            (b'{"rhs":' * 10**6, JSON, 422),
        ]
        assert [service.http.post("/solve", content=b, headers=h).status_code for b, h, _ in attacks] == [
            s for *_, s in attacks
        ]
        with start_upload(service, 10**12) as liar:
            assert b" 413 " in liar.recv(100)

        def held():
            return float(service.http.get("/metrics").text.split("\nugrid_request_memory_bytes ")[1].split()[0])

        with start_upload(service, 15_000_000) as dawdler:
            dawdler.sendall(bytes(14_000_000))
            until(lambda: held() == 14_000_000, 30, "the upload to arrive")
            crowded = service.http.post("/solve", content=bytes(14_000_000), headers=NPZ)
            assert (crowded.status_code, crowded.headers["Retry-After"]) == (503, "2")
        until(lambda: held() == 0, 30, "the memory to be released")
        assert service.http.post("/solve", json=SMALL).status_code == 202
        assert peak_memory(api.pid) - before < 100 * 2**20


def test_full_queue_full_store_and_no_worker(tmp_path, store):
    with Service(tmp_path, workers=0, redis_url=store.url, max_queue=3, max_stored="3MB", max_nodes=10**6) as service:
        client, large = Client(service.url, retry_for=0.3), SMALL | {"shape": [500, 500]}
        first = service.http.post("/solve", json=large)
        assert first.status_code == 202 and "No worker is alive" in first.json()["warnings"][0]
        assert service.http.get("/health/ready").json()["code"] == "no_worker"
        with pytest.raises(NoWorker), pytest.warns(UserWarning, match="No worker"):
            client.solve(small_problem())
        assert client.jobs().jobs[0].status == "cancelled"

        shapes = [[500, 500], [900, 900], [1001, 1001], [9, 9], [9, 9], [9, 9]]
        answers = [service.http.post("/solve", json=SMALL | {"shape": shape}) for shape in shapes]
        assert [a.status_code for a in answers] == [503, 413, 422, 202, 202, 429]
        assert answers[0].headers["Retry-After"] and answers[-1].headers["Retry-After"]
        with pytest.raises(Busy, match="already waiting"):
            client.submit(small_problem())
        assert store.client.llen("rq:queue:ugrid") == 3
        client.job(first.json()["id"]).delete()
        assert service.http.post("/solve", json=large).status_code == 202


def test_everything_expires_and_leaves_no_stray_key(tmp_path, store):
    with Service(tmp_path, workers=0, redis_url=store.url, result_ttl=1.5, queue_ttl=3) as service:
        client = Client(service.url)
        with pytest.raises(JobFailed, match="No worker took this job"), pytest.warns(UserWarning):
            client.submit(small_problem()).result()
        with Worker(tmp_path, store.url).ready():
            jobs = [client.submit(small_problem(), max_iterations=n) for n in (0, 50)]
            client.submit(slow_problem()).cancel()
            assert client.solve(small_problem()).converged and jobs[1].info().expires_at
            until(lambda: not client.jobs().jobs, 30, "the jobs to expire")
        with pytest.raises(JobNotFound):
            jobs[0].info()
    lasting = {key for key in store.client.scan_iter() if store.client.ttl(key) < 0}
    assert lasting == {b"ugrid:totals", b"rq:queues"}
    assert store.client.hmget("ugrid:totals", "bytes", "queued", "running") == [b"0"] * 3


def test_200_clients_waiting_at_once_all_get_their_answers(service, client):
    blocker, unit = client.submit(slow_problem()), client.submit(small_problem())

    async def crowd():
        async with httpx2.AsyncClient(limits=httpx2.Limits(max_connections=None), timeout=200, trust_env=False) as http:
            long = LONG | {"rhs": 0, "probes": [[4, 4]], "outputs": ["probes"]}
            bodies = [long | {"boundary_values": n, "initial_guess": n} for n in range(200)]
            posts = asyncio.gather(
                *(http.post(f"{service.url}/solve", json=b, headers={"Prefer": "wait=200"}) for b in bodies)
            )
            async with AsyncClient(service.url) as other:
                while sum(job.status == "queued" for job in (await other.jobs(200)).jobs) < 200:
                    await asyncio.sleep(0.1)
                await other.job(blocker.id).cancel()
            return await posts

    answers = [response.json()["result"]["probes"][0] for response in asyncio.run(crowd())]
    assert answers == pytest.approx(range(200)) and unit.result().converged


def test_liveness_is_answered_while_a_large_body_is_decoded(tmp_path, store, full):
    """Counts answers, not seconds: a blocked event loop would give none between the last byte and the reply."""
    side = 4097 if full else 2049
    row = json.dumps([0.123456] * side).encode()
    sent = threading.Event()

    def body():
        yield b'{"equation": "poisson", "rhs": [' + row
        yield from [b"," + row] * (side - 1)
        yield b"]}"
        sent.set()

    with Service(tmp_path, workers=0, redis_url=store.url) as service, ThreadPoolExecutor() as threads:
        upload, answered = threads.submit(service.http.post, "/solve", content=body(), headers=JSON), 0
        while not upload.done():
            answered += sent.is_set() and service.http.get("/health/live").status_code == 200
            sent.wait(1)
        assert upload.result().status_code == 202 and answered >= 10
