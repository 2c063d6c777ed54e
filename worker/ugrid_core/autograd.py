"""A solve as a differentiable function of torch tensors.

The backward pass is one solve with the transposed operator, on the same levels where the operator is symmetric. No
iteration is recorded, so memory does not grow with their number. This file is what torch sees of that; the two passes
are in inverse/adjoint.py.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ugrid_protocol import InputWarning, InvalidProblem
from ugrid_protocol.errors import require_extra
from ugrid_protocol.keys import CONDUCTIVITY_KEYS, DISTANCE_KEYS, FIELD_KEYS
from ugrid_protocol.sides import as_mapping

from .inverse.adjoint import Solved, solve_each
from .inverse.batches import Batch, find_batch
from .solver import shared_solver

torch = require_extra("torch", "worker", "ugrid_core.autograd")

_OTHER_RESULTS = ("outputs", "probes")  # keys that ask for more than the solution


@torch.compiler.disable
def solve(equation: str, *, batched: Sequence[str] | None = None, **keys: Any) -> Any:
    """The solution, with the device and the precision of the inputs. Raises NotConverged, forward or backward.

    The keys are a problem's. Any field, and any value within `sides`, may be a tensor that needs a gradient, and may
    have a leading batch dimension. `batched` lists the keys that have one, such as "rhs" or "sides.x-.value".

    Without `batched` the shapes decide, with an InputWarning where they are ambiguous. Arrays of three dimensions are
    then a volume, unless `shape`, `spacing` or an array of two says that they are a batch.

    >>> f = torch.full((33, 33), -1.0, requires_grad=True)
    >>> solve("poisson", rhs=f, spacing=1 / 32).mean().backward()
    >>> round(f.grad.sum().item(), 3)
    -0.033
    >>> solve("poisson", rhs=torch.ones(4, 9, 9), batched=["rhs"]).shape
    torch.Size([4, 9, 9])
    """
    for key in _OTHER_RESULTS:
        if key in keys:
            raise InvalidProblem(key, "is given, but only the solution is differentiable", "Leave it out.")
    if keys.get("times") is not None:
        fix = "Remove times for the steady state; or take backward Euler steps, each a differentiable helmholtz solve."
        raise InvalidProblem("times", "is given, but there are no gradients through time", fix)
    for key in (key for key in ("terminals", "contact_resistance") if keys.get(key) is not None):
        fix = "State fixed entries with boundary_mask, and a joint as a layer of poor conductor."
        raise InvalidProblem(key, "is given, but there are no gradients with it", fix)
    inputs = _flattened(keys)
    wanted = _wanted(inputs)
    batch = find_batch(inputs, batched)
    for doubt in batch.doubts:
        warnings.warn(doubt, InputWarning, stacklevel=3)  # past the decorator
    tensors = {key: value for key, value in inputs.items() if isinstance(value, torch.Tensor)}
    others = {key: value for key, value in inputs.items() if key not in tensors}
    call = _Call(others | {"equation": equation}, list(tensors), wanted, batch)
    solution, _ = _Solve.apply(call, *tensors.values())
    return solution


def _flattened(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With each value of a side under a key of its own."""
    if keys.get("sides") is None:
        return dict(keys)
    sides = as_mapping("sides", keys["sides"], '{"x-": {"value": 1}}')
    whole = {name: side for name, side in sides.items() if isinstance(side, Mapping) and side}
    parts = {f"sides.{name}.{part}": value for name, side in whole.items() for part, value in side.items()}
    return {**keys, "sides": {name: side for name, side in sides.items() if name not in whole}, **parts}


def _wanted(inputs: Mapping[str, Any]) -> list[str]:
    """The keys that need a gradient. Refuses those that cannot have one."""
    wanted = [key for key, value in inputs.items() if torch.is_grad_enabled() and _needs_gradient(value)]
    for key in wanted:
        differentiable = key.startswith("sides.") or (key in FIELD_KEYS and key not in DISTANCE_KEYS)
        differentiable &= not (key == "conductivity" and inputs.get("materials"))
        if not (differentiable and isinstance(inputs[key], torch.Tensor)):
            cause = "needs a gradient, but the solution is not differentiable in it"
            raise InvalidProblem(key, cause, "Detach it." if not differentiable else "Give it as one tensor.")
    return wanted


def _needs_gradient(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_needs_gradient, value.values() if isinstance(value, Mapping) else value))
    if not isinstance(value, torch.Tensor):
        return False
    # Each transform of torch.func wraps a tensor, and a wrapper does not tell whether what it holds needs a gradient.
    inner = torch.func.debug_unwrap(value, recurse=False)
    return value.requires_grad or (inner is not value and _needs_gradient(inner))


@dataclass
class _Call:
    """What one call of `solve` hands from the forward to the backward pass, apart from its tensors."""

    others: dict[str, Any]  # the inputs that are no tensors
    names: list[str]  # of the tensors, in their order
    wanted: list[str]
    batch: Batch
    passes: list[list[Solved]] = field(default_factory=list)  # one, or under vmap one for each slice


class _Solve(torch.autograd.Function):  # type: ignore[name-defined]
    """Gives the solution, and its place in `call.passes`. That is a tensor, so that vmap pairs it with its slice."""

    @staticmethod
    def forward(call: _Call, *tensors: Any) -> tuple[Any, Any]:
        inputs = call.others | dict(zip(call.names, tensors, strict=True))
        for key in call.wanted:
            if key in CONDUCTIVITY_KEYS and bool((inputs[key] == 0).any()):
                cause = "needs a gradient, but holds 0, which makes a wall and so is not differentiable"
                raise InvalidProblem(key, cause, "Use a small positive κ there, or put those nodes in wall_mask.")
        floats = [tensor for tensor in tensors if tensor.is_floating_point()]
        dtype = torch.float32 if floats and all(each.dtype != torch.float64 for each in floats) else torch.float64
        device = next((tensor.device for tensor in tensors if tensor.device.type != "cpu"), torch.device("cpu"))
        solver = shared_solver(str(device) if device.type == "cuda" else "cpu")
        members = (call.batch.member(inputs, index) for index in range(call.batch.size))
        solved: list[Solved] = []
        try:
            for each in solve_each(solver, members, call.wanted):
                solved.append(each)  # one by one, so that their number tells which has failed
        except InvalidProblem as error:
            if not call.batch.keys:
                raise
            raise InvalidProblem(
                error.key, f"{error.cause}, in problem {len(solved)} of the batch", error.fix
            ) from None
        call.passes.append(solved if call.wanted else [])
        # Shaped in NumPy, because torch would not let the caller change a view in place.
        grid = solved[0].solution.shape
        solutions = np.stack([each.solution for each in solved]).reshape(*call.batch.leading, *grid)
        return torch.from_numpy(solutions).to(device, dtype), torch.tensor(len(call.passes) - 1, device="cpu")

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], outputs: tuple[Any, Any]) -> None:
        context.call, *tensors = inputs
        context.save_for_backward(outputs[1], *tensors)

    @staticmethod
    @torch.compiler.disable  # for a compiled function that calls backward() itself
    def backward(context: Any, of_solution: Any, _: Any) -> tuple[Any, ...]:
        place, *tensors = context.saved_tensors  # first, so that torch refuses a graph that it has freed
        call = context.call
        wanted = tuple(name for name, needed in zip(call.names, context.needs_input_grad[1:], strict=True) if needed)
        found = dict(zip(wanted, _Adjoint.apply(call, frozenset(wanted), place, of_solution, *tensors), strict=True))
        # Torch frees only saved tensors, and the context lives as long as the loss does. Its own compiled functions
        # ask about retain_graph in this way; there is no public one.
        if not torch._C._autograd._get_current_graph_task_keep_graph():
            context.call = None
        return None, *map(found.get, call.names)

    @staticmethod
    def vmap(info: Any, dimensions: tuple[Any, ...], *arguments: Any) -> tuple[Any, Any]:
        return _slice_by_slice(_Solve, info.batch_size, dimensions, arguments)

    @staticmethod
    def jvp(context: Any, *_: Any) -> Any:
        raise _no_forward_mode()


class _Adjoint(torch.autograd.Function):  # type: ignore[name-defined]
    """The backward pass. As a function of its own it can be mapped, and can refuse to be differentiated."""

    @staticmethod
    def forward(call: _Call, wanted: frozenset[str], place: Any, of_solution: Any, *tensors: Any) -> tuple[Any, ...]:
        solved = call.passes[int(place)]
        directs = of_solution.detach().cpu().resolve_neg().numpy().reshape(len(solved), *solved[0].solution.shape)
        each = [
            one.gradients(direct, wanted) if np.isfinite(direct).all() else None
            for one, direct in zip(solved, directs, strict=True)
        ]
        return tuple(
            _gathered([None if one is None else one[name] for one in each], tensor, name in call.batch.keys)
            for name, tensor in zip(call.names, tensors, strict=True)
            if name in wanted
        )

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], outputs: tuple[Any, ...]) -> None:
        """Nothing is kept, because nothing is differentiated."""

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        fix = "Detach the gradient, or use finite differences of it."
        raise InvalidProblem("second derivatives", "of a solve are not supported", fix)

    @staticmethod
    def vmap(info: Any, dimensions: tuple[Any, ...], *arguments: Any) -> tuple[Any, Any]:
        return _slice_by_slice(_Adjoint, info.batch_size, dimensions, arguments)

    @staticmethod
    def jvp(context: Any, *_: Any) -> Any:
        raise _no_forward_mode()


def _gathered(parts: list[Any], tensor: Any, is_batched: bool) -> Any:
    """The gradient by a tensor, from that of each problem.

    A part is None where the gradient by the solution was not finite. It becomes NaN, as in torch's own functions,
    which is how a GradScaler learns that its scale is too large.
    """
    shape = tuple(tensor.shape[1:] if is_batched else tensor.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = [np.full(shape, math.nan) if part is None else part if shape else np.sum(part) for part in parts]
        total = np.stack(parts) if is_batched else sum(parts[1:], parts[0])
    return torch.from_numpy(np.asarray(total).reshape(tuple(tensor.shape))).to(tensor)


def _slice_by_slice(
    function: Any, count: int, dimensions: tuple[Any, ...], arguments: tuple[Any, ...]
) -> tuple[Any, Any]:
    """The rule for vmap: a function's stacked outputs, and the mapped dimension of each."""
    if not count:
        raise InvalidProblem("vmap", "runs over a dimension of size 0", "Give at least one problem.")
    pairs = list(zip(arguments, dimensions, strict=True))
    results = [
        function.apply(*(value if dimension is None else value.select(dimension, index) for value, dimension in pairs))
        for index in range(count)
    ]
    outputs = tuple(torch.stack(parts) for parts in zip(*results, strict=True))
    return outputs, (0,) * len(outputs)


def _no_forward_mode() -> InvalidProblem:
    fix = "Use reverse mode: backward(), or grad, vjp and jacrev of torch.func."
    return InvalidProblem("forward mode", "(jvp, jacfwd, hessian) is not supported by a solve", fix)
