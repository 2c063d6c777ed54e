"""Draws free regions on a grid, in coordinates that run from 0 to 1 along both sides."""

import numpy as np
from PIL import Image, ImageDraw

from ..arrays import Array, Mask
from ..grid import Shape, check_size

Point = tuple[float, float]  # x, y


class Canvas:
    """Starts with every node fixed."""

    def __init__(self, shape: Shape) -> None:
        check_size("size", shape)
        self.shape = shape
        self.y, self.x = np.linspace(0, 1, shape[0])[:, None], np.linspace(0, 1, shape[1])[None, :]
        self._image = Image.new("1", (shape[1], shape[0]))
        self._pen = ImageDraw.Draw(self._image)

    def fixed(self) -> Mask:
        return np.asarray(self._image.convert("L")) == 0

    def distance(self, x: float, y: float) -> Array:
        return np.hypot(self.x - x, self.y - y)

    def polygon(self, points: list[Point], free: bool = True) -> None:
        rows, columns = self.shape
        self._pen.polygon([(round(x * (columns - 1)), round(y * (rows - 1))) for x, y in points], fill=int(free))

    def ellipse(self, centre: Point, radii: Point, free: bool = True) -> None:
        self.polygon(_curve(centre, radii, 0, 360), free)

    def arc(self, centre: Point, radii: Point, start: float, end: float, width: float) -> None:
        """A stroke along an ellipse. Angles are in degrees, clockwise from the x axis."""
        outer, inner = (_curve(centre, (radii[0] + w, radii[1] + w), start, end) for w in (width / 2, -width / 2))
        self.polygon(outer + inner[::-1])

    def line(self, ends: list[Point], width: float) -> None:
        a, b = np.array(ends)
        side = (b - a)[::-1] * (1, -1) * width / 2 / np.hypot(*(b - a))
        self.polygon([tuple(corner) for corner in (a + side, b + side, b - side, a - side)])


def _curve(centre: Point, radii: Point, start: float, end: float) -> list[Point]:
    turn = np.radians(np.linspace(start, end, 360))
    return list(zip(centre[0] + radii[0] * np.cos(turn), centre[1] + radii[1] * np.sin(turn), strict=True))
