"""Puts into words what was read, so that a misread file shows before the answer does; and what was found."""

import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ugrid_protocol import Problem, Result, Stokes, Transport
from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import axis_names, times
from ugrid_protocol.materials import Materials, sample_of, spans
from ugrid_protocol.nodes import Nodes
from ugrid_protocol.permeability import permeabilities_of

if TYPE_CHECKING:
    from ugrid_client.files.loaded import Loaded

_MOST_LINES, _MOST_COLUMNS = 12, 8
DARCY = 9.869233e-13  # m²


def say(text: str) -> None:
    print(text, file=sys.stderr)


def summarise(problem: Problem, read: "dict[str, Loaded]") -> None:
    nodes, total = (
        Nodes(problem.model_copy(update={"wall_mask": ~problem.pores}) if isinstance(problem, Stokes) else problem),
        math.prod(problem.shape),
    )
    free, wall = np.count_nonzero(nodes.free), 0 if nodes.wall is None else np.count_nonzero(nodes.wall)
    steps = " × ".join(f"{h:g}" for h in (problem.spacing if len(set(problem.spacing)) > 1 else problem.spacing[:1]))
    say(
        f"Grid: {times(problem.shape)} {'cells' if nodes.cells else 'nodes'} of spacing {steps}; "
        f"{total - free - wall:,} fixed, {wall:,} wall and {free:,} free."
    )
    for key, values in problem.arrays().items():
        loaded, materials = read.get(key), getattr(problem, "materials", None) if key == "conductivity" else None
        held = _terminals(values) if key == "terminals" else _labels(values, materials) if materials else _range(values)
        facts = [held, *(loaded.notes if loaded else ())]
        if loaded and loaded.spacing:
            facts.append(
                f"the file's spacing is {' × '.join(f'{h:g}' for h in loaded.spacing)} {loaded.unit or ''}".strip()
            )
        if loaded and loaded.colours:
            facts.append(", ".join(f"label {label} is {colour}" for label, colour in [*loaded.colours.items()][:8]))
        say(f"  {key}: {'; '.join(facts)}.")
    if problem.times:
        _summarise_time(problem)
    for key, loaded in read.items():
        for warning in loaded.warnings:
            say(f"warning: {key}: {warning}.")


def _summarise_time(problem: Problem) -> None:
    first, last, courses = problem.times[0], problem.times[-1], list((problem.schedule or {}).items())
    say(f"Times: {len(problem.times):,}, from {first:g} to {last:g}." if first < last else f"Time: {last:g}.")
    for name, course in courses[:_MOST_LINES]:
        when, factors = course["times"], np.array(course["factors"])
        say(f"  schedule.{name}: {len(when):,} points from t = {when[0]:g} to {when[-1]:g}; factors {_range(factors)}.")
    if len(courses) > _MOST_LINES:
        say(f"  … and {len(courses) - _MOST_LINES:,} more drivers.")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def history_table(result: Result) -> str:
    """Some of the times and columns, with the last time. Flows that are always 0 are left out."""
    columns = [(name, values) for name, values in result.history().items() if name[0] != "f" or values.any()]
    count = len(columns[0][1])
    rows = sorted({*range(0, count, math.ceil(count / _MOST_LINES)), count - 1})
    cells = [[name, *(f"{values[row]:.6g}" for row in rows)] for name, values in columns[:_MOST_COLUMNS]]
    lines = [aligned(list(zip(*cells, strict=True)))]
    if len(rows) < count or len(cells) < len(columns):
        lines.append(f"That is a part. --history FILE.csv writes all {count:,} times and {len(columns):,} columns.")
    return "\n".join(lines)


def _range(values: Array) -> str:
    if values.dtype == np.bool_:
        return f"{np.count_nonzero(values):,} true"
    missing = np.count_nonzero(np.isnan(values))
    known = f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}" if missing < values.size else "no value"
    return known + f", with {missing:,} NaN" * bool(missing)


def _terminals(labels: Array) -> str:
    found, counts = np.unique(labels[labels != 0], return_counts=True)
    some = ", ".join(f"{label} ({count:,})" for label, count in zip(found[:8], counts, strict=False))
    return f"{len(found):,}, with these labels and numbers of entries: {some}{', …' * (len(found) > 8)}"


def _labels(labels: Array, materials: Materials) -> str:
    counts = {span: np.count_nonzero(span.holds(labels)) for span in spans(materials)}
    parts = [f"label {span.name} has κ = {span.kappa:g} in {count / labels.size:.1%}" for span, count in counts.items()]
    if rest := labels.size - sum(counts.values()):
        others = [str(label) for label in sample_of(labels) if not any(span.holds(label) for span in counts)]
        named = f" ({', '.join(others[:8])}{', …' * (len(others) > 8)})" * bool(others)
        parts.append(f"the labels not listed{named} insulate, in {rest / labels.size:.1%}")
    return "; ".join(parts)


def _error(share: float) -> str:
    return f"relative error about {share:.0e}" if share else "estimated error 0"


def in_words(result: Result) -> str:
    """The figures of the output `transport`."""
    found = Transport.of(result)
    name = axis_names(len(result.shape))[found.axis]
    start = f"Along axis {found.axis} ({name}): volume fraction {found.volume_fraction:.6g}"
    if not found.percolates:
        return f"{start}; nothing passes, so the effective conductivity is 0 and the tortuosity infinite."
    return (
        f"{start}, effective conductivity {found.effective_conductivity:.5g}, "
        f"tortuosity {found.tortuosity:.5g} ({_error(found.error)})."
    )


def flows_in_words(
    result: Result, unit: str | None = None, metres: float | None = None, diffusion: Sequence[Result] = ()
) -> str:
    """The figures of a Stokes problem. `diffusion` has a result of `transport` for each of its axes, or none."""
    found, names, lines = permeabilities_of(result), axis_names(len(result.shape)), []
    for index, each in enumerate(found):
        size = f"{each.permeability:.4g}{f' {unit}²' if unit else ''}"
        if metres:
            size += f" = {each.permeability * metres**2 / DARCY:.4g} darcy"
        facts = [f"permeability {size} ({_error(each.error)})"]
        if not each.percolates:
            facts = ["nothing passes, so the permeability is 0"]
        facts += [f"tortuosity {Transport.of(other).tortuosity:.5g}" for other in diffusion[index : index + 1]]
        lines.append(f"Along axis {each.axis} ({names[each.axis]}): porosity {each.porosity:.6g}, {', '.join(facts)}.")
    if (tensor := found[0].tensor) is not None:
        rows = ([name, *(f"{value:.4g}" for value in row)] for name, row in zip(names, tensor, strict=True))
        lines.append(aligned([["tensor", *names], *rows]))
    return "\n".join(lines)
