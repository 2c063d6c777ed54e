"""The cycle on connected levels. backends/reference/connected.py defines it, and tests hold both to one result."""

import math

import numpy as np

from ugrid_protocol.arrays import Array

from ....levels.connected import ConnectedLevels, GraphLevels
from ....models import media
from ....native import memory
from ....native.cores import thread_count
from ....native.tracing import LANES
from . import program, sweeps


def _images(levels: ConnectedLevels) -> tuple[Array, Array]:
    """The flat indices of the nodes beyond periodic sides, and of the nodes that they repeat."""
    found = [[np.empty(0, np.intp)] for _ in range(2)]
    for axis in np.flatnonzero(levels.periodic):
        places = [np.arange(1, n - 1) for n in levels.shape]
        for indices, ends in zip(found, ([0, levels.shape[axis] - 1], [levels.shape[axis] - 2, 1]), strict=True):
            places[axis] = np.array(ends)
            indices.append(np.ravel_multi_index(np.ix_(*places), levels.shape).ravel())
    return np.concatenate(found[0]), np.concatenate(found[1])


class CoarseCycle:
    """The coarse levels from number `top` down."""

    def __init__(self, levels: GraphLevels, weights: Array, top: int = 0) -> None:
        self.levels, self.top, self.factors = levels, top, weights.astype(np.float32)
        # For each level: r, e, t, and for the Krylov steps, A·e and the second correction.
        sizes = [level.size * (depth >= top) for depth, level in enumerate(levels.coarse)]
        self.vectors = [[memory.with_margins((size,), np.float32) for _ in range(5)] for size in sizes]
        parts = [
            (*each.links, each.weights, each.runs, each.sink, each.inverse, *each.members, each.parent_of_finer)
            for each in levels.coarse
        ]
        self.table = np.array([[array.ctypes.data for array in arrays] for arrays in parts], np.intp)
        self.sums = np.empty((max(sizes) // LANES // program.SLICES_PER_TASK + 1, program.SUMS))
        self.kept = np.empty((len(parts), 2))
        self.program = self._solve(top)

    def run(self) -> None:
        levels = self.levels
        program.run(
            self.program,
            self.table,
            self.factors,
            levels.inverse,
            self.sums,
            self.kept,
            int(levels.symmetric),
            thread_count(),
        )

    def solve(self, r: Array) -> Array:
        """The top level's e for its r."""
        self.vectors[self.top][0][:] = r
        self.run()
        return self.vectors[self.top][1].copy()

    def _step(
        self, what: int, depth: int, *vectors: Array | int, slices: range | None = None, factor: int = 0
    ) -> Array:
        slices = range(self.levels.coarse[depth].size // LANES) if slices is None else slices
        words = [vector if isinstance(vector, int) else vector.ctypes.data for vector in vectors]
        row = [what, depth, slices.start, slices.stop, factor, *words]
        return np.array([row + [0] * (program.STEP_SIZE - len(row))], np.intp)

    def _solve(self, depth: int) -> Array:
        """The steps that make a coarse level's e from its r."""
        r, e, _, v, second = self.vectors[depth]
        if depth == len(self.vectors) - 1:
            return self._step(program.EXACT, depth, r, e)
        below = self._solve(depth + 1)
        steps = self._cycle(depth, e, below)
        if self.levels.twice[depth]:
            steps += [self._step(program.FIRST_STEP, depth, r, e, v), *self._cycle(depth, second, below)]
            steps += [self._step(program.SECOND_STEP, depth, r, e, v, second)]
        return np.concatenate(steps)

    def _cycle(self, depth: int, e: Array, below: Array) -> list[Array]:
        (r, _, t, *_), (coarse_r, coarse_e, *_) = self.vectors[depth : depth + 2]
        bounds = self.levels.coarse[depth].colours.tolist()
        plan = media.schedule(depth + 1, len(bounds) - 1)
        (_, first), *others = plan.before
        last = len(bounds) - 2

        def relax(colour: int, place: int, left: Array | int = 0) -> Array:
            return self._step(
                program.RELAX, depth, r, e, left, slices=range(*bounds[colour : colour + 2]), factor=place
            )

        return [
            self._step(program.START, depth, r, e, bounds[1] * LANES, factor=first),
            *(relax(colour, place, t if colour == last else 0) for colour, place in others),
            self._step(program.RESIDUAL, depth, r, e, t, slices=range(bounds[last or 1])),
            self._step(program.RESTRICT, depth + 1, coarse_r, 0, t),
            below,
            self._step(program.CORRECT, depth + 1, 0, coarse_e, e, slices=range(bounds[-1]), factor=plan.gain),
            *(relax(colour, place) for colour, place in plan.after),
        ]


class ConnectedCycle(CoarseCycle):
    """The whole cycle. Each call overwrites the correction that the last one returned."""

    levels: ConnectedLevels

    def __init__(self, levels: ConnectedLevels, weights: Array) -> None:
        super().__init__(levels, weights)
        size = math.prod(levels.shape)
        self.e, self.t = memory.zeros((size + size % 2 + 4 * LANES,), np.float32), memory.zeros((size,), np.float32)
        self.images, self.homes = (sweeps.split_place(nodes, len(self.e)) for nodes in _images(levels))
        self.program = np.concatenate([self._step(program.RESTRICT, 0, self.vectors[0][0], 0, self.t), self.program])
        # The kernel has a weight for every stage, and those of the two that only write t go unused.
        self.stage_factors = np.insert(self.factors[: sweeps.STAGES - 1], sweeps.RESIDUAL, 0)

    def _stages(self, r: Array, start: int, stop: int) -> None:
        """Images have to follow their nodes after every stage, so with any, the stages cannot run together."""
        levels, finest = self.levels, self.levels.finest
        level = (finest.weights, finest.at, finest.offsets, finest.sink)
        vectors = (r, self.e, self.t, levels.coarse[0].parent_of_finer, self.vectors[0][1])
        together = 1 if any(levels.periodic) else stop - start
        for stage in range(start, stop, together):
            sweeps.run(level, vectors, levels.shape, self.stage_factors, stage, stage + together, thread_count())
            self.e[self.images] = self.e[self.homes]

    def __call__(self, r: Array) -> Array:
        self._stages(r, sweeps.FROM_ZERO, sweeps.CORRECT)
        self.run()
        self._stages(r, sweeps.CORRECT, sweeps.STAGES)
        return self.t
