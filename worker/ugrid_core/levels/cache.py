"""The levels of recent operators, so that a new source, guess or boundary value skips the set-up."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xxhash

from ..backends.base import Hierarchy
from ..discretise.system import Operator


def fingerprint(operator: Operator) -> Hashable:
    """Equal for equal operators. A collision could slow a solve but not falsify it: residuals use no level."""

    def digest(values: object) -> Hashable:
        if isinstance(values, np.ndarray):
            return values.shape, values.dtype.char, xxhash.xxh3_128_intdigest(values.data)
        return values

    distinct = {id(term.values): term.values for term in operator.terms}  # two faces may share an array
    digests = {key: digest(values) for key, values in distinct.items()}
    terms = tuple((digests[id(term.values)], term.factor, digest(term.table)) for term in operator.terms)
    acts = operator.rim_sink != 0
    return digest(operator.kind), terms, operator.periodic, digest(operator.rim[acts]), digest(operator.rim_sink[acts])


class LevelCache:
    """Drops the least recently used levels beyond `limit` bytes.

    Of operators that have come only once, it keeps the last few. A run of one-off jobs would otherwise push out
    those that do repeat, and each would be built in fresh pages, which takes longer than the set-up itself.
    """

    MOST_ENTRIES = 64  # small levels weigh more as Python objects than as arrays
    MOST_NEWCOMERS = 3
    REMEMBERED = 1024

    def __init__(self, limit: int) -> None:
        self.limit, self.nbytes = limit, 0
        self._entries: OrderedDict[Hashable, tuple[Hierarchy, int]] = OrderedDict()
        self._repeated: OrderedDict[Hashable, bool] = OrderedDict()  # for each recent operator

    def fetch(self, operator: Operator, variant: Hashable, build: Callable[[], Hierarchy]) -> tuple[Any, bool]:
        """The levels, and whether they were already there."""
        if not self.limit:
            return build(), False
        key = fingerprint(operator), variant
        self._repeated[key] = self._repeated.pop(key, None) is not None
        if len(self._repeated) > self.REMEMBERED:
            self._repeated.popitem(last=False)
        if key in self._entries:
            self._entries.move_to_end(key)
            return self._entries[key][0], True
        newcomers = [other for other in self._entries if not self._repeated.get(other)]
        for other in newcomers[: 1 - self.MOST_NEWCOMERS]:  # first, so that their memory can be used again
            self._drop(other)
        hierarchy = build()
        if (size := hierarchy.nbytes) <= self.limit:
            self._entries[key] = hierarchy, size
            self.nbytes += size
        while self.nbytes > self.limit or len(self._entries) > self.MOST_ENTRIES:
            self._drop(next(iter(self._entries)))
        return hierarchy, False

    def _drop(self, key: Hashable) -> None:
        self.nbytes -= self._entries.pop(key)[1]

    def clear(self) -> None:
        self._entries.clear()
        self.nbytes = 0
