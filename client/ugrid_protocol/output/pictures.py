"""Pictures with one pixel a node, which need no matplotlib."""

import io

import numpy as np

from ..arrays import Array

# Nine evenly spaced colours of viridis (public domain).
_COLOURS = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"
WALL_GREY = "#c8c8c8"


def value_range(values: Array) -> tuple[float, float]:
    """The least and the greatest of the values that are not masked."""
    return (float(values.min()), float(values.max())) if np.ma.count(values) else (0.0, 0.0)


def middle_plane(values: Array) -> Array:
    return values[len(values) // 2] if values.ndim == 3 else values


def heat_map(values: Array, limits: tuple[float, float] | None = None) -> bytes:
    """A PNG with row 0 on top, from dark (lowest) to yellow (highest). Masked nodes are grey."""
    from PIL import Image

    low, high = limits or value_range(values)
    shades = np.rint((np.ma.filled(values, low) - low) / (high - low or 1.0) * 254).astype(np.uint8)
    shades[np.ma.getmaskarray(values)] = 255
    image = Image.fromarray(shades)
    anchors = np.frombuffer(bytes.fromhex(_COLOURS), np.uint8).reshape(-1, 3)
    ramps = [np.interp(np.arange(255), np.linspace(0, 254, len(anchors)), channel) for channel in anchors.T]
    image.putpalette(np.rint(np.stack(ramps, 1)).astype(np.uint8).tobytes() + bytes.fromhex(WALL_GREY[1:]))
    image.save(file := io.BytesIO(), "png", compress_level=3)
    return file.getvalue()
