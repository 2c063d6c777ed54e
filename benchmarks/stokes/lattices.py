"""Arrays of spheres and of cylinders, whose permeabilities are published, on finer and finer grids."""

import math

import numpy as np

from ugrid_core import permeability

from ..report import table

# By dimensions and solid fraction, in periods squared: Sangani and Acrivos (1982), and Zick and Homsy (1982).
PUBLISHED = {(2, 0.1): 1 / 24.83, (2, 0.3): 1 / 102.90, (2, 0.5): 1 / 532.55}
PUBLISHED |= {(3, 0.064): 0.076084, (3, 0.216): 0.019152, (3, 0.45): 0.003971}


def lattice(dimensions: int, solid: float, side: int) -> np.ndarray:
    radius = (solid / (math.pi if dimensions == 2 else 4 * math.pi / 3)) ** (1 / dimensions)
    places = np.meshgrid(*[(np.arange(side) + 0.5) / side - 0.5] * dimensions, indexing="ij", sparse=True)
    return sum(each**2 for each in places) > radius**2


def relative_error(dimensions: int, solid: float, side: int) -> float:
    found = permeability(lattice(dimensions, solid, side), spacing=1 / side, periodic=True, tolerance=1e-5)
    return found.permeability / PUBLISHED[dimensions, solid] - 1


if __name__ == "__main__":
    for dimensions, sides in ((2, (64, 256, 1024)), (3, (32, 64, 192))):
        solids = [solid for each, solid in PUBLISHED if each == dimensions]
        rows = ([solid, *(f"{relative_error(dimensions, solid, side):+.2%}" for side in sides)] for solid in solids)
        print(table([f"solid share in {dimensions}D", *(f"{side} a side" for side in sides)], rows))
