"""Everything that determines a training run."""

from dataclasses import dataclass, replace

from ugrid_protocol import InvalidProblem


@dataclass(frozen=True)
class Recipe:
    """A value of 0, or no sizes, means the architecture's default."""

    architecture: str = "ugrid"
    equation: str = "poisson"
    steps: int = 0
    sizes: tuple[int, ...] = ()  # nodes a side of the generated grids, used in turn
    batch: int = 0
    unroll: int = 0  # iterations that the loss looks through
    learning_rate: float = 0.0
    seed: int = 0
    ragged: float = 0.0  # for ugrid-paper: the share of generated shapes whose outline is noisy
    power: float = 2.0  # for ugrid-paper: of the residual's factor in the loss; more weighs rare slow problems more
    outlines: bool = False  # for ugrid: large smooth shapes, and a loss for the slowest of them, in place of the mix

    def complete(self, fine_tuning: bool) -> "Recipe":
        defaults = DEFAULTS[self.architecture]
        if fine_tuning:
            defaults = replace(defaults, steps=defaults.steps // 4, learning_rate=defaults.learning_rate / 5)
        for key in ("steps", "batch", "unroll", "learning_rate", "seed", "ragged", "power"):
            if not getattr(self, key) >= 0:
                raise InvalidProblem(key, "is negative", "Give a positive number.")
        if any(size < 17 for size in self.sizes):
            raise InvalidProblem("sizes", "holds a grid too small to have levels", "Use 17 nodes or more.")
        unset = ("steps", "sizes", "batch", "unroll", "learning_rate")
        return replace(self, **{key: getattr(defaults, key) for key in unset if not getattr(self, key)})


DEFAULTS = {
    "ugrid": Recipe(steps=600, sizes=(65, 65, 65, 129), batch=6, unroll=4, learning_rate=0.04),
    "ugrid-media": Recipe(steps=144, sizes=(160, 224), batch=2, unroll=6, learning_rate=0.03),
    "ugrid-volume": Recipe(steps=360, sizes=(160, 224), batch=2, unroll=5, learning_rate=0.03),
    "ugrid-paper": Recipe(steps=1500, sizes=(257,), batch=2, unroll=12, learning_rate=0.02),
}
