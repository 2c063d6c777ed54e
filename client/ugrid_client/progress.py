"""A progress bar that fills as the residual falls towards the tolerance."""

import contextlib
import math
from collections.abc import Callable, Iterator

from ugrid_protocol import Event

Listener = Callable[[Event], object]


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
            if event.relative_residual is not None:
                reached = -math.log10(max(event.relative_residual, 1e-16))
                bar.set_description_str(f"iteration {event.iteration}, residual {event.relative_residual:.1e}", False)
                bar.n = min(max(reached, 0), goal)
                bar.refresh()
            elif event.status in ("queued", "running"):
                bar.set_description_str(event.status)

        yield show
