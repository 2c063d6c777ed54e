"""A masked 3×3 convolution and its gradients, for the paper's network.

Arrays are whole batches, flattened to one row. The mask is 0 on each grid's outer ring, which hides the
places where that joins one row or grid to the next.
"""

from collections.abc import Iterator

from ..native.tracing import LANES, Matrix, Value, Variable, kernel, loop
from ..native.tracing.simd import first, smaller, spread, total, where


def _places(x: Matrix, width: Value) -> Iterator[tuple[Value, Value, list[Value]]]:
    """Loops over all but the first and last row: an index, how many lanes repeat the step before, and the 3×3."""
    end = x.flat.size - width - 1
    for start in loop(width + 1, end, LANES):
        at = smaller(start, end - LANES)
        yield at, start - at, [at + (width * down + right) for down in (-1, 0, 1) for right in (-1, 0, 1)]


@kernel
def forward(x: Matrix, k: Matrix, mask: Matrix, width: Value, out: Matrix) -> None:
    """out = mask·(x ∗ k)."""
    taps = [k.flat.item(index) for index in range(9)]
    for at, _, around in _places(x, width):
        out.flat[at] = mask.flat[at] * sum(x.flat[j] * tap for j, tap in zip(around, taps, strict=True))


@kernel
def backward(
    gradient: Matrix, flipped: Matrix, mask: Matrix, x: Matrix, width: Value, of_x: Matrix, of_k: Matrix
) -> None:
    """The gradients for x and for the flipped kernel. x must be 0 on the first and last row."""
    taps, sums = [flipped.flat.item(index) for index in range(9)], [Variable(spread(0, x.element)) for _ in range(9)]
    for at, repeated, around in _places(x, width):
        masked, new = [gradient.flat[j] * mask.flat[j] for j in around], where(first(repeated), 0, x.flat[at])
        of_x.flat[at] = sum(value * tap for value, tap in zip(masked, taps, strict=True))
        for running, value in zip(sums, masked, strict=True):
            running.add(value * new)
    for index, running in enumerate(sums):
        of_k.flat.set_item(index, total(running.get()))
