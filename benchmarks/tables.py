"""The race against the peers, as tables and a picture."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ugrid_protocol.grid import times

from .report import geometric_mean, table
from .versus import US, Row, speedup


def _size(row: Row) -> str:
    shape = row["shape"]
    return f"{shape[0]}{'²³'[len(shape) - 2]}" if len(set(shape)) == 1 else times(shape)


def _mean(ratios: Iterable[float]) -> str:
    """A case that we fail makes it 0."""
    known = [ratio for ratio in ratios if ratio == ratio]
    return f"{min(known) and geometric_mean(known):.1f}" if known else "–"


def _solvers(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys([US, *(name for row in rows for name in row["solvers"])]))


def _against(group: list[Row], peer: str) -> str:
    failed = sum(not row["solvers"][peer]["valid"] for row in group if peer in row["solvers"])
    return _mean(speedup(row, peer) for row in group) + f" ({failed} failed)" * bool(failed)


def _groups(rows: list[Row]) -> str:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["source"], row["equation"], _size(row), f"{row['tolerance']:.0e}"), []).append(row)
    peers, lines = _solvers(rows)[1:], []
    for key, group in groups.items():
        milliseconds = geometric_mean(row["solvers"][US]["seconds"] for row in group) * 1e3
        leads = [ratio for ratio in map(speedup, group) if ratio == ratio]
        lead = [f"**{_mean(leads)}**", _mean(sorted(leads)[:1])]
        failed = sum(not row["solvers"][US]["valid"] for row in group)
        cases = str(len(group)) + f" (we failed {failed})" * bool(failed)
        lines.append([*key, cases, f"{milliseconds:.1f}", *lead, *(_against(group, peer) for peer in peers)])
    return table(["from", "equation", "grid", "rtol", "cases", "our ms", "fastest peer", "worst case", *peers], lines)


def _details(rows: list[Row]) -> str:
    def cell(entry: dict[str, Any] | None) -> str:
        if not entry:
            return ""
        return f"{entry['seconds'] * 1e3:.1f} ({entry['iterations']})" if entry["valid"] else "failed"

    lines = (
        [row["equation"], _size(row), row["case"], f"{row['tolerance']:.0e}", f"{speedup(row):.1f}"]
        + [cell(row["solvers"].get(name)) for name in _solvers(rows)]
        for row in rows
    )
    return table(["equation", "grid", "case", "rtol", "ratio", *_solvers(rows)], lines)


def summary(rows: list[Row]) -> str:
    return f"Times as fast as the peers:\n\n{_groups(rows)}\n\nEvery case, in ms (iterations):\n\n{_details(rows)}"


def plot(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    shown = [row for row in rows if row["tolerance"] == 1e-8 and speedup(row) > 0]
    labels = [
        f"{row['equation'].partition('_')[0] if row['source'] == 'gallery' else row['source']} {_size(row)}"
        for row in shown
    ]
    figure = Figure(figsize=(7.5, 1.2 + 0.3 * len(set(labels))), layout="constrained")
    axes = figure.subplots()
    axes.scatter([speedup(row) for row in shown], labels, s=22, alpha=0.7)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="times as fast as the fastest peer, to 1e-8; one dot a case")
    axes.set_xticks(ticks := [1, 2, 3, 5, 10, 20, 50], map(str, ticks))
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
