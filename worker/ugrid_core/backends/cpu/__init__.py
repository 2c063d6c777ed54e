"""Fused, threaded, vectorised Numba kernels. layout.py describes their data, and tracing/ their language."""

from .backend import CpuBackend

__all__ = ["CpuBackend"]
