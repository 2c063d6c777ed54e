"""Fused, threaded, vectorised Numba kernels. layout.py describes their data."""

from .backend import CpuBackend

__all__ = ["CpuBackend"]
