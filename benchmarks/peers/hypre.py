"""hypre's PFMG with a Krylov method, on one MPI rank a core."""

import os
import shutil
import subprocess
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np

from ..assembly import Assembled
from .base import CORES, Peer, Timed, is_symmetric

_INCLUDE = Path("/usr/include/hypre")
JACOBI, RED_BLACK = 1, 2
GALERKIN, FIVE_POINT = 0, 1
CG, BICGSTAB, GMRES = 0, 1, 2


class Hypre(Peer):
    """`symmetric` and `other` are relaxation, coarse operator, whether to skip levels, and Krylov method."""

    name = "hypre"
    repeats_in_one_process = True

    def __init__(
        self,
        ranks: int = CORES,
        symmetric: tuple[int, ...] = (RED_BLACK, FIVE_POINT, 1, CG),
        other: tuple[int, ...] = (RED_BLACK, FIVE_POINT, 1, BICGSTAB),
    ) -> None:
        self.ranks, self.symmetric, self.other = ranks, symmetric, other
        self.cores = f"{ranks} MPI rank(s)"
        self._folder = tempfile.TemporaryDirectory()

    def missing(self) -> str | None:
        return None if shutil.which("mpicc") and _INCLUDE.is_dir() else "apt-get install libhypre-dev"

    @cached_property
    def _driver(self) -> str:
        program, source = f"{self._folder.name}/driver", Path(__file__).with_name("hypre_driver.c")
        subprocess.run(["mpicc", "-O2", f"-I{_INCLUDE}", source, "-o", program, "-lHYPRE", "-lm"], check=True)
        return program

    def run(self, system: Assembled, tolerances: list[float]) -> list[Timed]:
        """Its grid is the free nodes' bounding box, with fixed nodes as rows of the identity, scaled alike."""
        i, j = np.nonzero(system.free)
        i, j = i - i.min(), j - j.min()
        shape, entries = (i.max() + 1, j.max() + 1), system.matrix.tocoo()
        stencil, rhs = np.zeros((*shape, 5)), np.zeros(shape)
        stencil[..., 0] = system.matrix.diagonal().mean()
        dy, dx = i[entries.col] - i[entries.row], j[entries.col] - j[entries.row]
        taps = np.array([[0, 2, 0], [1, 0, 3], [0, 4, 0]])[dy + 1, dx + 1]
        stencil[i[entries.row], j[entries.row], taps], rhs[i, j] = entries.data, system.rhs
        path = f"{self._folder.name}/system"
        with open(path, "wb") as file:
            stencil.tofile(file)
            rhs.tofile(file)
        settings = self.symmetric if is_symmetric(system) else self.other
        runs = [word for tolerance in tolerances for word in (tolerance, *settings)]
        # Shared memory only, with no network probing; the variables let it run in a container, as root.
        command = [
            "mpirun",
            "-n",
            self.ranks,
            "--mca",
            "pml",
            "ob1",
            "--mca",
            "btl",
            "self,vader",
            self._driver,
        ]
        command += [path, *shape, int(is_symmetric(system)), *runs]
        environment = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
        environment |= {"OMP_NUM_THREADS": "1", "OMPI_MCA_oob_tcp_if_include": "lo"}
        environment |= {
            "MALLOC_MMAP_MAX_": "0",
            "MALLOC_TRIM_THRESHOLD_": str(2**36),
        }  # see keep_freed_memory
        printed = subprocess.check_output(list(map(str, command)), env=environment, text=True)
        results = []
        for run, line in enumerate(printed.splitlines()):
            seconds, iterations = line.split()
            results.append(Timed(float(seconds), int(iterations), np.fromfile(f"{path}.{run}").reshape(shape)[i, j]))
            os.unlink(f"{path}.{run}")
        return results
