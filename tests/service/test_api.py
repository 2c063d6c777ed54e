"""The routes, on `ugrid serve` as a user starts it."""

import gzip
import io
import json
import re
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.assembly import assemble
from tests.helpers import LONG, as_npz, ring, slow_problem, wait_until_running
from ugrid_protocol import gallery, parse_problem
from ugrid_protocol.codecs import json_body

SMALL = {"equation": "poisson", "shape": [9, 12], "rhs": -1}
ASYNC = {"Prefer": "respond-async"}
JSON = {"Content-Type": "application/json"}


def test_json_lists_base64_npz_and_gzip_give_one_answer(service):
    problem = gallery.problem("cat", "helmholtz", (40, 33))
    lists = json.dumps(problem.scalars() | {key: a.tolist() for key, a in problem.arrays().items()}).encode()
    bodies = [
        (b"\xef\xbb\xbf" + lists, {"Content-Type": "application/json; charset=utf-8"}),
        (iter([lists[:99], lists[99:]]), JSON),
        (gzip.compress(lists), JSON | {"Content-Encoding": "gzip"}),
        (json_body.encode(problem), JSON),
        (as_npz(**problem.scalars(), **problem.arrays()), {"Content-Type": "application/x-npz"}),
    ]
    jobs = [service.http.post("/solve", content=body, headers=headers).json() for body, headers in bodies]
    assert [job["status"] for job in jobs] == ["succeeded"] * 5 and "critical" not in service.output
    assert all(job["result"]["solution"] == jobs[0]["result"]["solution"] for job in jobs)
    result = jobs[0]["result"]
    assert assemble(problem).residual(np.array(result["solution"])) == pytest.approx(
        result["relative_residual"], rel=1e-3
    )
    assert (result["method"], result["device"], result["backend"]) == ("ugrid", "cpu", "numba")


def test_a_large_solution_is_not_inline_and_comes_in_three_formats(service):
    keys = SMALL | {"shape": [300, 500]}
    result = service.http.post("/solve", json=keys).json()["result"]
    assert result["solution"] is None
    npy, csv, png = (
        service.http.get(result["solution_url"], params=p) for p in (None, {"format": "csv"}, {"format": "png"})
    )
    solution = np.load(io.BytesIO(npy.content))
    assert assemble(parse_problem(keys)).residual(solution) <= 1e-8
    assert np.array_equal(np.loadtxt(io.BytesIO(csv.content), delimiter=","), solution)
    assert Image.open(io.BytesIO(png.content)).size == (500, 300)


def test_a_missed_tolerance_fails_and_keeps_its_result(service):
    job = service.http.post("/solve", json=SMALL | {"max_iterations": 1}).json()
    assert (job["status"], job["error"]["code"], job["result"]["iterations"]) == (
        "failed",
        "not_converged",
        1,
    )
    assert service.http.get(job["result"]["solution_url"]).headers["X-Converged"] == "false"


@pytest.mark.parametrize(
    ("change", "key", "cause"),
    [
        ({"rsh": 1}, "rsh", "Did you mean 'rhs'"),
        ({"rhs": [[0.125] * 12] * 4 + [[None] * 12] * 5}, "rhs", "nan at [4, 1]"),
        ({"wall_mask": ring((9, 12)).tolist()}, "rhs", "out of balance"),
        ({"method": "ugrid-paper", "spacing": [1, 2]}, "spacing", "square cells"),
        ({"model": "mine"}, "model", "ugrid-poisson"),
    ],
)
def test_invalid_problems_get_a_422_problem_document(service, change, key, cause):
    response = service.http.post("/solve", json=SMALL | change)
    refusal = response.json()
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert refusal["key"] == key and cause in refusal["detail"] and refusal["fix"] and "0.125" not in response.text


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/jobs/" + "0" * 32, 404),
        ("GET", "/jobs/x:input", 404),
        ("GET", "/jobs?limit=0", 422),
        ("PUT", "/solve", 405),
    ],
)
def test_other_errors_are_problem_documents_too(service, method, path, status):
    response = service.http.request(method, path)
    assert (response.status_code, response.json()["status"]) == (status, status)


def test_202_long_poll_cancel_and_delete(service, client):
    blocker = client.submit(slow_problem())
    try:
        accepted = service.http.post("/solve", json=LONG, headers={"Prefer": "wait=0.2"})
        assert (accepted.status_code, accepted.json()["status"]) == (202, "queued")
        location = accepted.headers["Location"]
        assert service.http.get(f"{location}/solution").status_code == 409
        doomed = service.http.post("/solve", json=LONG, headers=ASYNC).headers["Location"]
        assert service.http.post(f"{doomed}/cancel").json()["status"] == "cancelled"
        with ThreadPoolExecutor() as threads:
            polled = threads.submit(service.http.get, location, headers={"Prefer": "wait=100"})
            wait_until_running(blocker)
            assert not polled.done()
            blocker.cancel()
            assert polled.result().json()["status"] == "succeeded"
    finally:
        blocker.delete()
    assert service.http.get(doomed).json()["runs"] == 0
    assert service.http.post(f"{location}/cancel").json()["status"] == "succeeded"
    assert [service.http.delete(location).status_code for _ in range(2)] == [204, 404]


def test_events_replay_and_resume(service):
    job = service.http.post("/solve", json=SMALL).json()

    def events(**headers):
        text = service.http.get(f"/jobs/{job['id']}/events", headers=headers).text
        return [json.loads(data) for data in re.findall(r"^data: (.*)$", text, re.MULTILINE)]

    whole = events()
    assert [e["status"] for e in whole if e["type"] == "status"] == ["queued", "running", "succeeded"]
    assert [e["relative_residual"] for e in whole[2:-1]] == job["result"]["residual_history"]
    assert events(**{"Last-Event-ID": "3"}) == whole[3:]


def test_an_idempotency_key_makes_one_job_and_conflicts_with_another_body(service):
    headers = {"Idempotency-Key": f"a:b * {uuid.uuid4()}"}
    with ThreadPoolExecutor(8) as threads:
        jobs = list(threads.map(lambda _: service.http.post("/solve", json=SMALL, headers=headers).json(), range(8)))
    assert len({job["id"] for job in jobs}) == 1 and {job["runs"] for job in jobs} == {1}
    assert service.http.post("/solve", json=SMALL | {"rhs": 2}, headers=headers).status_code == 409


def test_listing_pages_newest_first(service, client):
    ids = [service.http.post("/solve", json=SMALL).json()["id"] for _ in range(5)]
    first = client.jobs(limit=3)
    second = client.jobs(limit=2, cursor=first.next_cursor)
    assert [job.id for job in first.jobs + second.jobs] == ids[::-1]


def test_models_health_metrics_and_logs(service, client):
    def succeeded():
        families = text_string_to_metric_families(service.http.get("/metrics").text)
        samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
        assert samples["ugrid_store_up",] == 1
        return samples["ugrid_jobs_ended_total", "succeeded"], samples["ugrid_solve_seconds_count",]

    assert len(client.models()) == 8 and service.http.get("/health/ready").status_code == 200
    before = succeeded()
    response = service.http.post("/solve", json=SMALL, headers={"X-Request-Id": "trace-1"})
    assert succeeded() == (before[0] + 1, before[1] + 1) and response.headers["X-Request-Id"] == "trace-1"
    service.says(r'"Job ended".*trace-1')
    entries = [json.loads(line) for line in service.output.splitlines() if "trace-1" in line]
    assert {(e["logger"].partition(".")[0], e["job_id"]) for e in entries} == {
        (package, response.json()["id"]) for package in ("ugrid_service", "ugrid_worker")
    }
    assert '"' not in service.http.get("/", headers={"X-Request-Id": 'a" b'}).headers["X-Request-Id"]


def test_openapi_examples_work_and_docs_need_no_network(service):
    document = service.http.get("/openapi.json").json()
    for example in document["paths"]["/solve"]["post"]["requestBody"]["content"]["application/json"][
        "examples"
    ].values():
        assert service.http.post("/solve", json=example["value"]).json()["status"] == "succeeded"
    for page in ("/docs", "/"):
        links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', service.http.get(page).text)
        assert len(links) > 2 and not any("//" in link for link in links)
        assert {service.http.get("/" + link.lstrip("/")).status_code for link in links} == {200}


def test_schemathesis_finds_no_server_error(service, tmp_path, full):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"{service.url}/openapi.json",
        "--checks",
        checks,
    ]
    command += [
        "--max-examples",
        "200" if full else "12",
        "--seed",
        "1",
        "--phases",
        "examples,coverage,fuzzing" if full else "examples,fuzzing",
    ]
    command += ["--header", "Prefer: wait=1", "--suppress-health-check", "all"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and re.search(r"\d{3,} generated", run.stdout), run.stdout[-6000:] + run.stderr
