"""Images as they look in a viewer: turned as their EXIF says, row 0 on top."""

import io
import warnings
from pathlib import Path

import numpy as np

from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.grid import check_size

from .text import bad_file, read_bytes

SUFFIXES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".tif", ".tiff", ".pbm", ".pgm", ".ppm", ".webp")


def read_brightness(path: Path) -> Array:
    """0 for black and 1 for white; a floating-point image keeps its values."""
    from PIL import Image, ImageOps

    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Image.Image = Image.open(
                io.BytesIO(data), formats=("PNG", "BMP", "GIF", "JPEG", "TIFF", "PPM", "WEBP")
            )
        check_size(path.name, image.size[::-1])
        image = ImageOps.exif_transpose(image)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise bad_file(path, "is not an image that can be read", "Save it as PNG.") from None
    if image.mode == "F":
        return np.asarray(image)
    if image.mode.startswith("I"):
        return np.asarray(image) / 65535
    grey, opacity = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")) / 255, -1, 0)
    # Transparent parts are white paper, unless everything drawn is light and would vanish on it.
    drawn = grey[opacity > 0.5]
    paper = 0.0 if drawn.size and drawn.min() >= 0.5 else 1.0
    return grey * opacity + paper * (1 - opacity)


def read_dark(path: Path) -> Mask:
    """True where the image is dark. The threshold lies halfway, where an anti-aliased edge has its outline."""
    brightness = read_brightness(path)
    low, high = brightness.min(), brightness.max()
    two_tone = low < high and ((brightness == low) | (brightness == high)).all()
    return brightness < ((low + high) / 2 if two_tone or high - low > 0.25 else 0.5)
