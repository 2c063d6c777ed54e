"""The cycle of multigrid.py as one kernel, for each smoother.

Its stages are numbered: down each level, the exact solve, and up each level. A call runs those from `first` to
before `last`, so that Python can step in where the exact solve is LAPACK's or SuperLU's.
"""

from collections.abc import Callable

from ...native.tracing import Matrix, Row, Value, either, kernel, loop, when
from ...native.tracing.simd import smaller
from . import coarsest, learned, lines
from .levels import Level, Work

Half = Callable[[Value, Level, Level, Work], None]  # takes the depth, and the fine and the coarse level
Call = tuple[Matrix, Row, Matrix, Matrix, Matrix, Matrix, Value, Value]


def _cycle(down: Half, up: Half, call: Call) -> None:
    table, vectors, rings, r, inverses, scratch, first, last = call
    work, deepest = Work(vectors, rings, r), table.rows - 1

    def level(depth: Value, finest: bool = False) -> Level:
        return Level(table[depth], r.element, finest, rings.rows)

    for stage in loop(first, last):
        with when(stage == deepest):
            bottom = level(deepest)
            coarsest.substitute(bottom.stencil, inverses, scratch, work.r(bottom), work.e(bottom))
        for half, depth, due in ((down, stage, stage < deepest), (up, 2 * deepest - stage, stage > deepest)):
            with when(due):
                for finest in either(depth == 0):
                    half(depth, level(depth, finest), level(depth + 1), work)


@kernel
def with_learned(finest: tuple[Row, ...], coarser: tuple[Matrix, ...], call: Call) -> None:
    """The kernels for each step: those of level 0, and those of the others, a row to a level."""

    def kernels(depth: Value, level: Level) -> list[Row]:
        return list(finest) if level.finest else [k[smaller(depth, k.rows) - 1] for k in coarser]

    _cycle(
        lambda depth, fine, coarse, work: learned.down(kernels(depth, fine)[0], fine, coarse, work),
        lambda depth, fine, coarse, work: learned.up(kernels(depth, fine)[1:], fine, coarse, work),
        call,
    )


@kernel
def with_lines(call: Call) -> None:
    _cycle(lambda _, *arguments: lines.down(*arguments), lambda _, *arguments: lines.up(*arguments), call)
