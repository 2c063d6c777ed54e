"""Reads people's own files: arrays, mask images, schedules and whole problems."""

from .arrays import load_field, load_labels, load_mask, read_file
from .problems import load_folder, load_problem
from .schedules import load_schedule

__all__ = ["load_field", "load_folder", "load_labels", "load_mask", "load_problem", "load_schedule", "read_file"]
