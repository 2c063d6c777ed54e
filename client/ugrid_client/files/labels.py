"""The labels of a segmented picture or scan, and the names that people have for them."""

from collections.abc import Iterable

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array
from ugrid_protocol.errors import printable
from ugrid_protocol.materials import Span, sample_of

from .loaded import Loaded

_MOST_COLOURS = 256  # a picture with more is a photograph, or has smoothed edges
_LISTED = 8
_MANY_GREYS, _LEAST_SHARE = 32, 0.05  # among so many values, single ones that hold under this share are not a phase


def _brightness(colours: Array) -> Array:
    """As Pillow has it."""
    red, green, blue = ((colours >> shift & 255).astype(np.uint32) for shift in (16, 8, 0))
    return np.asarray((red * 19595 + green * 38470 + blue * 7471 + 0x8000) >> 16, np.uint8)


def from_colours(loaded: Loaded) -> Loaded:
    """A colour's label is its brightness, unless two have the same. Then it is the colour itself, as 0xRRGGBB."""
    flat = loaded.values.reshape(-1)
    colours = np.unique(np.append(flat[0], flat[1:][flat[1:] != flat[:-1]]))
    labels, is_grey = _brightness(colours), bool((colours == (colours & 255) * 0x010101).all())
    if len(colours) > _MOST_COLOURS:
        loaded.warnings.append(f"it has {len(colours):,} colours, which are read as their brightness, from 0 to 255")
    elif len(np.unique(labels)) < len(colours):
        labels = colours
    if not is_grey and len(colours) <= _MOST_COLOURS:
        loaded.colours = {
            label: f"#{colour:06x}" for label, colour in zip(labels.tolist(), colours.tolist(), strict=True)
        }
    loaded.values, loaded.is_rgb = loaded.values if labels is colours else _brightness(loaded.values), False
    return loaded


def from_palette(loaded: Loaded, for_threshold: bool) -> None:
    """Its indices stay its labels, unless it is a grey scan. Their order then says nothing about its greys."""
    assert loaded.palette is not None
    used = np.flatnonzero(np.bincount(loaded.values.reshape(-1)))
    colours = loaded.palette[used]
    if (colours == (colours & 255) * 0x010101).all() and (for_threshold or len(used) > _MANY_GREYS):
        loaded.values, loaded.notes = _brightness(loaded.palette)[loaded.values], ["the greys of its palette"]
    else:
        loaded.colours = {index: f"#{colour:06x}" for index, colour in zip(used.tolist(), colours, strict=True)}


def listed(loaded: Loaded) -> str:
    """A sentence on the labels that there are, with their shares."""
    values = loaded.values
    if len(found := sample_of(values)) > _MANY_GREYS:
        return f"It holds many values, from {np.nanmin(values):g} to {np.nanmax(values):g}."
    colours = loaded.colours or {}
    names = [f"{label:.9g}" + f" or {colours.get(label)}" * bool(colours) for label in found[:_LISTED].tolist()]
    shares = (
        f"{name} ({np.count_nonzero(values == label) / values.size:.1%})"
        for name, label in zip(names, found, strict=False)
    )
    return f"It holds {', '.join(shares)}{', …' * (len(found) > _LISTED)}."


def label_called(key: str, name: object, loaded: Loaded) -> object:
    """A colour such as #ff0000 or red, or after a threshold dark or bright, as its label. Any other stays as it is."""
    from PIL import ImageColor

    word = str(name).strip().lower()
    if not (isinstance(name, str) and (word[:1].isalpha() or word[:1] == "#")):
        return name
    if loaded.thresholds and word in ("dark", "bright"):
        return len(loaded.thresholds) * (word == "bright")
    try:
        wanted = "#{:02x}{:02x}{:02x}".format(*ImageColor.getrgb(word))
    except ValueError:
        wanted = word
    if labels := [label for label, colour in (loaded.colours or _greys(loaded)).items() if colour == wanted]:
        if len(labels) > 1:
            raise InvalidProblem(key, f"names {printable(word)}, as the labels {labels} all are", "Give their numbers.")
        return labels[0]
    raise InvalidProblem(key, f"names {printable(word)}, which the file does not have", listed(loaded))


def _greys(loaded: Loaded) -> dict[int, str]:
    """Those of a picture whose values are what a viewer shows."""
    if not loaded.is_picture or loaded.is_shown_otherwise or loaded.values.dtype not in (np.uint8, np.bool_):
        return {}
    white = 1 if loaded.values.dtype == np.bool_ else 255
    return {grey: f"#{grey * (255 // white) * 0x010101:06x}" for grey in range(white + 1)}


def looks_grey(values: Array) -> bool:
    return len(sample_of(values)) > _MANY_GREYS


def require_some(key: str, spans: Iterable[Span], loaded: Loaded) -> None:
    """Refuses labels that cannot be the ones that were meant."""
    spans = list(spans)
    share = sum(np.count_nonzero(span.holds(loaded.values)) for span in spans) / loaded.values.size
    names = ", ".join(str(span.name) for span in spans[:_LISTED])
    if share < _LEAST_SHARE and all(span.low == span.high for span in spans) and looks_grey(loaded.values):
        fix = f"{listed(loaded)} Give a range such as 0-114, or --threshold otsu."
        raise InvalidProblem(key, f"names {names}, but the file looks like a grey scan that is not segmented", fix)
    if not share:
        raise InvalidProblem(key, f"names {names}, but no entry has such a label", listed(loaded))
