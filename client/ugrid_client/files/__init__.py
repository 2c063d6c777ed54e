"""Reads people's own files: arrays, mask images and whole problems."""

from .arrays import load_field, load_mask
from .problems import load_folder, load_problem

__all__ = ["load_field", "load_folder", "load_mask", "load_problem"]
