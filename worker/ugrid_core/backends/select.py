"""From a device's name to a back end. A new back end is one entry in `_makers`."""

import logging
import re
from collections.abc import Callable
from importlib.util import find_spec

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import printable

from .base import Backend
from .check import check_backend

log = logging.getLogger(__name__)


def gpu_count() -> int:
    if find_spec("torch") is None:
        return 0
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def require_device(device: str) -> str:
    """ "cpu" or "cuda:N". Asking for a GPU that is not there is an error, never a quiet run on the CPU."""
    if device == "auto":
        return "cuda:0" if gpu_count() else "cpu"
    if device == "cpu":
        return device
    if not (match := re.fullmatch(r"cuda(?::([0-9]+))?", device)):
        raise InvalidProblem("device", f"'{printable(device)}' is unknown", "Use auto, cpu, cuda or cuda:N.")
    if (index := int(match[1] or 0)) >= gpu_count():
        raise InvalidProblem(
            "device",
            f"{device} was asked for, but torch sees {gpu_count()} GPU(s)",
            "Check the driver with nvidia-smi and the install with `ugrid doctor`, or use the cpu device.",
        )
    return f"cuda:{index}"


def _numba(device: str) -> Backend:
    from .cpu import CpuBackend

    return CpuBackend()


def _triton(device: str) -> Backend:
    from .cuda import TritonBackend

    return TritonBackend(device)


def _torch(device: str) -> Backend:
    from .reference import TorchBackend

    return TorchBackend(device)


def _makers(device: str) -> dict[str, Callable[[str], Backend]]:
    return {"numba": _numba, "torch": _torch} if device == "cpu" else {"triton": _triton, "torch": _torch}


def available_backends() -> list[tuple[str, str, Callable[[str], Backend]]]:
    """Each device, with the name and the maker of each back end that can run on it."""
    devices = ["cpu", *(f"cuda:{index}" for index in range(gpu_count()))]
    return [(device, name, make) for device in devices for name, make in _makers(device).items()]


def select_backend(device: str) -> Backend:
    device = require_device(device)
    return _numba(device) if device == "cpu" else checked_or_plain(_triton, device)


def checked_or_plain(make: Callable[[str], Backend], device: str) -> Backend:
    """The fused back end if it compiles and agrees with the definition; else torch operations on that device."""
    try:
        check_backend(backend := make(device))
    except Exception as error:
        log.warning("Using torch operations on %s, as the fused kernels failed: %s", device, error, exc_info=True)
        return _torch(device)
    return backend
