"""Reads people's own files: arrays, mask images and whole problems."""

from .arrays import load_field, load_labels, load_mask, read_file
from .problems import load_folder, load_problem

__all__ = ["load_field", "load_folder", "load_labels", "load_mask", "load_problem", "read_file"]
