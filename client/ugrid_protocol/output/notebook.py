"""A result as HTML, for notebooks. It needs no matplotlib."""

import base64
from html import escape

from ..grid import times
from ..outcome import Outcome
from .pictures import heat_map, middle_plane, value_range

_MOST_TERMINALS = 10


def as_html(result: Outcome) -> str:
    error = "unknown" if result.error_estimate is None else f"{result.error_estimate:.1e}"
    terminals = [*(result.terminals or {}).items()][:_MOST_TERMINALS]
    facts = [
        ("outcome", result.message),
        ("grid", times(result.shape)),
        *([("times", f"{len(result.times):,}, up to {result.times[-1]:.6g}, which is shown")] if result.times else []),
        ("method", f"{result.method} on {result.device}"),
        ("error estimate", error),
        ("time", f"{(result.timings.setup_s + result.timings.solve_s) * 1e3:.1f} ms"),
        *((f"flow in at {name}", f"{flow:.6g}") for name, flow in (result.flows or {}).items()),
        *((f"terminal {label}", f"value {each.value:.6g}, flow in {each.flow:.6g}") for label, each in terminals),
        *(("warning", warning) for warning in result.warnings),
    ]
    picture = ""
    if result.solution is not None:
        low, high = value_range(result.masked())
        facts.insert(2, ("range", f"{low:.6g} (dark) to {high:.6g} (yellow)"))
        step = max(1, max(result.shape) // 256)
        data = base64.b64encode(heat_map(middle_plane(result.masked())[::step, ::step], (low, high))).decode()
        size = "width:220px;height:220px;object-fit:contain"
        picture = f'<img alt="solution" style="{size}" src="data:image/png;base64,{data}">'
    cell = 'style="text-align:left"'
    rows = "".join(f"<tr><th {cell}>{name}</th><td {cell}>{escape(text)}</td></tr>" for name, text in facts)
    return f'<div style="display:flex;gap:1em;align-items:center">{picture}<table>{rows}</table></div>'
