"""Fused, threaded, vectorised Numba kernels, in the language of native/tracing.

Those in this folder are for grid levels, whose data layout.py describes. Those in connected/ are for any system.
"""

from .backend import CpuBackend

__all__ = ["CpuBackend"]
