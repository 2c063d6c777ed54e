"""The levels of recent operators, so that a new source, guess or boundary value skips the set-up."""

from collections import OrderedDict
from collections.abc import Callable, Hashable

import numpy as np
import xxhash

from .backends.base import Hierarchy
from .system import Operator


def fingerprint(operator: Operator) -> Hashable:
    """Equal for equal operators. A collision could slow a solve but not falsify it: residuals use no level."""

    def digest(values: object) -> Hashable:
        if isinstance(values, np.ndarray):
            return values.shape, values.dtype.char, xxhash.xxh3_128_intdigest(values.data)
        return values

    terms = tuple((digest(term.values), term.factor) for term in operator.terms)
    return digest(operator.kind), operator.diffusion_y, operator.diffusion_x, operator.upwind, terms


class LevelCache:
    """Drops the least recently used levels beyond `limit` bytes."""

    MOST_ENTRIES = 64  # small levels weigh more as Python objects than as arrays

    def __init__(self, limit: int) -> None:
        self.limit, self.nbytes = limit, 0
        self._entries: OrderedDict[Hashable, tuple[Hierarchy, int]] = OrderedDict()

    def fetch(self, operator: Operator, variant: Hashable, build: Callable[[], Hierarchy]) -> tuple[Hierarchy, bool]:
        """The levels, and whether they were already there."""
        if not self.limit:
            return build(), False
        key = fingerprint(operator), variant
        if key in self._entries:
            self._entries.move_to_end(key)
            return self._entries[key][0], True
        hierarchy = build()
        if (size := hierarchy.nbytes) <= self.limit:
            self._entries[key] = hierarchy, size
            self.nbytes += size
        while self.nbytes > self.limit or len(self._entries) > self.MOST_ENTRIES:
            self.nbytes -= self._entries.popitem(last=False)[1][1]
        return hierarchy, False

    def clear(self) -> None:
        self._entries.clear()
        self.nbytes = 0
