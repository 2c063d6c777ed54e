"""From the host to a device.

A copy that does not wait for a GPU has to start from pinned memory. Torch rounds such blocks up to a power of two, and
never gives them back. So a large array goes in pieces, each of which has arrived before the next is made.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ugrid_protocol.arrays import Array

PIECE_BYTES = 2**25


def _staged(values: Array, device: torch.device | str) -> Tensor:
    with warnings.catch_warnings(action="ignore"):  # the array may be read-only; it is only read
        tensor = torch.as_tensor(values, device="cpu")  # whatever the default device is
    return tensor.pin_memory() if torch.device(device).type == "cuda" else tensor


def fill(out: Tensor, piece: Callable[[slice], Array]) -> Tensor:
    """`piece` gives the values for a slice of the flat tensor. Only the last piece is not waited for."""
    flat, step = out.view(-1), PIECE_BYTES // out.itemsize
    for begin in range(0, len(flat), step):
        part = slice(begin, min(begin + step, len(flat)))
        flat[part].copy_(_staged(piece(part), out.device), non_blocking=part.stop == len(flat))
    return out


def flat_part(values: Any, part: slice) -> Any:
    """Of a field, without a copy of the rest. A number stays as it is."""
    if not isinstance(values, np.ndarray):
        return values
    return values.reshape(-1)[part] if values.flags.c_contiguous else values.flat[part]


def upload(values: Array, device: torch.device | str) -> Tensor:
    if values.nbytes <= PIECE_BYTES or torch.device(device).type == "cpu":
        return _staged(values, device).to(device, non_blocking=True)
    out = torch.empty(values.shape, dtype=getattr(torch, values.dtype.name), device=device)
    return fill(out, lambda part: flat_part(values, part))
