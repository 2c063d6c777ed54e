"""How a level's rows are shared among threads."""

from collections.abc import Iterator

from ...native.tracing import Value, integer, shared_loop
from ...native.tracing.simd import larger, smaller, where

MOST_ROUNDS = 4
_NODES_PER_THREAD = 2000  # fewer are done before another thread has joined in
_NODES_PER_BAND, _ROWS_PER_BAND = 40000, 32  # each band computes a few of its neighbours' rows again


class Bands:
    """Ranges of pairs of rows, with even bounds.

    Each thread starts on a large band. The later ones halve in size, so that all threads end at about one time.
    """

    def __init__(self, rows: Value, columns: Value, most_threads: Value) -> None:
        self.quads, nodes = (rows + 3) >> 2, rows * columns
        self.threads = larger(smaller(most_threads, smaller(nodes // _NODES_PER_THREAD, self.quads >> 2)), 1)
        each = smaller(nodes // _NODES_PER_BAND, rows // _ROWS_PER_BAND) // self.threads
        more = (where((self.threads > 1) & (each >= 2**k), integer(1), 0) for k in range(1, MOST_ROUNDS))
        self.rounds = sum(more, integer(1))
        self.count = self.rounds * self.threads

    def band(self, index: Value) -> tuple[Value, Value]:
        thread, turn, whole = index % self.threads, index // self.threads, integer(2**MOST_ROUNDS)

        def bound(turn: Value) -> Value:
            share = where(turn == self.rounds, whole, whole - (whole >> turn))
            return 2 * (self.quads * (whole * thread + share) // (whole * self.threads))

        return bound(turn), bound(turn + 1)

    def shared(self) -> Iterator[tuple[Value, Value, Value, Value]]:
        """Loops over the bands on all threads, with the thread's number and the band's number, begin and end."""
        for thread, index in shared_loop(self.count, self.threads):
            yield thread, index, *self.band(index)
