"""Levels that follow the connections of a medium, in any number of dimensions.

One coarse node for each 2×2 cell cannot stand for two pores that do not touch, nor for two good conductors with a poor
one between them. Here a coarse node is an aggregate: a set of nodes of one cell that strong links join. For as long as
every cell is one aggregate, the levels are grids, which are quick to build and to sweep. From the first that is not,
they are graphs. Interpolation is piecewise constant, so a coarse link comes from a sum of fine ones. Every level holds
link weights and a sink, never a diagonal, so nothing cancels at any contrast.

The cycle on such graphs is Notay's K-cycle: "An aggregation-based algebraic multigrid method", ETNA 37 (2010).
The levels are built on the host, for every back end.
"""

from .build import ConnectedLevels, GraphLevels, build_levels, build_on_graph

__all__ = ["ConnectedLevels", "GraphLevels", "build_levels", "build_on_graph"]
