"""A solve as a differentiable function of torch tensors.

The backward pass is one solve with the transposed operator, on the same levels where the operator is symmetric. No
iteration is recorded, so memory does not grow with their number.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem, parse_problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import require_extra
from ugrid_protocol.keys import CONDUCTIVITY_KEYS, DISTANCE_KEYS, FIELD_KEYS, MASK_KEYS
from ugrid_protocol.sides import as_mapping, deciding_names

from .inverse.kept import Kept, KeptLevels
from .inverse.sensitivity import Gradients
from .iteration.goal import error_tolerance
from .solver import shared_solver

torch = require_extra("torch", "worker", "ugrid_core.autograd")

_TINY = 2500  # nodes; LU is as quick there, and exact enough for finite differences
_SOURCES = ("rhs", "wall_flux", "wall_h", "k2", "beta")  # a change in which reaches a closed region with no source


def solve(equation: str, **keys: Any) -> Any:
    """The solution, with the device and the precision of the inputs. Raises NotConverged, forward or backward.

    The keys are a problem's. Any field, and any value within `sides`, may be a tensor that needs a gradient, and may
    have a leading batch dimension. Arrays of three dimensions are a volume, unless `shape`, `spacing` or an array of
    two says that they are a batch.

    >>> f = torch.full((33, 33), -1.0, requires_grad=True)
    >>> solve("poisson", rhs=f, spacing=1 / 32).mean().backward()
    >>> round(f.grad.sum().item(), 3)
    -0.033
    """
    if "outputs" in keys:
        raise InvalidProblem("outputs", "is given, but only the solution is differentiable", "Leave it out.")
    inputs = _flattened(keys)
    tensors = {key: value for key, value in inputs.items() if isinstance(value, torch.Tensor)}
    for key, value in inputs.items():
        differentiable = key.startswith("sides.") or (key in FIELD_KEYS and key not in DISTANCE_KEYS)
        differentiable &= not (key == "conductivity" and inputs.get("materials"))
        if _needs_gradient(value) and not (differentiable and key in tensors):
            cause = "needs a gradient, but the solution is not differentiable in it"
            raise InvalidProblem(key, cause, "Detach it." if not differentiable else "Give it as one tensor.")
        if key in CONDUCTIVITY_KEYS and _needs_gradient(value) and bool((value == 0).any()):
            cause = "needs a gradient, but holds 0, which makes a wall and so is not differentiable"
            raise InvalidProblem(key, cause, "Use a small positive κ there, or put those nodes in wall_mask.")
    return _Solve.apply(inputs | {"equation": equation}, list(tensors), *tensors.values())


def _needs_gradient(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_needs_gradient, value.values() if isinstance(value, Mapping) else value))
    return bool(torch.is_grad_enabled() and getattr(value, "requires_grad", False))


def _flattened(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With each value of a side under a key of its own."""
    if keys.get("sides") is None:
        return dict(keys)
    sides = as_mapping("sides", keys["sides"], '{"x-": {"value": 1}}')
    whole = {name: side for name, side in sides.items() if isinstance(side, Mapping) and side}
    parts = {f"sides.{name}.{part}": value for name, side in whole.items() for part, value in side.items()}
    return {**keys, "sides": {name: side for name, side in sides.items() if name not in whole}, **parts}


def _batched(inputs: Mapping[str, Any]) -> tuple[list[str], int | None]:
    """The keys that have a batch dimension, and its size."""
    shapes = {
        key: tuple(np.shape(value)) if not hasattr(value, "shape") else tuple(value.shape)
        for key, value in inputs.items()
        if key in (*FIELD_KEYS, *MASK_KEYS) or key.startswith("sides.")
    }
    grids = [shape for key, shape in shapes.items() if len(shape) > 1 and "." not in key]
    stated = [len(inputs[key]) for key in ("shape", "spacing") if np.ndim(inputs.get(key, 0))]
    axes = stated[0] if stated else min([3, *map(len, grids)])
    grid = tuple(inputs["shape"]) if inputs.get("shape") is not None else grids[0][-axes:] if grids else ()
    faces = [grid[:axis] + grid[axis + 1 :] for axis in range(len(grid))]
    found = {
        key: shape[0]
        for key, shape in shapes.items()
        if (
            len(shape) == axes or (len(shape) == 1 and shape not in faces)
            if "." in key
            else len(shape) in (1, axes + 1)
        )
    }
    for key, size in found.items():
        if size != (first := next(iter(found.items())))[1] or not size:
            raise InvalidProblem(
                key, f"is a batch of {size}, and {first[0]} one of {first[1]}", "Make them one size, above 0."
            )
    return list(found), next(iter(found.values()), None)


class _Solve(torch.autograd.Function):  # type: ignore[name-defined]
    @staticmethod
    def forward(context: Any, inputs: dict[str, Any], names: list[str], *tensors: Any) -> Any:
        floats = [tensor for tensor in tensors if tensor.is_floating_point()]
        dtype = torch.float32 if floats and all(each.dtype != torch.float64 for each in floats) else torch.float64
        device = next((tensor.device for tensor in tensors if tensor.device.type != "cpu"), torch.device("cpu"))
        wanted = [name for name, needed in zip(names, context.needs_input_grad[2:], strict=True) if needed]
        (batched, size), levels, solved = _batched(inputs), KeptLevels(), []
        for index in range(size or 1):
            problem = parse_problem(inputs | {key: inputs[key][index] for key in batched})
            if math.prod(problem.shape) <= _TINY and not inputs.keys() & {"method", "model"}:
                problem = problem.replace(method="direct")
            keep_idle = any(key in _SOURCES or key.endswith((".flux", ".h")) for key in wanted)
            kept = Kept(shared_solver(str(device) if device.type == "cuda" else "cpu"), problem, keep_idle, levels)
            solved.append((kept, kept.solve()))
        context.save_for_backward(*tensors)  # so that torch notices if one is changed in place
        context.state = names, wanted, batched, size, solved if wanted else []
        each = [torch.from_numpy(u[kept.system.grid.users]) for kept, u in solved]
        return (torch.stack(each) if size else each[0]).to(device, dtype, copy=not size).contiguous()

    @staticmethod
    def backward(context: Any, of_output: Any) -> Any:
        (names, wanted, batched, size, solved), tensors = context.state, context.saved_tensors
        directs = of_output.detach().cpu().numpy()
        each = [
            _gradients(kept, u, direct, wanted)
            for (kept, u), direct in zip(solved, directs if size else [directs], strict=True)
        ]
        found: list[Any] = []
        for name, tensor in zip(names, tensors, strict=True):
            if name not in wanted:
                found.append(None)
                continue
            shape = tensor.shape[name in batched :]
            parts = [torch.from_numpy(np.asarray(one[name] if shape else np.sum(one[name]))) for one in each]
            found.append((torch.stack(parts) if name in batched else sum(parts[1:], parts[0])).to(tensor))
        if torch.is_grad_enabled():
            found = [part if part is None else _Final.apply(part, of_output, *tensors) for part in found]
        return None, None, *found


def _gradients(kept: Kept, u: Array, direct: Array, wanted: list[str]) -> dict[str, Any]:
    """For one problem. A value that serves several sides gets the sum."""
    grid, source = kept.system.grid, np.zeros(u.shape)
    source[grid.users] = direct
    if not np.isfinite(direct).all():
        raise InvalidProblem("gradient", "of the loss by the solution is not finite", "Check the loss.")
    # A gradient by κ rests on differences across strong links, which the residual sees and the error does not.
    rtol = None if kept.problem.error_alone else 100 * kept.problem.rtol
    adjoint = kept.solve_for(source, (error_tolerance(kept.problem) or 1e-5) / 10, transpose=True, rtol=rtol)
    gradients = Gradients(kept.system, u, adjoint, wanted)
    found = {key: gradients.of(key, direct) for key in wanted if "." not in key}
    faces = deciding_names(kept.problem.sides or {}, len(u.shape), kept.problem.axisymmetric)
    for key in (key for key in wanted if "." in key):
        _, name, part = key.split(".")
        given = kept.problem.sides[name][part]
        decided = [f"sides.{face}.{part}" for face, decider in faces.items() if decider == name]
        parts: list[Any] = [gradients.found.get(each, 0.0) for each in decided]
        found[key] = sum((each if np.ndim(given) else np.sum(each) for each in parts), np.zeros(np.shape(given)))
    return found


class _Final(torch.autograd.Function):  # type: ignore[name-defined]
    """Passes a gradient on, and refuses to be differentiated, where torch would otherwise take it for a constant."""

    @staticmethod
    def forward(context: Any, gradient: Any, *sources: Any) -> Any:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        raise InvalidProblem(
            "second derivatives",
            "of a solve are not supported",
            "Detach the gradient, or use finite differences of it.",
        )
