"""Changes to how a problem is stated that change nothing in its answer."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ugrid_core import Result
from ugrid_protocol import parse_problem
from ugrid_protocol.grid import beside
from ugrid_protocol.keys import CONDUCTIVITY_KEYS, VELOCITY_KEYS, WALL_KEYS
from ugrid_protocol.sides import face_names

from .trial import Measure, Trial, doubted, measure, solved

Keys = dict[str, Any]


def _outputs(result: Result) -> Keys:
    arrays = {name: getattr(result, name) for name in result.arrays if name != "wall_mask"}
    return arrays | {"probes": result.probes, "flows": result.flows}


def _stated(trial: Trial) -> Keys:
    """The problem's keys, with each side under its own name."""
    keys = trial.problem.given()
    if trial.cells:
        keys["sides"] = dict(zip(face_names(len(trial.names)), trial.nodes.faces, strict=True))
    return keys | {"probes": np.array(keys["probes"])}


def _each(keys: Keys, change: Callable[[np.ndarray], np.ndarray]) -> Keys:
    """With every array on the grid changed."""
    return {k: change(v) if isinstance(v, np.ndarray) and k != "probes" else v for k, v in keys.items()}


def _each_side(keys: Keys, change: Callable[[str, str, Any], Any]) -> Keys:
    """`change` takes the side's name, the part's name and its values."""
    if keys.get("sides") is None:
        return keys
    sides = {
        name: side if isinstance(side, str) else {part: change(name, part, values) for part, values in side.items()}
        for name, side in keys["sides"].items()
    }
    return keys | {"sides": sides}


def _agree(trial: Trial, keys: Keys, back: Callable[[Keys], Keys]) -> Iterator[Measure]:
    """Compares the trial's outputs with those for `keys`, which `back` takes to the trial's own terms."""
    if trial.result:
        yield from agrees_with(trial, solved(parse_problem(keys)), back)


def agrees_with(trial: Trial, other: Result | None, back: Callable[[Keys], Keys] = dict) -> Iterator[Measure]:
    if not ((one := trial.result) and other):
        return
    ours, theirs, doubts = _outputs(one), back(_outputs(other)), doubted(one) | doubted(other)
    allowed = {output: 2 * trial.allowed(one, output) for output in ("solution", "flows", "flux")}  # both may be off
    if "solution" not in doubts:
        yield measure("solution", ours["solution"] - theirs["solution"], allowed["solution"])
        known = ~(np.isnan(ours["probes"]) & np.isnan(theirs["probes"]))
        # On a surface, u may lie well beyond the range of the entries.
        spread = np.ptp([*ours["probes"][known], *one.masked().compressed()[:1]] or [0])
        allowed["solution"] = max(allowed["solution"], trial.etol * spread)
        yield measure("probes", (ours["probes"] - theirs["probes"])[known], allowed["solution"])
    if "flows" not in doubts:
        yield measure("flows", [amount - theirs["flows"][name] for name, amount in one.flows.items()], allowed["flows"])
    for name in (name for name in ours if "flux" in name and "flux" not in doubts):
        axis = trial.names.index(name[-1])
        # About an axis, the tolerance holds for what passes through a face, of which the inner ones pass little.
        areas = trial.volumes(axis if name.startswith("face") else None)
        yield measure("flux", (ours[name] - theirs[name]) * areas / areas.max() / one.spacing[axis], allowed["flux"])


def unread_values(trial: Trial) -> Iterator[Measure]:
    """Whatever physics does not read may hold anything."""
    problem, nodes, keys = trial.problem, trial.nodes, _stated(trial)
    nothing = np.zeros(problem.shape, bool)
    wall = nothing if nodes.stated_wall is None else nodes.stated_wall
    conductor = nothing if problem.boundary_distance is None else problem.boundary_distance <= 0
    near = nodes.free | beside(nodes.free, nodes.periodic)
    unread = dict.fromkeys((problem.source_key, "k2", "beta", "initial_guess", *VELOCITY_KEYS), ~nodes.free)
    unread |= dict.fromkeys((*CONDUCTIVITY_KEYS, "alpha"), wall | conductor)
    unread |= dict.fromkeys(WALL_KEYS, nodes.free | ~near)
    unread["boundary_values"] = wall | (nodes.free & ~beside(conductor, nodes.periodic))
    junk = trial.rng.choice([np.nan, 1e30, 1e-30, 7.0])
    for key in unread.keys() & keys.keys():
        if key == "conductivity" and keys.get("materials"):
            keys[key] = np.where(unread[key], trial.rng.choice(np.unique(keys[key])), keys[key])
        elif np.shape(keys[key]) in ((), problem.shape) and np.any(keys[key]):
            keys[key] = np.where(unread[key], junk, np.asarray(keys[key], float))
    yield from _agree(trial, keys, lambda outputs: outputs)


def mirroring(trial: Trial) -> Iterator[Measure]:
    axis = 0 if trial.problem.axisymmetric else int(trial.rng.integers(len(trial.names)))
    name = trial.names[axis]

    def mirrored(values: Keys) -> Keys:
        values = _each(values, lambda array: np.flip(array, axis))
        return values | {
            key: -values[key] for key in values.keys() & {f"{k}_{name}" for k in ("velocity", "flux", "face_flux")}
        }

    def exchanged(sides: Keys) -> Keys:
        return sides | {f"{name}-": sides[f"{name}+"], f"{name}+": sides[f"{name}-"]}

    def along_side(side: str, _: str, values: Any) -> Any:
        others = trial.names.replace(side[0], "")
        return np.flip(values, others.index(name)) if np.ndim(values) and name in others else values

    keys = _each_side(mirrored(_stated(trial)), along_side)
    keys["probes"][:, -1 - axis] = trial.lengths[axis] - keys["probes"][:, -1 - axis]
    keys |= {"sides": exchanged(keys["sides"])} if trial.cells else {}
    yield from _agree(trial, keys, lambda outputs: mirrored(outputs) | {"flows": exchanged(outputs["flows"])})


def swapping_axes(trial: Trial) -> Iterator[Measure]:
    if trial.problem.axisymmetric:
        return
    order = list(range(len(trial.names)))
    one, other = trial.rng.choice(order, 2, replace=False)
    order[one], order[other] = other, one
    letters = {trial.names[axis]: trial.names[order[axis]] for axis in range(len(order))}

    def swapped(values: Keys) -> Keys:
        values = _each(values, lambda array: array.transpose(order))
        return {key[:-1] + letters.get(key[-1], key[-1]) if key[-2] == "_" else key: v for key, v in values.items()}

    def renamed(sides: Keys) -> Keys:
        return {letters[key[0]] + key[1] if key[-1] in "-+" else key: side for key, side in sides.items()}

    def along_side(side: str, _: str, values: Any) -> Any:
        axis = trial.names.index(side[0])
        return np.expand_dims(values, axis).transpose(order).squeeze(order[axis]) if np.ndim(values) else values

    keys = _each_side(swapped(_stated(trial)), along_side)
    keys |= {key: [keys[key][axis] for axis in order] for key in ("shape", "spacing")}
    keys["probes"] = keys["probes"][:, ::-1][:, order][:, ::-1]
    keys |= {"sides": renamed(keys["sides"])} if trial.cells else {}
    yield from _agree(trial, keys, lambda outputs: swapped(outputs) | {"flows": renamed(outputs["flows"])})


def changing_units(trial: Trial) -> Iterator[Measure]:
    """Of length, of κ and of u."""
    length, kappa, size = trial.rng.uniform(1, 10, 3) * 10.0 ** trial.rng.integers(-9, 10, 3)
    parts = {"value": size, "ambient": size, "flux": size * kappa / length, "h": kappa / length}
    factors = {key: parts[key.removeprefix("wall_")] for key in WALL_KEYS}
    factors |= dict.fromkeys(("spacing", "probes", "boundary_distance", "wall_distance"), length)
    factors |= dict.fromkeys((*CONDUCTIVITY_KEYS, "alpha"), kappa) | dict.fromkeys(VELOCITY_KEYS, kappa / length)
    factors |= dict.fromkeys(("k2", "beta"), kappa / length**2) | dict.fromkeys(
        ("rhs", "source"), size * kappa / length**2
    )
    factors |= dict.fromkeys(("boundary_values", "initial_guess"), size)
    keys = _each_side(_stated(trial), lambda _, part, values: values * parts[part])
    if keys.get("materials"):
        keys["materials"] = {label: value * kappa for label, value in keys["materials"].items()}
        del factors["conductivity"]
    keys |= {key: np.asarray(keys[key], float) * factors[key] for key in factors if keys.get(key) is not None}
    flow = parts["flux"] * length ** (len(trial.names) - 1 + trial.problem.axisymmetric)

    def back(outputs: Keys) -> Keys:
        flows = {name: amount / flow for name, amount in outputs.pop("flows").items()}
        return {key: v / (parts["flux"] if "flux" in key else size) for key, v in outputs.items()} | {"flows": flows}

    yield from _agree(trial, keys, back)


def extruding(trial: Trial) -> Iterator[Measure]:
    """A 2D problem, as a slab between two insulated or periodic sides; or for nodes, between two walls."""
    if len(trial.names) == 3 or trial.problem.axisymmetric:
        return
    keys, layers, h = (
        _stated(trial),
        int(trial.rng.integers(1, 4)),
        trial.problem.spacing[0] * trial.rng.uniform(0.5, 2),
    )
    if not trial.cells and any(keys.get(key) is not None for key in (*WALL_KEYS, "boundary_distance")):
        return  # these would hold on the slab's own walls too
    if keys.get("conductivity_x") is not None or keys.get("conductivity_y") is not None:
        strongest = max(np.max(keys.get(key, 0)) for key in ("conductivity_x", "conductivity_y"))
        keys["conductivity_z"] = np.where(trial.nodes.free | trial.nodes.fixed, strongest, 0)
    count = layers + 2 * (not trial.cells)

    def stacked(values: Any) -> Any:
        return np.repeat([values], count, 0) if np.ndim(values) else values

    keys = _each_side(_each(keys, stacked), lambda _, __, values: stacked(values))
    keys |= {"shape": (count, *keys["shape"]), "spacing": (h, *keys["spacing"])}
    heights = (trial.rng.random(len(keys["probes"])) * layers + 0.5 * (not trial.cells)) * h
    keys["probes"] = np.column_stack([keys["probes"], heights])
    if trial.cells:
        keys["sides"]["z"] = trial.rng.choice(["insulated", "periodic"]).item()
    else:
        lids = np.broadcast_to(np.isin(np.arange(count), (0, count - 1))[:, None, None], keys["shape"])
        keys |= {
            "wall_mask": lids | keys.get("wall_mask", False),
            "boundary_mask": ~lids & keys.get("boundary_mask", False),
        }

    def back(outputs: Keys) -> Keys:
        flows = {name: amount / (layers * h) for name, amount in outputs["flows"].items()}
        return _each(outputs, lambda array: array[count // 2]) | {"flows": flows}

    yield from _agree(trial, keys, back)
