"""The solver in plain torch operations: the readable definition, which runs on any device and is trained.

Stencils and weights are tensors [..., 3, 3, rows, columns] and vectors are [..., rows, columns].
"""

from .backend import TorchBackend

__all__ = ["TorchBackend"]
