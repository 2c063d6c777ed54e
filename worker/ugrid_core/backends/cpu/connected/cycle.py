"""The cycle on connected levels. backends/reference/connected.py defines it, and tests hold both to one result."""

import math

import numpy as np

from ugrid_protocol.arrays import Array

from ....levels.connected import ConnectedLevels, GraphLevels
from ....levels.connected.cells import Cells
from ....levels.connected.graphs import GridLevel
from ....models import media, volume
from ....native import memory
from ....native.cores import thread_count
from ....native.tracing import LANES
from . import program, split, sweeps
from .rows import Level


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

    def serve(self, parts: Array) -> None:
        """From now on, `run` takes its r from a grid's vector of parts, and replaces that by its e."""
        r, e, *_ = self.vectors[0]
        back = self._step(program.HAND_UP, 0, 0, e, parts, slices=range(-(-len(parts) // LANES)))
        self.program = np.concatenate([self._step(program.RESTRICT, 0, r, 0, parts), self.program, back])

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


class CpuLevels:
    """The levels as the kernels take them."""

    def __init__(self, levels: ConnectedLevels) -> None:
        self.graphs = GraphLevels(levels.symmetric, levels.coarse, levels.twice, levels.inverse)
        self.parts, self.nbytes = levels.cells[-1].parts, levels.nbytes
        self.grids = [_for_kernels(grid, cells) for grid, cells in zip(levels.grids, levels.cells, strict=True)]
        if levels.same_weights:
            finest, nothing = levels.grids[0], np.empty(0, np.int16)
            self.grids[0] = self.grids[0]._replace(
                links=(nothing,) * len(finest.links),
                sink=nothing,
                inverse=split.inverse_diagonal(finest),
                same=levels.same_weights,
            )
            self.nbytes += self.grids[0].inverse.nbytes - finest.nbytes


def _for_kernels(grid: GridLevel, cells: Cells) -> Level:
    return Level(
        shape=grid.shape,
        periodic=tuple(map(int, grid.periodic)),
        links=grid.links,
        sink=grid.sink,
        inverse=np.empty(0, np.float32),
        same=(0.0,) * len(grid.shape),
        halved=cells.halved,
        roles=cells.roles,
        first_stray=cells.first_stray,
        has_seam=int(cells.has_seam),
    )


class ConnectedCycle:
    """The whole cycle. Each call overwrites the correction that the last one returned."""

    def __init__(self, levels: CpuLevels, weights: Array) -> None:
        self.grids, self.graphs = [tuple(grid) for grid in levels.grids], CoarseCycle(levels.graphs, weights)
        sizes = [math.prod(grid.shape) for grid in levels.grids]
        self.rings = [grid.periodic[0] and grid.shape[0] - 2 for grid in levels.grids]  # their planes, or 0
        self.e = [split.zeros(grid.shape) for grid in levels.grids]
        self.out = [memory.zeros((size,), np.float32) for size in sizes]
        self.parts = [memory.zeros((size,), np.float32) for size in (*sizes[1:], levels.parts)]
        self.graphs.serve(self.parts[-1])
        plan = volume.plan(len(levels.grids[0].shape), len(sizes))
        self.factors = [[_stage_factors(each, weights, each is not passes[-1]) for each in passes] for passes in plan]

    def run_pass(self, depth: int, number: int, r: Array, correction: Array) -> None:
        grid, factors, restricts = self.grids[depth], self.factors[depth][number], number + 1 < len(self.factors[depth])
        together = 1 if 0 < self.rings[depth] < 2 * len(factors) else len(factors)
        vectors = r, self.e[depth], correction, (self.parts if restricts else self.out)[depth]
        for stage in range(0, len(factors), together):
            sweeps.run(grid, vectors, factors, int(restricts), stage, stage + together, thread_count())

    def _below(self, depth: int) -> Array:
        """The correction for the residual that a level has handed down."""
        if depth + 1 < len(self.grids):
            return self(self.parts[depth], depth + 1)
        self.graphs.run()
        return self.parts[depth]

    def __call__(self, r: Array, depth: int = 0) -> Array:
        self.run_pass(depth, 0, r, r[:0])
        for number in range(1, len(self.factors[depth])):
            self.run_pass(depth, number, r, self._below(depth))
        return self.out[depth]


def _stage_factors(each: volume.Pass, weights: Array, restricts: bool) -> Array:
    """The stage that restricts has no use for its own."""
    places = [each.gain] * (each.gain is not None) + [place for _, place in each.sweeps] + [0] * restricts
    return weights[np.array(places)].astype(np.float32)
