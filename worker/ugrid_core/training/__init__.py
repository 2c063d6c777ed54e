"""Self-supervised training of both architectures."""

from .recipe import Recipe
from .trainer import train

__all__ = ["Recipe", "train"]
