"""The peers that have Python bindings."""

from importlib.util import find_spec

import numpy as np
from scipy import fft
from scipy.sparse.linalg import bicgstab, cg, splu

from ..assembly import Assembled
from .base import CORES, Peer, Timed, is_symmetric, timed


class Amgcl(Peer):
    name = "AMGCL"
    cores = f"{CORES} OpenMP threads"

    def __init__(self, coarsening: str = "smoothed_aggregation", relaxation: str = "spai0") -> None:
        self.settings = {"coarsening.type": coarsening, "relax.type": relaxation, "coarse_enough": 500}

    def missing(self) -> str | None:
        return None if find_spec("pyamgcl") else "make peers"

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        import pyamgcl

        krylov = {"type": "cg" if is_symmetric(system) else "bicgstab", "tol": tolerance, "maxiter": 200}

        def work() -> tuple[np.ndarray, int]:
            levels = pyamgcl.amg(system.matrix, self.settings)
            solver = pyamgcl.solver(levels, krylov)
            return solver(system.rhs), solver.iters

        return timed(work)


class PyAmg(Peer):
    name = "PyAMG"
    cores = "1 thread; it has no parallel mode"
    largest = 1.1e6

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        import pyamg

        def work() -> tuple[np.ndarray, int]:
            sweeps = {"presmoother": ("gauss_seidel", {"sweep": "forward"})}
            sweeps["postsmoother"] = ("gauss_seidel", {"sweep": "backward"})
            cycle = pyamg.ruge_stuben_solver(system.matrix, max_coarse=100, **sweeps).aspreconditioner()
            steps: list[None] = []
            krylov = cg if is_symmetric(system) else bicgstab
            u, _ = krylov(system.matrix, system.rhs, rtol=tolerance, maxiter=200, M=cycle, callback=steps.append)
            return u, len(steps)

        return timed(work)


class SuperLu(Peer):
    name = "SciPy LU"
    cores = "1 thread, apart from BLAS"
    largest = 1e5  # beyond this it is the slowest by far

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        matrix = system.matrix.tocsc()
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.01,
            "options": {"SymmetricMode": True},
        }
        return timed(lambda: (splu(matrix, **options).solve(system.rhs), 1))


class SineTransform(Peer):
    name = "SciPy DST"
    cores = f"{CORES} workers"

    def applies(self, system: Assembled) -> bool:
        problem = system.problem
        plain = system.free.ndim == 2 and system.free[1:-1, 1:-1].all() and problem.wall_mask is None
        return bool(plain and problem.equation == "poisson" and np.ndim(problem.conductivity) == 0)

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        problem = system.problem

        def work() -> tuple[np.ndarray, int]:
            along_y, along_x = (
                problem.conductivity * (2 / h * np.sin(np.pi / 2 * np.arange(1, n - 1) / (n - 1))) ** 2
                for n, h in zip(problem.shape, problem.spacing, strict=True)
            )
            modes = fft.dstn(system.rhs.reshape(len(along_y), -1), type=1, workers=CORES)
            modes /= along_y[:, None] + along_x
            return fft.idstn(modes, type=1, workers=CORES, overwrite_x=True).ravel(), 1

        return timed(work)
