"""A progress bar that fills as the residual falls towards the tolerance, or as times or terminals are done."""

import contextlib
import math
from collections.abc import Callable, Iterator

from ugrid_protocol import Event

Listener = Callable[[Event], object]


def _reached(event: Event) -> str:
    if event.terminals:
        return f"terminal {event.terminal} of {event.terminals}"
    return f"reached t = {event.time:.6g}, solve {event.iteration}"


@contextlib.contextmanager
def listener(progress: bool | Listener, rtol: float) -> Iterator[Listener]:
    """The caller's own function, or one that draws the bar."""
    if callable(progress):
        yield progress
        return
    from tqdm import tqdm

    goal = -math.log10(max(rtol, 1e-16))
    with tqdm(total=goal, bar_format="{desc} |{bar}| {elapsed}", desc="starting", mininterval=0.05) as bar:

        def show(event: Event) -> None:
            if event.done is not None:
                bar.set_description_str(_reached(event), False)
                bar.n = event.done * goal
                bar.refresh()
            elif event.relative_residual is not None:
                reached = -math.log10(max(event.relative_residual, 1e-16))
                bar.set_description_str(f"iteration {event.iteration}, residual {event.relative_residual:.1e}", False)
                bar.n = min(max(reached, 0), goal)
                bar.refresh()
            elif event.status in ("queued", "running"):
                bar.set_description_str(event.status)

        yield show
