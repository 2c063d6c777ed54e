"""What was asked to enter does enter, what enters leaves, and diffusion makes no new extreme."""

from collections.abc import Iterator

import numpy as np

from ugrid_core import Result
from ugrid_protocol.grid import along, beside
from ugrid_protocol.sides import face_names

from .trial import Measure, Trial, doubted, measure, solved


def _made(trial: Trial, result: Result) -> np.ndarray:
    """What the source and the reaction add in each free entry."""
    density = trial.field("source") + trial.field("rhs") * (1 if trial.flowing else -1)
    density = density + (trial.field("k2") - trial.field("beta")) * result.solution
    return np.where(trial.nodes.free, density * trial.volumes(), 0)


def _velocities(trial: Trial) -> list[np.ndarray]:
    return [np.asarray(getattr(trial.problem, f"velocity_{name}", 0.0), float) for name in trial.names]


def _on_faces(trial: Trial) -> bool:
    return any(velocity.shape not in ((), trial.problem.shape) for velocity in _velocities(trial))


def _rounding(trial: Trial, result: Result) -> float:
    """Of the sum of the sources. It includes what the solver says that it removed to balance a closed region."""
    gross = ((np.abs(trial.field("source")) + np.abs(trial.field("rhs"))) * trial.volumes())[trial.nodes.free].sum()
    gross += np.abs(_made(trial, result)).sum() + sum(map(abs, result.flows.values()))
    removed = 1e-5 * any("imbalance" in text for text in result.warnings)
    return (removed + 1e-11) * gross + trial.carried_rounding(result)


def what_was_asked_enters(trial: Trial) -> Iterator[Measure]:
    if not (result := trial.result) or not trial.nodes.free.any():
        return
    problem, nodes, made = trial.problem, trial.nodes, _made(trial, result)
    if not trial.flowing or _on_faces(trial):
        yield measure("flows", result.flows["source"] - made.sum(), _rounding(trial, result))
    elif "conservation" not in doubted(result) and not any(nodes.periodic):
        # A defect of up to 1% of all that passes may go without a warning.
        passing = np.abs(made).sum() + _through_boundary(trial, result)
        yield measure("flows", result.flows["source"] - made.sum(), 1e-3 * passing + _rounding(trial, result))

    for face, (name, side) in enumerate(zip(face_names(len(problem.shape)), nodes.faces, strict=False)):
        edge, velocity = along(face // 2, -(face % 2)), _velocities(trial)[face // 2]
        crossed = np.any(velocity[edge] if velocity.ndim else velocity)
        if (side == "insulated" or "flux" in side) and not crossed:
            asked = (0 if side == "insulated" else side["flux"]) * trial.volumes(face // 2)[edge] * nodes.free[edge]
            yield measure("flows", result.flows[name] - asked.sum(), 1e-12 * np.abs(asked).sum())

    # On the outer ring, a wall may be an outlet.
    solid = nodes.wall is not None and (trial.cells or not trial.flowing or not (nodes.wall & _ring(trial)).any())
    if solid and problem.wall_distance is None and not trial.field("wall_h").any():
        asked = np.concatenate([*_wall_faces(trial)])
        yield measure("flows", result.flows["walls"] - asked.sum(), 1e-12 * np.abs(asked).sum())


def _ring(trial: Trial) -> np.ndarray:
    ring = np.ones(trial.problem.shape, bool)
    ring[(slice(1, -1),) * ring.ndim] = False
    return ring


def _wall_faces(trial: Trial) -> Iterator[np.ndarray]:
    """What `wall_flux` puts in through each face between a free entry and a wall."""
    nodes = trial.nodes
    for axis in range(len(nodes.shape)):
        for step, own_faces in ((1, slice(1, None)), (-1, slice(None, -1))):
            facing = nodes.free & np.roll(nodes.wall, -step, axis)
            facing[along(axis, -(step > 0))] &= nodes.periodic[axis]
            yield (np.roll(trial.field("wall_flux"), -step, axis) * trial.volumes(axis)[along(axis, own_faces)])[facing]


def _through_boundary(trial: Trial, result: Result) -> float:
    """At least all that diffuses or is carried through the boundary."""
    rim, total = trial.nodes.free & (beside(~trial.nodes.free) | _ring(trial)), 0.0
    for name, velocity, h in zip(trial.names, _velocities(trial), result.spacing, strict=True):
        density = np.abs(getattr(result, f"flux_{name}")) + np.abs(velocity) * np.ptp(result.masked().compressed())
        total += 4 * (density * trial.volumes() / h)[rim].sum()
    return total


def what_enters_leaves(trial: Trial) -> Iterator[Measure]:
    """For the whole domain; and without flow, for each cell and each side, from the flux on its faces."""
    if not (result := trial.result):
        return
    made, doubts = _made(trial, result), doubted(result)
    if "flows" not in doubts:
        yield measure("flows", sum(result.flows.values()), trial.allowed(result, "flows") + _rounding(trial, result))
    if trial.flowing or not trial.cells or "flux" in doubts:
        return
    left = made
    for axis, name in enumerate(trial.names):
        passing = getattr(result, f"face_flux_{name}") * trial.volumes(axis)
        left = left - np.diff(passing, axis=axis)
        for end, sign, side in ((0, 1, "-"), (-1, -1, "+")) if not trial.nodes.periodic[axis] else ():
            through = sign * passing[along(axis, end)]
            yield measure("flux", result.flows[name + side] - through.sum(), 1e-12 * np.abs(through).sum())
    faces = 2 * made.ndim  # each of which may be off by the tolerance
    allowed = faces * trial.allowed(result, "flux") * trial.volumes().max() + _rounding(trial, result) / made.size
    yield measure("flux", left[trial.nodes.free], allowed)


def no_new_extreme(trial: Trial) -> Iterator[Measure]:
    """With no source, u stays between the values that drive it. That holds for diffusion, and for upwind flow."""
    problem, nodes = trial.problem, trial.nodes
    changes = {"source": 0.0, "wall_flux": 0.0, "outputs": ["solution"]}
    changes |= {"beta": 0.0, "scheme": "upwind"} if trial.flowing else {"k2": 0.0} if hasattr(problem, "k2") else {}
    if _on_faces(trial) and not _is_solenoidal(trial):
        return
    drivers = [trial.field("boundary_values")[nodes.fixed | (problem.boundary_distance is not None)]]
    if nodes.wall is not None:
        drivers.append(trial.field("wall_ambient")[nodes.wall & (trial.field("wall_h") > 0)])
    if trial.cells:
        changes["sides"] = {name: "insulated" if "flux" in side else side for name, side in problem.sides.items()}
        given = [side for side in changes["sides"].values() if isinstance(side, dict)]
        drivers += [np.ravel(side.get("value", side.get("ambient"))) for side in given]
    values, result = np.concatenate(drivers), solved(problem.replace(**changes))
    if not (values.size and result) or "solution" in doubted(result):
        return
    # A value that is given as an array goes on in a straight line for the half cell to its side's end, or to a contour.
    is_extended = problem.boundary_distance is not None or any("." in key for key in problem.arrays())
    low, high = values.min(), values.max()
    for output, u in (("solution", result.solution), ("probes", result.probes[~np.isnan(result.probes)])):
        u = u[u != 0]  # as it is in walls and closed regions
        slack = (high - low) / 2 * (output == "probes" and is_extended)
        if output == "probes" and _has_open_border(trial, result):
            low, high = min(low, 0), max(high, 0)
        beyond = np.maximum(np.maximum(low - slack - u, u - high - slack), 0)
        yield measure(output, beyond, trial.allowed(result, "solution"))


def _has_open_border(trial: Trial, result: Result) -> bool:
    """Whether a closed region may touch other free entries, across a κ that is 0 along one axis only.

    It has no driver. Its u is 0 by a convention that the result warns of, and a point on the border lies in between.
    """
    per_axis = any(getattr(trial.problem, f"conductivity_{name}", None) is not None for name in trial.names)
    return per_axis and any("leaves a constant open" in text for text in result.warnings)


def _is_solenoidal(trial: Trial) -> bool:
    velocities = _velocities(trial)
    if any(velocity.shape == trial.problem.shape for velocity in velocities):
        return False
    passing = [velocity * trial.volumes(axis) for axis, velocity in enumerate(velocities)]
    spreading = sum(np.diff(each, axis=axis) for axis, each in enumerate(passing))
    return np.abs(spreading).max() <= 1e-12 * max(np.abs(each).max() for each in passing)
