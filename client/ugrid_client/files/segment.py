"""From a grey scan to labels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import printable

from .loaded import Loaded
from .text import bad_file

_BINS = 1024  # for values that are not few whole numbers
_MOST_SAMPLED = 2**24
_OVERLAPPING = 0.7  # of the variance. Otsu's two classes explain 0.64 of one bell curve's, and far more of two phases'.


class Histogram(NamedTuple):
    counts: Array
    levels: Array  # the greatest value of each bin

    @classmethod
    def of(cls, values: Array) -> "Histogram":
        """Of a large scan, it takes an even sample."""
        sample = values.reshape(-1)[:: values.size // _MOST_SAMPLED | 1]
        sample = sample[np.isfinite(sample)] if sample.dtype.kind == "f" else sample.astype(np.int64)
        low, high = (sample.min(), sample.max()) if sample.size else (0, 0)
        if sample.dtype.kind != "f" and high - low < 2**16:
            return cls(np.bincount(sample - low), np.arange(low, high + 1))
        counts, edges = np.histogram(sample, _BINS, (float(low), float(high)))
        return cls(counts, edges[1:])

    def otsu(self) -> float:
        """The threshold with the least variance within the values up to it and those above; halfway across a gap."""
        explained = self._explained()
        best = np.flatnonzero(explained >= explained.max() * (1 - 1e-12))
        return float(self.levels[best[(len(best) - 1) // 2]])

    def has_two_peaks(self) -> bool:
        return bool(self._explained().max() >= _OVERLAPPING)

    def _explained(self) -> Array:
        """For a cut after each bin: the share of the variance that lies between the two classes."""
        shares = self.counts / max(self.counts.sum(), 1)
        deviations = self.levels - shares @ self.levels
        below, moment = shares.cumsum(), (shares * deviations).cumsum()
        spread = below * (1 - below) * (shares @ deviations**2)
        has_both = (spread > 0) & (self.counts.cumsum() < self.counts.sum())
        return np.divide(moment**2, spread, np.zeros(len(shares)), where=has_both)


def segmented(path: Path, loaded: Loaded, threshold: str | float) -> Loaded:
    """Label 0 has the values up to the first threshold, label 1 those up to the next, and so on. NaN stays."""
    grey = loaded.values
    if loaded.colours:
        raise bad_file(path, "is in colour, and has no grey values for a threshold", "Name its colours as labels.")
    if str(threshold).lower() == "otsu":
        histogram = Histogram.of(grey)
        cuts = [histogram.otsu()]
        if not histogram.has_two_peaks():
            loaded.warnings.append(
                "its histogram has no two clear peaks, so check Otsu's threshold by eye, with --check"
            )
    else:
        cuts = _numbers(str(threshold))
    if loaded.is_shown_otherwise:
        loaded.warnings.append("a viewer may show it inverted; here dark means the low stored values")
    labels = np.zeros(grey.shape, np.uint8)
    for cut in cuts:
        labels += grey > np.float64(cut)
    shares = ", ".join(
        f"label {label} in {np.count_nonzero(labels == label) / labels.size:.1%}" for label in range(len(cuts) + 1)
    )
    missing = np.isnan(grey) if grey.dtype.kind == "f" else np.False_
    loaded.values = np.where(missing, np.nan, labels) if missing.any() else labels
    loaded.grey, loaded.thresholds, loaded.stored, loaded.is_picture = grey, tuple(cuts), None, False
    loaded.notes.append(f"cut above {', '.join(f'{cut:g}' for cut in cuts)}, which leaves {shares}")
    return loaded


def _numbers(text: str) -> list[float]:
    try:
        cuts = [float(part) for part in text.split(",")]
    except ValueError:
        cuts = [np.nan]
    if len(cuts) > 255 or not (np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
        raise InvalidProblem("threshold", f"'{printable(text)}' is not understood", "Give otsu, 114, or 90,160.")
    return cuts
