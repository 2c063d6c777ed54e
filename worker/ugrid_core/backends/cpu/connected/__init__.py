"""Kernels for any number of dimensions, on flat arrays: the solution and its residual, and the connected levels."""
