"""How a level's rows are shared among threads."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ugrid_protocol.arrays import Array

from .tracing import Matrix, Value, team

_NODES_PER_THREAD = 6000  # fewer are done before another thread has joined in
_NODES_PER_BAND, _PAIRS_PER_BAND = 12000, 16  # each band computes a few of its neighbours' rows again


@lru_cache(256)
def split(shape: tuple[int, int], threads: int) -> Array:
    """Ranges of pairs of rows, [round, (thread, begin or end)]. All bounds are even.

    Each thread starts on a large band. The later ones halve in size, so that all threads end at about one time.
    """
    quads, nodes = (shape[0] + 3) // 4, shape[0] * shape[1]
    threads = max(1, min(threads, nodes // _NODES_PER_THREAD, quads // 4))
    most = min(nodes // _NODES_PER_BAND, 2 * quads // _PAIRS_PER_BAND) // threads
    rounds = 1 if threads == 1 else max(1, min(most.bit_length(), 4))
    shares = np.append(1 - 0.5 ** np.arange(rounds), 1)
    bounds = 2 * np.rint(quads * (np.arange(threads) + shares[:, None]) / threads).astype(np.int64)
    return np.stack([bounds[:-1], bounds[1:]], axis=-1).reshape(rounds, -1)


def band_count(bands: Matrix) -> Value:
    return bands.flat.size >> 1


def band(bands: Matrix, index: Value) -> tuple[Value, Value]:
    return bands.flat.item(2 * index), bands.flat.item(2 * index + 1)


def shared(bands: Matrix) -> Iterator[tuple[Value, Value, Value, Value]]:
    """Loops over the bands on all threads, with the thread's number and the band's number, begin and end."""
    for member in team(bands.columns >> 1):
        for index in member.tasks(band_count(bands)):
            yield member.number, index, *band(bands, index)
