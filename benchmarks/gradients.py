"""What a gradient costs beside a solve, and eigenvalues beside SciPy's shift-invert LU."""

import time
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from ugrid_core import Poisson, linear_system, solve

from .problems import coordinates, smooth
from .report import seconds_of


def membrane(n: int) -> dict[str, float]:
    """The first six eigenvalues of the L in the square of side 2, both ways."""
    y, x = coordinates(n)
    problem = Poisson(boundary_mask=(x >= 0.5) & (y >= 0.5), spacing=2 / (n - 1))
    started = time.perf_counter()
    system = linear_system(problem)
    ours = eigsh(system.matrix, 6, sigma=0, OPinv=system.inverse, tol=1e-6, return_eigenvectors=False)
    between = time.perf_counter()
    theirs = eigsh(system.matrix.tocsc(), 6, sigma=0, tol=1e-6, return_eigenvectors=False)
    apart = float(np.abs(np.sort(ours) / np.sort(theirs) - 1).max())
    return {"ours": between - started, "LU": time.perf_counter() - between, "apart": apart}


def measure(n: int = 1025) -> dict[str, Any]:
    import torch

    from ugrid_core import autograd

    found = {}
    for name, spread in (("mild κ", 1), ("rough κ", 8)):
        kappa = np.exp(spread * smooth(np.random.default_rng(0), (n, n), 10))

        def both_ways(kappa: np.ndarray = kappa) -> None:
            leaf = torch.from_numpy(kappa).requires_grad_()
            autograd.solve("poisson", rhs=-1.0, conductivity=leaf, spacing=1 / n).square().sum().backward()

        def forward(kappa: np.ndarray = kappa) -> None:
            solve(Poisson(rhs=-1.0, conductivity=kappa, spacing=1 / n))

        found[name] = np.min(
            [[seconds_of(call, 1)[0] for call in (forward, both_ways)] for _ in range(7)], axis=0
        ).tolist()
    membrane(65)
    return {"gradients": found, "membrane": membrane(n)}


def summary(found: dict[str, Any]) -> str:
    modes = found["membrane"]
    lines = [
        f"With {name} at 1025², forward and backward take {both * 1e3:.0f} ms, or {both / one:.2f} plain solves."
        for name, (one, both) in found["gradients"].items()
    ]
    return "\n".join(lines) + (
        f"\nSix eigenvalues of the L-shaped membrane at 1025² take {modes['ours']:.1f} s, and "
        f"{modes['LU'] / modes['ours']:.1f} times that by LU. They agree to {modes['apart']:.0e}."
    )
