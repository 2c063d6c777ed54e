"""A volume from a folder of numbered slices."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ugrid_protocol.errors import printable

from . import images
from .loaded import Loaded, Options, part_of
from .text import bad_file

_MOST_STRAYS = 0.1  # of the files, which may be previews and the like, and not of the series


def _numbered(path: Path) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path.name.lower()))]


def _pattern(path: Path) -> tuple[str, ...]:
    return tuple(_numbered(path)[::2])


def read_slices(folder: Path, files: list[Path], read: Callable[[Path, Options], Loaded], options: Options) -> Loaded:
    """In the order of the numbers in their names, so that 2.png comes before 10.png."""
    pictures = [path for path in files if path.suffix.lower() in (*images.SUFFIXES, ".tif", ".tiff")]
    files = pictures or files  # a scanner puts its log beside the slices
    ((pattern, count),) = Counter(map(_pattern, files)).most_common(1) or [((), 0)]
    if count < 2 or len(files) - count > max(_MOST_STRAYS * len(files), count > 2):
        raise bad_file(folder, "does not hold one series of slices", "Keep only files whose names differ in a number.")
    series, each = sorted((path for path in files if _pattern(path) == pattern), key=_numbered), _for_a_slice(options)
    part = part_of(folder, (count, *read(series[0], each).values.shape), options)

    def cropped(path: Path) -> Loaded:
        page = read(path, each)
        if options.crop and page.values.ndim == 2:
            page.values, page.stored = (
                page.values[part[1:]].copy(),
                None if page.stored is None else page.stored[part[1:]].copy(),
            )
        return page

    loaded = images.stacked(folder, [*map(cropped, series[part[0]])])
    loaded.part = part
    loaded.notes.append(f"{count} slices, from {printable(series[0].name)} to {printable(series[-1].name)}")
    if strays := sorted(path.name for path in files if _pattern(path) != pattern):
        loaded.notes.append(f"left out, as not of the series: {printable(', '.join(strays), 200)}")
    if len(set(np.diff([_numbered(path)[-2] for path in series]))) > 1:
        loaded.warnings.append("the slices' numbers have gaps, so some may be missing")
    return loaded


def _for_a_slice(options: Options) -> Options:
    return replace(options, shape=options.shape and options.shape[-2:], crop=None)
