"""The package as it is installed, and the compose file run as local processes."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from benchmarks.processes import UGRID, Process, Service, clean_environment, free_port, until
from tests.deploy.environments import can_import, install
from tests.helpers import assert_solves, tool
from ugrid_client import Client, InvalidProblem, Unauthorized, gallery

ROOT = Path(__file__).parents[2]
PROBLEM = gallery.problem("cat", size=65)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Only what .dockerignore lets into an image's build."""
    folder = tmp_path_factory.mktemp("source")
    for name in re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, source], check=True)
    return next(folder.iterdir())


def test_installed_from_git_it_serves_and_the_base_wheel_is_a_light_client(source, wheel, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        subprocess.run([*git, *step], check=True)
    server, base = (
        install(f"git+file://{source}", ["server"], tmp_path / "server"),
        install(wheel, [], tmp_path / "base"),
    )
    assert not any(can_import(base, module) for module in ("torch", "numba", "redis", "matplotlib"))

    def ugrid(*arguments):
        return subprocess.run(
            [base / "ugrid", *arguments],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env=clean_environment(),
        )

    with Service(tmp_path, [server / "ugrid"]) as service:
        assert "Converged" in ugrid("solve", "--gallery", "cat", "-o", "u.png", "--url", service.url).stdout
        assert "ugrid-solver" in service.http.get("/").text
    assert (
        "pip install 'ugrid-solver[cpu] @ file:" in ugrid("serve").stderr
        and "[cpu] extra" in ugrid("solve", "--gallery", "cat", "--local").stderr
        and "[plot] extra" in ugrid("solve", "--gallery", "cat", "--plot", "u.png").stderr
    )


def test_the_cpu_extra_serves_and_solves_without_torch(wheel, tmp_path):
    programs = install(wheel, ["cpu"], tmp_path / "cpu")
    assert not can_import(programs, "torch")
    with Service(tmp_path, [programs / "ugrid"]) as service, Client(service.url) as client:
        for problem in (PROBLEM, PROBLEM.replace(method="direct"), gallery.problem("composite", size=12)):
            assert_solves(problem, client.solve(problem))
        with pytest.raises(InvalidProblem, match=r"needs torch, which comes with the \[worker\] extra"):
            client.solve(PROBLEM, method="ugrid-paper")
    (tmp_path / "f.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    for command, extra in (
        (["ugrid", "train", "-o", "m.safetensors"], "worker"),
        (["ugrid", "solve", "--gallery", "cat", "--device", "cuda"], "worker"),
        (["python", "-c", "import ugrid_core.autograd"], "worker"),
        (["ugrid", "solve", "--equation", "poisson", "--rhs", "f.h5", "--local"], "files"),
    ):
        run = subprocess.run([programs / command[0], *command[1:]], cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode and f"pip install 'ugrid-solver[{extra}] @ " in run.stderr, run.stderr


def test_a_key_in_ugrid_env_is_not_ignored_in_silence(tmp_path):
    environment = clean_environment(fixed_api_keys="old-key", api_keys="new-key", data_dir=tmp_path, port=free_port())
    run = subprocess.run([*UGRID, "serve"], env=environment, capture_output=True, text=True, timeout=60)
    assert run.returncode == 2 and "UGRID_API_KEYS" in run.stderr and "-key" not in run.stderr


def compose(variables):
    """The file, with ${NAME:-default} and ${NAME:?message} filled in as compose does."""

    def fill(match):
        if match[1] not in variables and match[2] == "?":
            raise KeyError(match[1])
        return variables.get(match[1], match[3])

    return yaml.safe_load(re.sub(r"\$\{(\w+):([-?])([^}]*)\}", fill, (ROOT / "docker-compose.yml").read_text()))[
        "services"
    ]


def test_files_pass_the_compose_schema_and_hadolint():
    files = [ROOT / "docker-compose.yml", *ROOT.glob("docker/*.yml")]
    subprocess.run([tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", *files], check=True)
    dockerfiles = list(ROOT.glob("docker/*.Dockerfile"))
    assert len(dockerfiles) == 2
    subprocess.run([tool("hadolint"), *dockerfiles], check=True)


def test_no_default_secret_and_no_published_store():
    secrets = {"REDIS_PASSWORD": "a", "UGRID_API_KEYS": "b"}
    for name in secrets:
        with pytest.raises(KeyError, match=name):
            compose({other: value for other, value in secrets.items() if other != name})
    services = compose(secrets)
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert all({"restart", "healthcheck", "stop_grace_period"} <= service.keys() for service in services.values())


def test_the_compose_services_run_and_solve(wheel, tmp_path):
    """Only addresses and folders differ from the file, and the GPU worker runs as far as asking for its GPU."""
    shutil.copytree(ROOT / "docker", tmp_path / "docker")
    subprocess.run([tmp_path / "docker/new-secrets.sh", "cpu"], check=True)
    secrets = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    assert secrets["COMPOSE_PROFILES"] == "cpu" and all(
        (ROOT / name).exists() for name in secrets["COMPOSE_FILE"].split(":")
    )
    (tmp_path / "arrays").mkdir()
    store_port, api_port, extras = free_port(), free_port(), {}
    services = compose(secrets | {"REDIS_ADDRESS": f"127.0.0.1:{store_port}"})
    services["redis"]["command"] += ["--bind", "127.0.0.1", "--port", str(store_port)]
    check = services["redis"]["healthcheck"]["test"]
    check[1] = check[1].replace("redis-cli", f"redis-cli -p {store_port}")
    local = {
        "HOST": "127.0.0.1",
        "PORT": str(api_port),
        "MODEL_DIR": str(tmp_path),
        "ARRAY_STORE": f"{tmp_path}/arrays",
    }

    def environment(name):
        service, programs = services[name], Path(tool("redis-server")).parent
        if "build" in service:
            dockerfile = (ROOT / service["build"]["dockerfile"]).read_text()
            assert f" AS {service['build']['target']}\n" in dockerfile
            (extra,) = set(re.findall(r'"\.\[(\w+),s3\]"', dockerfile))
            programs = extras[extra] = extras.get(extra) or install(wheel, [extra, "s3"], tmp_path / extra)
        own = {key: local.get(key.removeprefix("UGRID_FIXED_"), value) for key, value in service["environment"].items()}
        return clean_environment() | own | {"PATH": f"{programs}{os.pathsep}{os.defpath}"}

    def healthy(name):
        kind, *command = services[name]["healthcheck"]["test"]
        run = subprocess.run(
            command, shell=kind == "CMD-SHELL", env=environment(name), cwd=tmp_path, capture_output=True
        )
        return run.returncode == 0

    def start(name):
        return Process(services[name]["command"], tmp_path / f"{name}.log", environment(name))

    with contextlib.ExitStack() as running:
        for name, sign in (
            ("redis", "Ready to accept"),
            ("api", "Listening"),
            ("worker-cpu", "Worker ready"),
        ):
            assert not healthy(name)
            running.enter_context(start(name)).says(sign)
            until(lambda name=name: healthy(name), 60, f"{name} to be healthy")
        assert not can_import(extras["service"], "torch") and not can_import(extras["worker"], "fastapi")
        large = gallery.problem("cat", size=200)
        assert_solves(large, Client(f"127.0.0.1:{api_port}", secrets["UGRID_API_KEYS"]).solve(large))
        assert len(list((tmp_path / "arrays").iterdir())) > 1
        with pytest.raises(Unauthorized):
            Client(f"127.0.0.1:{api_port}").solve(PROBLEM)
        with start("worker") as gpu_worker:
            if gpu_worker.says("Worker ready|torch sees 0 GPU")[0] != "Worker ready":
                assert gpu_worker.popen.wait(30) == 2
