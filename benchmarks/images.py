"""Builds the API and CPU worker images with no Docker engine, and solves through them with a real Redis.

It needs root, and Debian's buildah, debootstrap and redis-server. No registry is asked: the base image is a stand-in,
Debian bookworm with its Python 3.11, under the real one's name and in a storage folder of its own. The stand-in
trusts this machine's certificates, and takes its PIP_INDEX_URL and PIP_FIND_LINKS. TORCH_INDEX names another source
of torch's CPU build.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

from ugrid_client import Client, Poisson, gallery

from .assembly import assemble
from .processes import Process, Redis, free_port

ROOT = Path(__file__).parents[1]
STORAGE = Path("/var/cache/ugrid-solver-images")
BUILDAH = ["buildah", "--storage-driver", "vfs", "--root", STORAGE / "root", "--runroot", STORAGE / "run"]
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
USER, KEY = 10001, "a-key-for-this-check"


def buildah(*words: object) -> str:
    return subprocess.check_output(list(map(str, [*BUILDAH, *words])), text=True).strip()


def make_base() -> None:
    (name,) = set(re.findall(r"FROM (python:\S+)", "".join(map(Path.read_text, ROOT.glob("docker/*.Dockerfile")))))
    if name in buildah("images", "--format", "{{.Name}}:{{.Tag}}"):
        return
    folder = Path(buildah("mount", container := buildah("from", "scratch")))
    packages = "--include=python3,python3-venv,python-is-python3,ca-certificates"
    subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", folder], check=True)
    shutil.copy(CERTIFICATES, folder / CERTIFICATES.lstrip("/"))
    given = {key: os.environ[key] for key in ("PIP_INDEX_URL", "PIP_FIND_LINKS") if key in os.environ}
    given |= {"PIP_CERT": CERTIFICATES, "PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"}
    buildah("config", *(f"--env={key}={value}" for key, value in given.items()), container)
    buildah("commit", "--rm", container, f"docker.io/library/{name}")


def build(dockerfile: str, target: str) -> str:
    options = ["--isolation", "chroot", "--pull-never", "--format", "docker", "--target", target, "--tag", target]
    options += [f"--volume={path}:{path}:ro" for path in os.environ.get("PIP_FIND_LINKS", "").split() if path[0] == "/"]
    options += [f"--build-arg=TORCH_INDEX={os.environ['TORCH_INDEX']}"] if "TORCH_INDEX" in os.environ else []
    subprocess.run([*BUILDAH, "build", *options, "--file", ROOT / "docker" / dockerfile, ROOT], check=True)
    return target


class Container(Process):
    """Runs an image's own command as its own user, with `folder`/arrays as its /arrays. Keywords are its settings."""

    def __init__(self, image: str, folder: Path, **settings: object) -> None:
        self.name = buildah("from", "--pull-never", image)
        command = json.loads(buildah("inspect", "--type", "image", image))["OCIv1"]["config"]["Cmd"]
        options = [f"--env=UGRID_{name.upper()}={value}" for name, value in settings.items()]
        self.run = [*BUILDAH, "run", "--isolation", "chroot", f"--volume={folder}/arrays:/arrays", *options, self.name]
        super().__init__([*self.run, *command], folder / f"{image}.log")

    def stop(self, number: int = signal.SIGTERM) -> int:
        for child in self.children() if self.popen.poll() is None else ():
            with suppress(psutil.NoSuchProcess):
                if any(word.endswith("/ugrid") for word in child.cmdline()):
                    child.send_signal(number)
        self.popen.wait(60)
        buildah("rm", self.name)
        return self.popen.returncode


def solve_each_kind(client: Client) -> None:
    """Against an independent matrix, and against closed forms."""
    problem = gallery.problem("cat", size=513)  # whose arrays go through the shared folder
    assert assemble(problem).residual(client.solve(problem).solution) <= 1e-8
    slit = np.broadcast_to((np.arange(12) + 11) % 12 < 10, (3, 4, 12))
    assert np.isclose(client.permeability(slit).permeability, 10**3 / 144 * 1.02, rtol=1e-3)
    assert np.isclose(client.transport(slit).tortuosity, 1, rtol=1e-4)
    assert np.allclose(client.solve(Poisson(shape=(8, 8), sides={}, source=3, capacity=2, times=[4])).solution, 6)
    bar = Poisson(terminals=[[1, 0, 0, 0, 2]], sides={}, outputs=["terminal_matrix"])
    assert np.isclose(client.solve(bar).terminal_matrix.resistance[0, 1], 4)


def main() -> None:
    STORAGE.mkdir(parents=True, exist_ok=True)
    make_base()
    api, cpu = build("api.Dockerfile", "api"), build("worker.Dockerfile", "cpu")
    with ExitStack() as running:
        folder, port = Path(running.enter_context(tempfile.TemporaryDirectory())), free_port()
        folder.chmod(0o755)
        (folder / "arrays").mkdir()
        os.chown(folder / "arrays", USER, USER)
        with Container(api, folder, port=port, api_keys=KEY) as alone:
            alone.says("UGRID_REDIS_URL")
        store = {"redis_url": running.enter_context(Redis(folder)).url, "array_store": "/arrays"}
        service = running.enter_context(Container(api, folder, port=port, api_keys=KEY, **store))
        worker = running.enter_context(Container(cpu, folder, **store))
        service.says("Listening on")
        worker.says("Worker ready", 900)
        subprocess.run([*worker.run, "ugrid", "worker", "--check"], check=True)
        solve_each_kind(running.enter_context(Client(f"http://127.0.0.1:{port}", KEY)))
    buildah("rmi", api, cpu)
    print("Both images were built, and solved each kind of problem.")


if __name__ == "__main__":
    main()
