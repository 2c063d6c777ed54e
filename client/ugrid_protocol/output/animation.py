"""A run's snapshots as an animated GIF."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..outcome import Outcome
from .pictures import value_range
from .plots import draw_planes

MOST_FRAMES = 200  # of more snapshots, so many are picked evenly
_SECONDS = 5  # that it plays for, as far as these limits on one frame's milliseconds allow
_QUICKEST, _SLOWEST, _LAST = 40, 500, 1500


def write_gif(result: Outcome, path: Path) -> None:
    """All frames have one scale of colours."""
    times, walls = result.times or [], np.ma.nomask if result.wall_mask is None else result.wall_mask
    shown = np.linspace(0, len(times) - 1, min(len(times), MOST_FRAMES)).round().astype(int)
    snapshots = [np.ma.array(result.snapshots[index], mask=walls) for index in shown]
    limits = value_range(np.array([value_range(snapshot) for snapshot in snapshots]))
    canvas = FigureCanvasAgg(figure := Figure((6, 4.8), dpi=100, layout="constrained"))
    last = result.model_copy(update={"solution": snapshots[-1].data, "times": None})
    images, title, frames = draw_planes(last, "solution", figure, limits), figure.suptitle("t"), []
    if len(images) == 1:
        figure.axes[0].set_title("")
    for index, snapshot in zip(shown, snapshots, strict=True):
        title.set_text(f"t = {times[index]:.6g}")
        for plane, image in images:
            image.set_data(plane.of(snapshot))
        canvas.draw()
        figure.set_layout_engine("none")  # so that nothing moves
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize())
    each = int(np.clip(1000 * _SECONDS / len(frames), _QUICKEST, _SLOWEST))
    durations = [each] * (len(frames) - 1) + [_LAST]
    frames[0].save(path, "gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)
