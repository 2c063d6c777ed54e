"""Whole solves on the Triton back end, against the CPU's. Run as a script, because Triton's interpreter must be
chosen before Triton is imported: device_suite.py DEVICE CASE...
"""

import sys

import numpy as np

from ugrid_core import ConvectionDiffusion, Helmholtz, Poisson, Solver
from ugrid_core.backends import check
from ugrid_core.backends.check import cases, check_backend
from ugrid_core.backends.cuda import TritonBackend
from ugrid_core.backends.reference.iterate import TorchIterate
from ugrid_protocol import gallery

# The back ends round the float32 cycle differently. On these cases that moves u by up to 2e-10 of its largest value,
# and a residual by up to 2e-4 of itself. Plain torch is as far from the CPU kernels: 3e-9 and 6e-4 at a GPU's sizes.
SOLUTION_TOLERANCE, RESIDUAL_TOLERANCE = 1e-8, 1e-2
EXTRA_WAITS = 2  # beside one for each iteration: the first residual, and the error estimate or u's range


def problem(case, shape):
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    fixed = np.hypot(y - 0.4, x) < 0.25
    keys = {"boundary_mask": fixed, "boundary_values": x.astype(np.float32), "rhs": y / 100, "rtol": 1e-6}
    walls = {"wall_mask": ((np.hypot(y + 0.5, x - 0.4) < 0.15) | (x == -1)) & ~fixed, "wall_flux": y / 10}
    return {
        "poisson": lambda: Poisson(**keys),
        "walls": lambda: Poisson(**keys, **walls, conductivity=np.where(x + y > 0, 3, 1)),
        "pores": lambda: Poisson(**keys, **walls, conductivity=np.where(x + y > 0, 1e3, 1)),
        "volume": lambda: gallery.problem("composite", size=(9, 10, 11), rtol=1e-4),
        "helmholtz": lambda: Helmholtz(**keys, **walls, k2=-0.01 * (1 + x)),
        "convection": lambda: ConvectionDiffusion(**keys, **walls, velocity_x=y / 2, velocity_y=-x / 3, beta=0.01),
        "fast flow": lambda: ConvectionDiffusion(**keys, velocity_x=40 * y, velocity_y=-30 * x, scheme="upwind"),
    }[case]()


def compare(device, case):
    shape = (131, 258) if device != "cpu" else (13, 18) if case == "fast flow" else (37, 42)
    waits, fetch = [], TorchIterate.fetch
    TorchIterate.fetch = lambda self, values: waits.append(self) or fetch(self, values)
    found = Solver(backend=TritonBackend(device)).solve(problem(case, shape))
    TorchIterate.fetch = fetch
    expected = Solver().solve(problem(case, shape))
    assert (found.backend, found.attempts) == ("numba" if case == "fast flow" else "triton", expected.attempts)
    assert np.allclose(found.residual_history, expected.residual_history, rtol=RESIDUAL_TOLERANCE, atol=0)
    assert np.abs(found.solution - expected.solution).max() < SOLUTION_TOLERANCE * np.abs(expected.solution).max()
    # A flow that may trap an error takes a second solve, on an iterate of its own, whose waits are not counted.
    assert sum(iterate is waits[0] for iterate in waits) <= found.iterations + EXTRA_WAITS
    print(case, found.attempts[0].strategy, found.iterations)


def speed_up_interpreter():
    """It patches triton.language anew on every call of a helper, and checks each integer sum for overflow."""
    import dataclasses

    from triton.runtime import interpreter

    interpreter.InterpretedFunction.__call__ = lambda self, *args, **kwargs: self.rewrite()(*args, **kwargs)
    builder = interpreter.interpreter_builder
    builder.options = dataclasses.replace(builder.options, sanitize_overflow=False)


if __name__ == "__main__":
    if sys.argv[1] == "cpu":
        import triton.language.core
        from triton.runtime.interpreter import _patch_lang

        speed_up_interpreter()
        _patch_lang(triton.language.sum.fn)
        check.cases = lambda: cases((37, 36), (7, 8, 9))  # the interpreter would take minutes over the full ones
    for name in sys.argv[2:]:
        if name == "start-up check":
            print(name, check_backend(TritonBackend(sys.argv[1])))
        else:
            compare(sys.argv[1], name)
