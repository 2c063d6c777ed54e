"""Self-supervised training of every architecture."""

from .recipe import Recipe
from .trainer import train

__all__ = ["Recipe", "train"]
