"""The UGrid paper's table for one device: each gallery case to 1e-4, with the CPU peers beside it."""

from typing import Any

from ugrid_protocol import gallery

from . import versus
from .peers import Peer
from .report import table

TOLERANCE = 1e-4


def measure(device: str, peers: list[Peer], sizes: list[int], equations: list[str]) -> list[versus.Row]:
    ours = [versus.Ours(device, method, f"{method} on {device}") for method in ("ugrid", "ugrid-paper")]
    cases = (
        versus.Case("gallery", name, gallery.problem(name, equation, size), (TOLERANCE,))
        for equation in equations
        for size in sizes
        for name in gallery.NAMES
    )
    return versus.measure(cases, ours + peers)


def summary(rows: list[Any]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row["solvers"]))

    def cell(entry: dict[str, Any] | None) -> str:
        return (
            f"{entry['seconds'] * 1e3:.1f} / {entry['residual'] * 1e5:.2f}"
            if entry and entry["valid"]
            else "failed"
            if entry
            else ""
        )

    lines = (
        [row["equation"], row["shape"][0], row["case"], *(cell(row["solvers"].get(name)) for name in names)]
        for row in rows
    )
    heading = ["equation", "size", "case", *names]
    return f"Time in ms / residual in 1e-5. `ugrid` alone is on the CPU.\n\n{table(heading, lines)}"
