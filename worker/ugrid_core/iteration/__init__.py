"""Iterating with one strategy, and judging when to stop.

state.py holds u and takes steps. loop.py is the outer loop, which steps for as long as one of its criteria/ asks it to.
rule.py picks those criteria for a solve, and decides whether it has converged.
"""

from ..strategies.base import Patience
from .released import Run
from .state import EPSILON, Progress

__all__ = ["EPSILON", "Patience", "Progress", "Run"]
