"""Pictures as they look in a viewer: turned as their EXIF says, row 0 on top."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array, Mask

from .loaded import Loaded, Options, require_room
from .text import bad_file, opened

SUFFIXES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pbm", ".pgm", ".ppm", ".webp")


def read_picture(path: Path, options: Options) -> Loaded:
    from PIL import Image, ImageOps, ImageSequence

    formats = ("PNG", "BMP", "GIF", "JPEG", "TIFF", "PPM", "WEBP")
    with opened(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            image = Image.open(file, formats=formats)
            count = getattr(image, "n_frames", 1) if image.format != "MPO" else 1
            require_room(path, (count, *image.size[::-1])[count == 1 :], options)
            pages = [
                _page(ImageOps.exif_transpose(page), options)
                for page, _ in zip(ImageSequence.Iterator(image), range(count), strict=False)
            ]
        except (OSError, SyntaxError, Image.DecompressionBombError):
            raise bad_file(path, "is not an image that can be read", "Save it as PNG.") from None
    loaded = pages[0] if count == 1 else stacked(path, pages)
    if options.raw and options.threshold is None and image.format in ("JPEG", "MPO"):
        loaded.warnings.append("JPEG changes values near every edge, so they are no exact labels; save it as PNG")
    return loaded


def stacked(path: Path, pages: list[Loaded]) -> Loaded:
    """A volume, from its slices."""
    if _palettes_disagree(pages):
        pages = [_as_seen(page) for page in pages]
        pages[0].notes.append("the slices' palettes differ, so they are read by their colours")
    first = pages[0]
    for number, page in enumerate(pages, 1):
        if page.values.ndim != 2 or _kind(page) != _kind(first):
            raise bad_file(path, f"slice {number} differs from the first in size or in kind", "Make all slices alike.")
    stored = None if first.stored is None else np.stack([np.asarray(page.stored) for page in pages])
    volume = replace(first, values=np.stack([page.values for page in pages]), stored=stored, spacing=None, place=None)
    return volume.sized(first.spacing, [first.unit]) if first.spacing else volume


def _palettes_disagree(pages: list[Loaded]) -> bool:
    """Whether an index is not one colour throughout, or the reverse. Pillow gives a GIF's later frames as colours."""
    if not (indexed := [page for page in pages if page.palette is not None]):
        return False
    pairs = {(index, page.palette[index]) for page in indexed for index in np.unique(page.values)}  # type: ignore[index]
    return len(indexed) < len(pages) or any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True))


def _as_seen(page: Loaded) -> Loaded:
    if page.is_rgb or page.values.dtype != np.uint8:
        return page
    palette = np.arange(256, dtype=np.int32) * 0x010101 if page.palette is None else page.palette
    return replace(page, values=palette[page.values], is_rgb=True, palette=None, notes=[])


def _kind(page: Loaded) -> tuple[object, ...]:
    return page.values.shape, page.stored is None, page.is_rgb, page.white_is_zero


def of_colours(channels: Array) -> Loaded:
    """From bytes, with red, green and blue along the last axis."""
    red, green, blue = (channels[..., k].astype(np.int32) for k in range(3))
    return Loaded(red << 16 | green << 8 | blue, is_picture=True, is_rgb=True)


def of_pixels(stored: Array, options: Options) -> Loaded:
    """From unsigned whole numbers or bits."""
    if options.raw or stored.dtype == np.bool_:
        return Loaded(stored, notes=["the pixels' stored values"], is_picture=True)
    white = 255 if stored.dtype == np.uint8 else 65535
    note = f"pixels are scaled from 0–{white} to 0–1; --raw keeps their values"
    return Loaded(stored / white, notes=[note], is_picture=True, stored=stored)


def _page(image: Any, options: Options) -> Loaded:
    """0 for black and 1 for white; a floating-point image keeps its values."""
    if image.mode == "F":
        return Loaded(np.asarray(image), is_picture=True)
    opaque = "transparency" not in image.info
    if image.mode == "P" and options.raw:
        loaded, palette = of_pixels(np.asarray(image), options), np.reshape(image.getpalette(), (-1, 3))
        loaded.palette = np.resize(of_colours(palette).values, 256)
        return loaded
    if image.mode.startswith("I") or (image.mode in ("1", "L") and opaque):
        return of_pixels(np.asarray(image), options)
    colours = np.asarray(coloured := image.convert("RGBA"))
    is_grey = bool((colours[..., :1] == colours[..., 1:3]).all())
    shades, opacity = np.moveaxis(np.asarray(coloured.convert("LA")), -1, 0)
    note = f"{'pixels are' if is_grey else 'colours are read as their brightness,'} scaled to 0–1"
    if options.raw:
        return of_colours(colours)
    # Transparent parts are white paper, unless everything drawn is light and would vanish on it.
    grey, opacity = shades / 255, opacity / 255
    drawn = grey[opacity > 0.5]
    paper = 0.0 if drawn.size and drawn.min() >= 0.5 else 1.0
    stored = np.asarray(image) if image.mode == "P" else shades
    return Loaded(grey * opacity + paper * (1 - opacity), notes=[note], is_picture=True, stored=stored)


def dark_part(picture: Loaded) -> Mask:
    """True where a picture is dark. The threshold lies halfway, where an anti-aliased edge has its outline."""
    brightness = picture.values.astype(np.float32) if picture.values.dtype == np.bool_ else picture.values
    brightness = 1 - brightness if picture.white_is_zero else brightness
    low, high = float(np.nanmin(brightness)), float(np.nanmax(brightness))
    two_tone = low < high and ((brightness == low) | (brightness == high)).all()
    middle = (low + high) / 2 if two_tone or high - low > 0.25 else 0.5
    picture.notes = ["black is true"]
    if two_tone and not low and high in (1 / 255, 1 / 65535):
        picture.warnings.append(
            "it looks like a mask of 0 and 1, but in a picture black (0) is true; --invert swaps it"
        )
    between = np.count_nonzero(np.abs(brightness - (low + high) / 2) < 0.3 * (high - low)) / brightness.size
    if between > 0.1:
        picture.warnings.append(
            f"it is far from two-tone: {between:.0%} of it is neither dark nor light, "
            f"and it was cut at a brightness of {middle:.2g}"
        )
    return np.asarray(brightness < middle)


def read_brightness(path: Path) -> Array:
    """0 for black and 1 for white."""
    return read_picture(path, Options()).values + 0.0


def read_dark(path: Path) -> Mask:
    return dark_part(read_picture(path, Options()))


def looks_labelled(picture: Loaded) -> list[int]:
    """The labels, if a picture's few values seem to name materials and not to measure anything."""
    if picture.stored is None or picture.stored.dtype not in (np.uint8, np.uint16):
        return []
    labels = np.flatnonzero(np.bincount(picture.stored.ravel()[:: max(1, picture.stored.size // 2**20) | 1])).tolist()
    return labels if 1 < len(labels) <= 16 and labels not in ([0, 255], [0, 65535]) else []
