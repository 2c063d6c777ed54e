"""Iterating, and judging when to stop."""

from ..strategies.base import Patience
from .run import EPSILON, Progress, Run

__all__ = ["EPSILON", "Patience", "Progress", "Run"]
