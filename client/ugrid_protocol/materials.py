"""Labelled images. With the key `materials`, `conductivity` holds a label for each node, in one byte."""

from typing import Any

import numpy as np

from .arrays import Array, Mask, as_real, first_index, require_grid
from .errors import InvalidProblem, printable
from .grid import as_number
from .keys import LARGEST
from .sides import as_mapping

Materials = dict[int, float]


def as_materials(value: Any) -> Materials | None:
    if value is None:
        return None
    materials: Materials = {}
    for label, kappa in as_mapping("materials", value, '{"0": 1.0, "170": 0.01}').items():
        try:
            number, kappa = int(str(int(label) if isinstance(label, bool) else label)), float(as_number(kappa))
        except (ValueError, OverflowError):
            cause = f"'{printable(str(label))}' is not a whole number with a number as its κ"
            raise InvalidProblem("materials", cause, 'Write it like {"0": 1.0, "170": 0.01}.') from None
        if not (kappa == 0 or 1 / LARGEST <= kappa <= LARGEST):
            raise InvalidProblem("materials", f"label {number} has κ = {kappa}", "Give 0 or a positive, finite κ.")
        materials[number] = kappa
    if not any(materials.values()) or len(materials) > 255:
        cause = "lists over 255 labels" if any(materials.values()) else "lists no label that conducts"
        raise InvalidProblem("materials", cause, "Give from 1 to 255 labels a κ above 0.")
    return materials


def as_labels(value: Any, materials: Materials) -> tuple[Array, Materials]:
    """The labels as bytes. If they do not fit, they are numbered anew, and so are the materials."""
    labels = as_real("conductivity", value)
    if not labels.ndim:
        raise InvalidProblem("materials", "is given, but conductivity is no array", "Put the labels in conductivity.")
    require_grid("conductivity", labels)
    if labels.dtype.kind == "f" and (bad := ~(np.isfinite(labels) & (labels == np.rint(labels)))).any():
        at = first_index(bad)
        fix = "With materials, give whole numbers; without, give κ itself."
        raise InvalidProblem("conductivity", f"holds {labels[at]} at {list(at)}, which is not a label", fix)
    if labels.dtype in (np.uint8, np.bool_) or 0 <= labels.min(initial=0) <= labels.max(initial=0) <= 255:
        return np.ascontiguousarray(labels, np.uint8), materials
    small = np.zeros(labels.shape, np.uint8)
    for number, label in enumerate(materials, 1):
        small[labels == label] = number
    return small, dict(enumerate(materials.values(), 1))


def table_of(materials: Materials) -> Array:
    """κ for each of the 256 labels. Those not listed insulate."""
    return np.array([materials.get(label, 0.0) for label in range(256)])


def insulating(labels: Array, materials: Materials) -> Mask:
    conducting = [label for label, kappa in materials.items() if kappa and 0 <= label <= 255]
    if not 0 < len(conducting) <= 8:  # a comparison is many times quicker than a look-up
        return (table_of(materials) == 0)[labels]
    found = labels != conducting[0]
    for label in conducting[1:]:
        found &= labels != label
    return found
