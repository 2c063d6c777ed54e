"""Set-up plus solve, beside the peers. Every answer's residual is checked with an independent matrix."""

import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ugrid_client.files import load_folder
from ugrid_core import NotConverged, Solver
from ugrid_protocol import Problem, gallery

from .assembly import Assembled, assemble
from .peers import CORES, Peer, Timed
from .peers.base import timed
from .report import geometric_mean, table

TOLERANCES = (1e-4, 1e-8)
REPEATS = 3
US = "ugrid"
# Above 1025² the peers take minutes a case, so unless asked, only these run there.
LARGE_CASES = {"poisson": ("cat", "poisson_square"), "helmholtz": ("cat",), "convection_diffusion": ("cat",)}

Row = dict[str, Any]
Case = tuple[str, str, Problem]  # where it comes from, its name, itself


class Ours(Peer):
    name = US
    cores = f"{CORES} threads"

    def __init__(self) -> None:
        self.solver = Solver(cache_bytes=0)

    def solve(self, system: Assembled, tolerance: float) -> Timed:
        problem = system.problem.replace(rtol=tolerance, atol=0)

        def work() -> tuple[Any, int]:
            try:
                result = self.solver.solve(problem)
            except NotConverged as missed:
                result = missed.result
            return result.solution, result.iterations

        run = timed(work)
        return run._replace(solution=run.solution[system.free])


def cases(sizes: list[int], equations: list[str], folder: Path | None, everything: bool) -> Iterator[Case]:
    for name, problem in (load_folder(folder) if folder else {}).items():
        yield "folder", name, problem
    for size, equation in itertools.product(sizes, equations):
        for name in gallery.NAMES if size <= 1025 or everything else LARGE_CASES[equation]:
            yield "gallery", name, gallery.problem(name, equation, size)


def measure(selection: Iterable[Case], peers: list[Peer]) -> list[Row]:
    """The best of three runs (two for hypre on large grids). A peer twice as slow as the fastest runs once."""
    rows, ours = [], Ours()
    ours.solver.solve(gallery.problem("cat"))  # compiles
    for source, name, problem in selection:
        system = assemble(problem)
        found: dict[float, dict[str, Any]] = {tolerance: {} for tolerance in TOLERANCES}

        def run(solver: Peer, repeats: int, system: Assembled = system, found: Any = found) -> None:
            time.sleep(0.05)  # lets the previous solver's threads stop spinning
            tolerances = [*TOLERANCES] * repeats
            for tolerance, outcome in zip(tolerances, solver.run(system, tolerances), strict=True):
                residual = system.residual(outcome.solution)
                entry = {"seconds": outcome.seconds, "iterations": outcome.iterations, "residual": residual}
                entry["valid"] = bool(residual <= 1.01 * tolerance)
                best = found[tolerance].setdefault(solver.name, entry)
                if (not entry["valid"], entry["seconds"]) < (not best["valid"], best["seconds"]):
                    found[tolerance][solver.name] = entry

        large = system.free.size > 2e6
        rivals = [peer for peer in peers if peer.applies(system)]
        for peer in rivals:
            run(peer, (2 if large else REPEATS) if peer.repeats_in_one_process else 1)
        for peer in rivals:
            close = any(f[peer.name]["seconds"] < 2 * min(e["seconds"] for e in f.values()) for f in found.values())
            if close and not peer.repeats_in_one_process:
                run(peer, REPEATS - 1)
        run(ours, REPEATS)
        about = {"source": source, "case": name, "equation": problem.equation, "shape": problem.shape}
        rows += [about | {"tolerance": tolerance, "solvers": found[tolerance]} for tolerance in TOLERANCES]
        ratios = (f"{speedup(row):.1f}×" for row in rows[-len(TOLERANCES) :])
        print(f"{problem.equation} {problem.shape} {name}:", *ratios, flush=True)
    return rows


def fastest_peer(row: Row) -> str | None:
    """Of the general solvers. The sine transform takes only the plain square, and has a column of its own."""
    valid = {name: e["seconds"] for name, e in row["solvers"].items() if e["valid"] and name not in (US, "SciPy DST")}
    return min(valid, key=valid.__getitem__, default=None)


def speedup(row: Row, peer: str | None = None) -> float:
    """Over a peer, or over the fastest that reached the tolerance. NaN if either side did not."""
    solvers = row["solvers"]
    theirs = solvers.get(peer or fastest_peer(row))
    if not (theirs and theirs["valid"] and solvers[US]["valid"]):
        return float("nan")
    return theirs["seconds"] / solvers[US]["seconds"]


def _size(row: Row) -> str:
    rows, columns = row["shape"]
    return f"{rows}²" if rows == columns else f"{rows}×{columns}"


def _mean(ratios: Iterable[float]) -> str:
    known = [ratio for ratio in ratios if ratio == ratio]
    return f"{geometric_mean(known):.1f}" if known else "–"


def summary(rows: list[Row]) -> str:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in sorted(rows, key=lambda row: (row["equation"] != "poisson", row["equation"], row["shape"])):
        groups.setdefault((row["equation"], _size(row), row["source"], f"{row['tolerance']:.0e}"), []).append(row)
    lines = []
    for key, group in groups.items():
        ours = [row["solvers"][US] for row in group]
        counts = sorted(entry["iterations"] for entry in ours)
        lines.append(
            [
                *key,
                len(group),
                f"{geometric_mean(entry['seconds'] for entry in ours) * 1e3:.1f}",
                counts[0] if counts[0] == counts[-1] else f"{counts[0]}–{counts[-1]}",
                f"**{_mean(map(speedup, group))}**",
                _mean([min(map(speedup, group))]),
                *(
                    _mean(speedup(row, peer) for row in group)
                    for peer in ("hypre", "AMGCL", "PyAMG", "SciPy LU", "SciPy DST")
                ),
            ]
        )
    heading = [
        "equation",
        "grid",
        "from",
        "rtol",
        "cases",
        "our ms",
        "iterations",
        "fastest peer",
        "worst case",
    ]
    return table([*heading, "hypre", "AMGCL", "PyAMG", "LU", "DST"], lines)


def details(rows: list[Row]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row["solvers"]))

    def cell(entry: dict[str, Any] | None) -> str:
        return (
            f"{entry['seconds'] * 1e3:.1f} ({entry['iterations']}){'' if entry['valid'] else ' missed'}"
            if entry
            else ""
        )

    lines = (
        [r["equation"], _size(r), r["case"], f"{r['tolerance']:.0e}", f"{speedup(r):.1f}"]
        + [cell(r["solvers"].get(name)) for name in names]
        for r in rows
    )
    return table(["equation", "grid", "case", "rtol", "ratio", *(f"{name} ms (iterations)" for name in names)], lines)


def scaling(rows: list[Row]) -> str:
    """Cases that ran at several sizes, to 1e-8."""
    series: dict[tuple[str, str], dict[int, str]] = {}
    for row in rows:
        if row["source"] == "gallery" and row["tolerance"] == TOLERANCES[-1]:
            ours, n = row["solvers"][US], row["shape"][0]
            text = f"{ours['seconds'] / n**2 * 1e9:.0f} ns ({ours['iterations']})"
            series.setdefault((row["equation"], row["case"]), {})[n] = text
    sizes = sorted({n for found in series.values() for n in found})
    lines = ([*key, *(found[n] for n in sizes)] for key, found in series.items() if len(found) == len(sizes))
    return table(["equation", "case", *(f"{n}²" for n in sizes)], lines)


def plot(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    shown = [row for row in rows if row["source"] == "gallery" and row["tolerance"] == TOLERANCES[-1]] or rows
    equations = list(dict.fromkeys(row["equation"] for row in shown))
    names = [US, *dict.fromkeys(name for row in shown for name in row["solvers"] if name != US)]
    figure = Figure(figsize=(3.8 * len(equations) + 1.2, 3.8), layout="constrained")
    for axes, equation in zip(
        figure.subplots(1, len(equations), sharey=True, squeeze=False)[0], equations, strict=True
    ):
        group = [row for row in shown if row["equation"] == equation]
        sizes = sorted({row["shape"][0] for row in group})
        for index, name in enumerate(names):
            valid = [row for row in group if row["solvers"].get(name, {}).get("valid")]
            x = [row["shape"][0] * 1.06 ** (index - len(names) / 2) for row in valid]
            axes.scatter(x, [row["solvers"][name]["seconds"] * 1e3 for row in valid], s=14, alpha=0.75, label=name)
        axes.set(xscale="log", yscale="log", title=equation.replace("_", "-"), xlabel="nodes a side")
        axes.set_xticks(sizes, map(str, sizes))
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.grid(axis="y", alpha=0.3)
    figure.axes[0].set_ylabel("ms to 1e-8, one dot a case")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
