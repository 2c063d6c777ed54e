"""The steps of the cycle, each on one pair of rows, and how they follow one another down a level."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial

from ...native.tracing import LANES, Matrix, Row, Value, Variable, add_up, either, loop, when
from ...native.tracing.simd import evens, from_east, from_west, odds, spread, where, zip_high, zip_low
from .layout import EMPTY, OWN, TOP, Block, Offset, Table, block_count, slots_of

Rows = Callable[[Value, int], Row]  # the row that lies so many below the first of a pair
Patch = Callable[[int, int], Value]  # a block's values, so many rows down and columns to the right
Sweep = Callable[[Value], Iterator[tuple[Value, Block]]]  # as `Table.blocks`

RING_PAIRS = 3
_CACHED_NODES = 2**17


def whole(v: Matrix) -> Rows:
    return lambda pair, down: v[2 * pair + (TOP + down)].since(LANES)


def new_rings(space: Row, like: Matrix, count: int) -> list[Rows]:
    """Buffers for the last few rows of vectors, which stay in the cache. They start as zeros."""
    width = like.columns
    space.clear(count * RING_PAIRS * 2 * width)

    def ring(index: int) -> Rows:
        def row(pair: Value, down: int) -> Row:
            place = (pair + (down // 2 + 8 * RING_PAIRS)) % RING_PAIRS + index * RING_PAIRS
            return space.since((2 * place + down % 2) * width + LANES)

        return row

    return [ring(index) for index in range(count)]


@dataclass(frozen=True)
class Step:
    """Work on one pair, which may read the pairs above and below it of the step before."""

    run: Callable[[Value], None]
    above: int = 1  # how many rows beyond its own it reads
    below: int = 1


def pipeline(steps: list[Step], begin: Value, end: Value) -> None:
    """Runs the last step on the pairs from `begin` to before `end`, and the others on what that needs.

    Each step is one pair behind the one before it, so the level's arrays are read from memory once.
    """
    above = [(sum(later.above for later in steps[k + 1 :]) + 1) // 2 for k in range(len(steps))]
    below = [(sum(later.below for later in steps[k + 1 :]) + 1) // 2 for k in range(len(steps))]
    for front in loop(begin - above[0], end + (len(steps) - 1)):
        for lag, step in enumerate(steps):
            pair = front - lag
            with when((pair >= begin - above[lag]) & (pair < end + below[lag])):
                step.run(pair)


def sweeps(stencil: Table, weights: Table, vectors: list[Matrix], lags: range) -> list[Sweep]:
    """Loops over a pair's blocks, for the steps at these places in a pipeline.

    On a level too large for the cache, each also starts to fetch a share of what the pipeline will read next.
    Otherwise the first step would wait for memory, and the others would leave it idle.
    """
    large = vectors[0].rows * vectors[0].columns > _CACHED_NODES

    def sweep(lag: int, pair: Value) -> Iterator[tuple[Value, Block]]:
        mine, ahead = slice(lags.index(lag), None, len(lags)), pair + (lag + 1)
        for j, a in stencil.blocks(pair):
            with when(large):
                for row in [whole(v)(ahead, half) for v in vectors for half in (0, 1)][mine]:
                    row.prefetch(j)
                # Four fine blocks lie under a coarse one, and each fetches a quarter of its weights.
                b, quarter = j >> 4, -(-weights.entry_size // (4 * LANES))
                for block, start, count in (
                    (stencil.block(ahead, b), 0, stencil.entry_size // LANES),
                    (weights.block((ahead >> 1) + 1, b >> 1), (2 * (ahead & 1) + (b & 1)) * quarter, quarter),
                ):
                    with when(block.slot >= OWN):
                        for k in range(count)[mine]:
                            block.values.prefetch((start + k) * LANES)
            yield j, a

    return [partial(sweep, lag) for lag in lags]


def patch(v: Rows, pair: Value, j: Value) -> Patch:
    return cache(lambda down, right: v(pair, down)[j + right])


def coupled(a: Block, half: int, x: Patch, offsets: Iterable[Offset]) -> Value:
    """The part of A·x that some of the taps give."""
    return add_up(a.tap(half, (down, right)) * x(half + down, right) for down, right in offsets)


def residual(a: Block, half: int, r: Value, e: Patch) -> Value:
    """r − A·e."""
    for offset in a.offsets:
        r -= coupled(a, half, e, [offset])
    return r


def store_pair(v: Rows, pair: Value, j: Value, values: list[Value]) -> None:
    for half, value in enumerate(values):
        v(pair, half)[j] = value


def restrict(weights: Table, fine: Rows, coarse: Matrix, pair: Value) -> None:
    """The coarse row over a fine pair = the weighted sum of the three fine rows around it."""
    for j, block in weights.blocks(pair >> 1):
        terms: list[Value] = []
        for down in range(3):
            low, high, after = (fine(pair, down)[2 * j + k * LANES] for k in range(3))
            left = evens(low, high)
            columns = {-1: left, 0: odds(low, high), 1: from_east(left, after)}
            terms.append(add_up(block.tap(pair & 1, (down - 1, x)) * v for x, v in columns.items()))
        coarse[TOP + pair][LANES + j] = add_up(terms)


def interpolate(fine: Matrix, weights: Table, coarse: Matrix, e: Rows, out: Rows, pair: Value) -> None:
    """A fine pair of out = e + P·coarse. `fine` holds the fine level's slots."""
    slots, zero = slots_of(fine, pair), spread(0, coarse.element)
    carried = [Variable(zero), Variable(zero)]  # what the block before gives to the nodes on its right

    def spill(row: Value, b: Value) -> Callable[[Offset], Value]:
        """What a block's coarse nodes give to the fine nodes around them."""
        block = weights.block(row >> 1, b)
        values = where(block.slot != EMPTY, coarse[TOP + row][(b + 1) * LANES], zero)
        return lambda offset: block.tap(row & 1, offset) * values

    for b in loop(0, (block_count(fine) + 1) >> 1):
        under = [slots.item(2 * b + k) for k in range(3)]
        for needed in either((under[0] | under[1] | under[2]) != EMPTY):
            if not needed:
                for carry in carried:
                    carry.set(0)
                continue
            own, above, shares = spill(pair, b), spill(pair - 1, b), []
            for half, carry in enumerate(carried):
                left, middle, right = (own((0, x)) if half else own((-1, x)) + above((1, x)) for x in (-1, 0, 1))
                shares.append((left + from_west(carry.get(), right), middle))
                carry.set(right)
            for k, merge in enumerate((zip_low, zip_high)):
                with when(under[k] != EMPTY):
                    j = (2 * b + k) * LANES
                    store_pair(out, pair, j, [e(pair, half)[j] + merge(*shares[half]) for half in (0, 1)])
