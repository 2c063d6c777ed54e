"""Random runs in time, against the matrix exponential and against laws.

Every size is in units of the run's tolerance. Over 3 with no warning is wrong in silence.
"""

import numpy as np

from ugrid_core import InvalidProblem, Result
from ugrid_core.solver import shared_solver
from ugrid_protocol import Problem

from ..judging import Judged, main
from ..laws.trial import Trial
from .exact import Exact, capacities, exact_run
from .problems import random_run

_DOUBTS = {"The error in time": "u", "The flows may be off": "flows", "The flux may be off": "flux"}


def tolerance(problem: Problem) -> float:
    return problem.time_tol or (1e-5 if problem.time_step else 1e-3)


def _with_outputs(seed: int, problem: Problem) -> Problem:
    """An odd seed asks for u alone, since the flows add solves that could hide an error."""
    if seed % 2:
        return problem.replace(outputs=["snapshots"])
    asked = Trial(seed, problem, 0).problem
    return asked.replace(outputs=["solution", "snapshots", "flows", *["flux"] * (seed % 4 == 0)])


def _against_exact(problem: Problem, result: Result, exact: Exact) -> dict[str, float]:
    allowed = max(tolerance(problem) * exact.span, 1e-12 * np.abs(exact.snapshots).max())
    if not exact.rounding * np.abs(exact.snapshots).max() <= 0.3 * allowed:
        return {}
    missed_by = np.abs(result.snapshots - exact.snapshots).max()
    sizes = {"u": missed_by and missed_by / allowed}
    if result.flow_history and exact.rounding < 1e-4 * tolerance(problem):
        missed_by = np.abs(result.flow_history["stored"] - exact.stored).max()
        sizes["flows: stored"] = missed_by and missed_by / _allowed_flow(problem, result)
    return sizes


def _heat(problem: Problem, result: Result) -> np.ndarray:
    """What each entry has taken up, at each time."""
    trial = Trial(0, problem, 0)
    return np.where(
        trial.nodes.free, capacities(problem) * trial.volumes() * (result.snapshots - problem.initial_values), 0
    )


def _allowed_flow(problem: Problem, result: Result) -> float:
    flows = np.abs([values for name, values in result.flow_history.items() if name != "stored"]).sum(axis=0).max()
    heat = _heat(problem, result).reshape(len(problem.times), -1)
    mean = np.abs(heat.sum(axis=1)).max() / problem.times[-1]
    return tolerance(problem) * max(flows, mean) + 1e-9 * np.abs(heat).sum(axis=1).max() / problem.times[-1]


def _heat_balances(problem: Problem) -> dict[str, float]:
    """With no matrix: in each fixed step, what the flows bring in is what the entries take up."""
    step = problem.times[-1] / 8
    stepped = problem.replace(times=np.arange(9) * step, time_step=step, outputs=["snapshots", "flows"], time_tol=None)
    if not (result := shared_solver("cpu").attempt(stepped)).converged or result.accuracy_warning:
        return {}
    brought = sum(np.array(values[1:]) for name, values in result.flow_history.items() if name != "stored")
    missed_by = np.abs(np.diff(_heat(stepped, result).reshape(9, -1).sum(axis=1)) / step - brought).max()
    return {"flows: heat taken up": missed_by and missed_by / _allowed_flow(stepped, result)}


def _against_tighter(problem: Problem, result: Result, span: float) -> dict[str, float]:
    """The outputs that the matrix does not give, against a run that is a thousand times as accurate."""
    tighter = shared_solver("cpu").attempt(problem.replace(time_tol=max(tolerance(problem) / 1000, 1e-10)))
    if not tighter.converged or tighter.accuracy_warning:
        return {}
    off = sum(np.abs(np.subtract(v, tighter.flow_history[k])) for k, v in result.flow_history.items() if k != "stored")
    sizes = {"flows: each": off.max() and off.max() / _allowed_flow(problem, tighter)}
    fluxes = [
        (getattr(result, f"flux_{name}") / h, getattr(tighter, f"flux_{name}") / h)
        for name, h in zip("xyz", problem.spacing[::-1], strict=False)
        if "flux" in problem.outputs
    ]
    if fluxes and (missed_by := max(np.abs(one - other).max() for one, other in fluxes)):
        sizes["flux"] = missed_by / tolerance(problem) / max(np.abs(other).max() for _, other in fluxes)
    # A probe beside a flux can lie far outside u's range.
    at = tighter.at(*np.transpose(problem.probes))
    missed_by = (
        np.nan_to_num(np.abs(result.probes[-1] - at)).max() + (np.isnan(at) != np.isnan(result.probes[-1])).any()
    )
    return sizes | {"u: probes": missed_by and missed_by / (tolerance(problem) * span + 1e-12 * np.nanmax(np.abs(at)))}


def judge(seed: int, largest: int) -> Judged:
    problem = _with_outputs(seed, random_run(seed, largest))
    try:
        result = shared_solver("cpu").attempt(problem)
    except InvalidProblem as error:
        return Judged(seed, f"refused for {error.key}", {})
    grows = any("doubles in every" in text for text in result.warnings)
    if not result.converged:
        return Judged(seed, f"failed: {result.stop_reason}" + ", and grows" * grows, {}, result.iterations)
    with np.errstate(all="ignore"):
        sizes = _against_exact(problem, result, exact := exact_run(problem))
        if result.flow_history:
            sizes |= _heat_balances(problem) if seed % 8 == 2 else _against_tighter(problem, result, exact.span)
    doubted = sorted({name for words, name in _DOUBTS.items() for text in result.warnings if words in text})
    outcome = (
        f"warned of {' and '.join(doubted)}" if doubted else "solved" if "u" in sizes else "solved, with no reference"
    )
    missed_by = np.abs(result.snapshots - exact.snapshots).max()
    estimate = result.error_estimate / missed_by if sizes.get("u", 0) > 1e-3 else None
    sizes = {name: size for name, size in sizes.items() if not ("u" in doubted or name.partition(":")[0] in doubted)}
    return Judged(seed, outcome + ", and grows" * grows, sizes, result.iterations, estimate)


if __name__ == "__main__":
    main("in_time.sweep", __doc__, judge)
