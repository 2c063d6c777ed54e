"""What gradients must add up to, by Euler's theorem on homogeneous functions."""

import warnings
from collections.abc import Iterator

import numpy as np

from ugrid_core import AccuracyWarning, InvalidProblem, NotConverged
from ugrid_protocol.keys import CONDUCTIVITY_KEYS, DISTANCE_KEYS, FIELD_KEYS, VELOCITY_KEYS

from .trial import Measure, Trial, doubted, measure

# u is linear in the drivers together. Multiplying all the rates by one number multiplies both sides of the equation.
_DRIVERS = ("rhs", "source", "boundary_values", "flux", "ambient", "value")
_RATES = ("rhs", "source", "flux", "h", "k2", "beta", "alpha", *CONDUCTIVITY_KEYS, *VELOCITY_KEYS)


def _part(key: str) -> str:
    return key.rpartition(".")[2].removeprefix("wall_")


def scaling(trial: Trial) -> Iterator[Measure]:
    """For a loss that is linear in u, Σ x·∂loss/∂x is the loss over the drivers, and 0 over the rates."""
    import torch

    from ugrid_core.autograd import solve

    if not (result := trial.result) or "solution" in doubted(result):
        return
    keys = {key: value for key, value in trial.problem.given().items() if key not in ("outputs", "probes")}
    tensors = {}

    def tracked(key: str, values: object) -> object:
        tensors[key] = torch.tensor(np.array(values, float), requires_grad=True)
        return tensors[key]

    for key in keys.keys() & set(FIELD_KEYS) - {*DISTANCE_KEYS, "initial_guess"}:
        # κ has no gradient where it holds labels or a 0.
        if not (key in CONDUCTIVITY_KEYS and (keys.get("materials") or not np.all(keys[key]))):
            keys[key] = tracked(key, keys[key])
    if trial.cells:
        keys["sides"] = {
            name: side if isinstance(side, str) else {part: tracked(f"{name}.{part}", v) for part, v in side.items()}
            for name, side in keys["sides"].items()
        }
    weights = trial.rng.uniform(0.5, 1.5, trial.problem.shape)
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", "The residual is small", AccuracyWarning)
            loss = (solve(**keys, batched=[]) * torch.from_numpy(weights)).sum()
            loss.backward()
    except (NotConverged, InvalidProblem, AccuracyWarning):
        return
    terms = {key: (tensor.detach() * tensor.grad).numpy() for key, tensor in tensors.items()}
    error_of_u = weights.sum() * trial.allowed(result, "solution")
    for group, total in ((_DRIVERS, loss.item()), (_RATES, 0.0)):
        if all(key in terms for key in keys.keys() & set(group)):
            parts = [values for key, values in terms.items() if _part(key) in group]
            allowed = trial.etol * sum(np.abs(values).sum() for values in parts) + error_of_u
            yield measure("gradients", sum(values.sum() for values in parts) - total, allowed)
