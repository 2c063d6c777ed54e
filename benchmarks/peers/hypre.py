"""hypre's PFMG and BoomerAMG, each under a Krylov method, on one MPI rank a core."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from ..assembly import Assembled
from .base import CORES, Peer, Timed, is_symmetric

_INCLUDE = Path("/usr/include/hypre")
JACOBI, RED_BLACK = 1, 2
GALERKIN, FIVE_POINT = 0, 1
CG, BICGSTAB, GMRES = 0, 1, 2


@cache
def _workshop() -> tempfile.TemporaryDirectory:
    """A folder with the driver in it."""
    folder, source = tempfile.TemporaryDirectory(), Path(__file__).with_name("hypre_driver.c")
    command = ["mpicc", "-O2", f"-I{_INCLUDE}", source, "-o", f"{folder.name}/driver", "-lHYPRE", "-lm"]
    subprocess.run(command, check=True)
    return folder


class _Driven(Peer):
    def __init__(self, ranks: int) -> None:
        self.ranks, self.cores = ranks, f"{ranks} MPI rank(s)"

    def missing(self) -> str | None:
        return None if shutil.which("mpicc") and _INCLUDE.is_dir() else "apt-get install libhypre-dev"

    def _drive(
        self, arrays: list[np.ndarray], words: list[object], tolerances: list[float], settings: tuple[int, ...]
    ) -> Iterator[Timed]:
        """hypre_driver.c describes the arrays and the words."""
        path = f"{_workshop().name}/system"
        with open(path, "wb") as file:
            for array in arrays:
                array.astype(float, copy=False).tofile(file)
        # Shared memory only, with no network probing; the variables let it run in a container, as root.
        command = ["mpirun", "-n", self.ranks, "--mca", "pml", "ob1", "--mca", "btl", "self,vader"]
        command += [f"{_workshop().name}/driver", path, *words]
        command += [word for tolerance in tolerances for word in (tolerance, *settings)]
        environment = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
        environment |= {"OMP_NUM_THREADS": "1", "OMPI_MCA_oob_tcp_if_include": "lo"}
        environment |= {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**36)}  # see keep_freed_memory
        printed = subprocess.check_output(list(map(str, command)), env=environment, text=True)
        for run, line in enumerate(printed.splitlines()):
            seconds, iterations = line.split()
            yield Timed(float(seconds), int(iterations), np.fromfile(f"{path}.{run}"))
            os.unlink(f"{path}.{run}")


@contextmanager
def stepping(count: int, halved: int, every: int, storing: np.ndarray, u: np.ndarray) -> Iterator[None]:
    """Within it, a run takes the steps that hypre_driver.c describes, and its solution is each u that is kept."""
    np.concatenate([[count, halved, every], storing, u]).tofile(path := f"{_workshop().name}/system.steps")
    try:
        yield
    finally:
        os.unlink(path)


@contextmanager
def unit_sources(nodes: list[int]) -> Iterator[None]:
    """Within it, a run solves for a flow of 1 from each of the nodes to the last, and its solution is each u."""
    np.array([len(nodes) - 1, *nodes], float).tofile(path := f"{_workshop().name}/system.points")
    try:
        yield
    finally:
        os.unlink(path)


class Hypre(_Driven):
    """`symmetric` and `other` are relaxation, coarse operator, whether to skip levels, and Krylov method."""

    name = "PFMG"

    def __init__(
        self,
        ranks: int = CORES,
        symmetric: tuple[int, ...] = (RED_BLACK, FIVE_POINT, 1, CG),
        other: tuple[int, ...] = (RED_BLACK, FIVE_POINT, 1, BICGSTAB),
    ) -> None:
        super().__init__(ranks)
        self.symmetric, self.other = symmetric, other

    def run(self, system: Assembled, tolerances: list[float]) -> list[Timed]:
        """Its grid is the free nodes' bounding box, with other nodes as rows of the identity, scaled alike."""
        places = tuple(index - index.min() for index in np.nonzero(system.free))
        shape, entries, axes = tuple(index.max() + 1 for index in places), system.matrix.tocoo(), len(places)
        flat, taps = np.ravel_multi_index(places, shape), np.zeros(entries.nnz, np.int8)
        steps = flat[entries.col] - flat[entries.row]
        for tap, stride in enumerate(np.cumprod([1, *shape[:0:-1]]), 1):
            taps[steps == -stride], taps[steps == stride] = tap, tap + axes
        stencil, rhs = np.zeros((np.prod(shape), 2 * axes + 1)), np.zeros(np.prod(shape))
        stencil[:, 0] = system.matrix.diagonal().mean()
        stencil[flat[entries.row], taps], rhs[flat] = entries.data, system.rhs
        *cycle, krylov = self.symmetric if is_symmetric(system) else self.other
        words = ["pfmg", axes, *(1, *shape)[-3:], int(is_symmetric(system))]
        runs = self._drive([stencil, rhs], words, tolerances, (krylov, *cycle))
        return [run._replace(solution=run.solution.reshape(-1, rhs.size)[:, flat].ravel()) for run in runs]


class Galerkin(Hypre):
    """PFMG with Galerkin coarse operators, which is slower, but copes with more media. Those rule out red and black."""

    name = "PFMG, Galerkin"

    def __init__(self) -> None:
        super().__init__(symmetric=(JACOBI, GALERKIN, 1, CG), other=(JACOBI, GALERKIN, 1, BICGSTAB))


class Boomer(_Driven):
    """With its defaults, and so many levels of aggressive coarsening."""

    def __init__(self, aggressive: int, ranks: int = CORES) -> None:
        super().__init__(ranks)
        self.aggressive, self.name = aggressive, "BoomerAMG" + ", aggressive" * aggressive

    def run(self, system: Assembled, tolerances: list[float]) -> list[Timed]:
        matrix, settings = system.matrix, (CG if is_symmetric(system) else BICGSTAB, self.aggressive, 0, 0)
        words = ["boomer", system.free.ndim, matrix.shape[0], matrix.nnz, 0, int(is_symmetric(system))]
        return list(self._drive([matrix.indptr, matrix.indices, matrix.data, system.rhs], words, tolerances, settings))
