"""A figure by which to judge a scan's segmentation."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ugrid_client.files.loaded import Loaded
from ugrid_client.files.segment import Histogram
from ugrid_protocol.arrays import Mask
from ugrid_protocol.output.pictures import middle_plane

_CHOSEN, _OTHER = "tab:orange", "0.6"


def draw_check(loaded: Loaded, chosen: Mask | None, path: Path) -> None:
    """The histogram, and the middle slice with the outline of what was chosen."""
    grey = loaded.values if loaded.grey is None else loaded.grey
    figure = Figure((10, 4.4), layout="constrained")
    bars, picture = figure.subplots(1, 2)
    counts, levels = Histogram.of(grey)
    edges = np.append(2 * levels[0] - levels[1] if len(levels) > 1 else levels[0] - 1, levels)
    edges = edges + 0.5 * (levels.dtype.kind != "f")  # so that a whole number lies in the middle of its bar
    bars.stairs(counts / counts.sum(), edges, fill=True, color=_OTHER, label="all")
    picture.imshow(middle_plane(grey), "gray", interpolation="nearest")
    if chosen is not None:
        own, own_levels = Histogram.of(grey[chosen])
        own = np.histogram(own_levels, edges, weights=own)[0] / max(own.sum(), 1) * chosen.mean()
        bars.stairs(own, edges, fill=True, color=_CHOSEN, label=f"chosen, {chosen.mean():.1%}")
        if min((plane := middle_plane(chosen)).shape) > 1:
            picture.contour(plane, [0.5], colors=_CHOSEN, linewidths=0.9)
    for cut in loaded.thresholds:
        bars.axvline(cut, color="black", linestyle="--", label=f"threshold {cut:g}")
    bars.set(xlabel="value", ylabel="share of the entries")
    bars.legend()
    picture.set(xlabel="column", ylabel="row", title=f"Slice {len(grey) // 2}" if grey.ndim == 3 else "")
    figure.savefig(path, dpi=120)
