import subprocess

import pytest

from benchmarks.processes import UGRID, Redis, Service, clean_environment
from tests.helpers import small_problem
from ugrid_client import Client, JobNotFound, Unauthorized

SMALL = {"equation": "poisson", "shape": [9, 9]}


def test_a_job_is_visible_only_to_its_key_and_no_secret_is_logged(tmp_path):
    with Redis(tmp_path, "--requirepass", "store-secret") as store:
        url = store.url.replace("//", "//:store-secret@")
        with Service(
            tmp_path, workers=0, redis_url=url, api_keys="first-secret,second-secret", log_level="debug"
        ) as service:
            mine, theirs = Client(service.url, "first-secret"), Client(service.url, "second-secret")
            job = mine.submit(small_problem(), idempotency_key="same")
            other = theirs.submit(small_problem(2), idempotency_key="same")
            stolen = theirs.job(job.id)
            for attempt in (stolen.info, stolen.cancel, stolen.result, lambda: list(stolen.events())):
                with pytest.raises(JobNotFound):
                    attempt()
            stolen.delete()
            assert job.info().status == "queued" and len(job.id) == 32
            assert [listed.id for listed in theirs.jobs().jobs] == [other.id]

            for key in (None, "wrong-secret", "first-secre"):
                with pytest.raises(Unauthorized):
                    Client(service.url, key).submit(small_problem())
            guarded = ["/jobs", f"/jobs/{job.id}/solution", "/models", "/workers", "/metrics", "/gallery"]
            assert {service.http.get(f"{path}?key=first-secret").status_code for path in guarded} == {401}
            assert {service.http.get(path).status_code for path in ("/", "/docs", "/health/live")} == {200}
            store.kill()
            assert "secret" not in service.http.get("/health/ready").text
            service.says("trying again")
    assert "secret" not in service.output


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
    ],
)
def test_without_a_key_foreign_pages_are_kept_out(service, headers, status):
    response = service.http.post("/solve", json=SMALL, headers=headers)
    assert response.status_code == status and "access-control-allow-origin" not in response.headers
    assert service.http.get("/jobs", headers=headers).status_code == (403 if status == 403 else 200)


def test_listening_beyond_loopback_needs_a_key_or_a_flag(tmp_path):
    command = [*UGRID, "serve", "--host", "0.0.0.0", "--data-dir", tmp_path]
    run = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, timeout=60)
    assert run.returncode == 2 and "--allow-anonymous" in run.stderr and "Listening" not in run.stdout
