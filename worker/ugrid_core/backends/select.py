"""From a device's name to a back end."""

from .base import Backend
from .cpu import CpuBackend


def select_backend(device: str) -> Backend:
    return CpuBackend()


def require_device(device: str) -> str:
    return device
