"""Whole solves on the Triton back end, against the CPU's. Run as a script, because Triton's interpreter must be
chosen before Triton is imported: device_suite.py DEVICE CASE...
"""

import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
from triton.runtime import KernelInterface

from ugrid_core import ConvectionDiffusion, Helmholtz, Poisson, Solver
from ugrid_core.backends import check
from ugrid_core.backends.check import cases, check_backend
from ugrid_core.backends.cuda import TritonBackend
from ugrid_core.backends.reference.iterate import TorchIterate
from ugrid_protocol import gallery

# The back ends round the float32 cycle differently. On these cases that moves u by up to 2e-10 of its largest value,
# and a residual by up to 2e-4 of itself. Plain torch is as far from the CPU kernels: 3e-9 and 6e-4 at a GPU's sizes.
# With the grid cycle in float64, the two back ends agree on u to 1e-16.
SOLUTION_TOLERANCE, RESIDUAL_TOLERANCE = 1e-8, 1e-2
EXTRA_WAITS = 2  # beside one for each iteration: the first residual, and the error estimate or u's range

# Each case, and a kernel that shows it to have taken the path that it is there for.
KERNELS = {
    "poisson": "apply_inverse",
    "walls": "apply_inverse",
    "helmholtz": "apply_inverse",
    "convection": "apply_inverse",
    "long flow": "transposes",  # upwinded grid levels
    "fast flow": "on_grid",  # connected levels
    "pores": "on_grid",
    "volume": "on_grid",
}

# The interpreter's time goes with the number of tiles. "poisson" and the start-up check have them along both axes.
INTERPRETED_SHAPES = {"walls": (37, 34), "helmholtz": (34, 42), "convection": (37, 34), "long flow": (13, 122)}


def problem(case, shape):
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    fixed = np.hypot(y - 0.4, x) < 0.25
    keys = {"boundary_mask": fixed, "boundary_values": x.astype(np.float32), "rhs": y / 100, "rtol": 1e-6}
    walls = {"wall_mask": ((np.hypot(y + 0.5, x - 0.4) < 0.15) | (x == -1)) & ~fixed, "wall_flux": y / 10}
    # On a wider grid the same velocity is a stronger flow, which the line cycle would take off the device.
    slow = 42 / shape[1]
    upwind, channel = keys | {"scheme": "upwind"}, {"x": {"value": 0}, "y": "periodic"}
    return {
        "poisson": lambda: Poisson(**keys),
        "walls": lambda: Poisson(**keys, **walls, conductivity=np.where(x + y > 0, 3, 1)),
        "pores": lambda: Poisson(**keys, **walls, conductivity=np.where(x + y > 0, 1e3, 1)),
        "volume": lambda: gallery.problem("composite", size=(9, 10, 11), rtol=1e-4),
        "helmholtz": lambda: Helmholtz(**keys, **walls, k2=-0.01 * (1 + x)),
        "convection": lambda: ConvectionDiffusion(
            **keys, **walls, velocity_x=slow * y / 2, velocity_y=-slow * x / 3, beta=0.01
        ),
        "long flow": lambda: ConvectionDiffusion(**upwind, velocity_x=0.38 - y**2 / 30, velocity_y=-x / 5),
        "fast flow": lambda: ConvectionDiffusion(**upwind, velocity_x=40 + 10 * y, velocity_y=-30 * x, sides=channel),
        "eddy": lambda: ConvectionDiffusion(**upwind, velocity_x=40 * y, velocity_y=-30 * x),
    }[case]()


@contextmanager
def callers(cls, method):
    """Lists the object on which each call of a method is made."""
    seen, original = [], getattr(cls, method)
    with mock.patch.object(cls, method, lambda self, *args: seen.append(self) or original(self, *args)):
        yield seen


def solve_on(device, posed):
    """The result, the names of the kernels that were launched, and the iterate behind each wait for the device."""
    with callers(KernelInterface, "__getitem__") as kernels, callers(TorchIterate, "fetch") as waits:
        result = Solver(backend=TritonBackend(device)).solve(posed)
    return result, {kernel.fn.__name__ for kernel in kernels}, waits


def compare(device, case):
    # Levels are upwinded from a Péclet number of 40 over the grid, and stay on the device up to 0.4 in a cell.
    shape = (131, 258) if device != "cpu" else INTERPRETED_SHAPES.get(case, (37, 42))
    found, launched, waits = solve_on(device, problem(case, shape))
    expected = Solver().solve(problem(case, shape))
    assert (found.backend, found.attempts) == ("triton", expected.attempts)
    assert KERNELS[case] in launched, launched
    assert np.allclose(found.residual_history, expected.residual_history, rtol=RESIDUAL_TOLERANCE, atol=0)
    assert np.abs(found.solution - expected.solution).max() < SOLUTION_TOLERANCE * np.abs(expected.solution).max()
    # A flow that may trap an error takes a second solve, on an iterate of its own, whose waits are not counted.
    assert sum(iterate is waits[0] for iterate in waits) <= found.iterations + EXTRA_WAITS
    print(case, found.attempts[0].strategy, found.iterations)


def check_lines_run_on_the_host(device):
    """Triton has no line cycle, so this compares no kernels: the solve must leave the device alone, and be right."""
    eddy = problem("eddy", (37, 42))
    found, launched, waits = solve_on(device, eddy)
    assert [attempt.strategy.split()[0] for attempt in found.attempts] == ["line-relaxation"]
    assert (found.backend, found.device, launched, waits) == ("numba", "cpu", set(), [])
    exact = Solver().solve(eddy, method="direct").solution
    assert np.abs(found.solution - exact).max() < 1e-5 * np.abs(exact).max()
    print("lines on the host")


def check_prepared(device):
    """The source goes from a number to an array and to another, which changes the layout of the device's fields."""
    posed = problem("poisson", (12, 14)).replace(rhs=1.0, rtol=1e-3)
    on_device, on_host = (Solver(backend=each).prepare(posed) for each in (TritonBackend(device), "numba"))
    ramp = np.arange(14.0) * np.ones((12, 1))
    for keys in ({"rhs": ramp}, {"rhs": 1.01 * ramp, "boundary_values": 3.0, "resume": True}):
        found, expected = on_device.solve(**keys), on_host.solve(**keys)
        assert np.allclose(found.residual_history, expected.residual_history, rtol=RESIDUAL_TOLERANCE, atol=0)
        assert np.abs(found.solution - expected.solution).max() < 1e-6 * np.abs(expected.solution).max()
    print("prepared")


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
        elif name == "prepared":
            check_prepared(sys.argv[1])
        elif name == "lines on the host":
            check_lines_run_on_the_host(sys.argv[1])
        else:
            compare(sys.argv[1], name)
