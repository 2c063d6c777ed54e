"""Results as files, figures and HTML."""

from typing import Literal

PlotKind = Literal["summary", "solution", "contours", "flux", "density", "residuals", "surface", "history"]
