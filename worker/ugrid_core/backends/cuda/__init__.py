"""Fused Triton kernels, on the tensors of the torch back end. TRITON_INTERPRET=1 runs them on a CPU."""

from .backend import TritonBackend

__all__ = ["TritonBackend"]
