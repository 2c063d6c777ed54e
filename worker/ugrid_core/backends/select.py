"""From the names of a device and a back end to the back end itself. A new one is one entry in `_makers`."""

import logging
import re
from collections.abc import Callable
from importlib.util import find_spec

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import missing_extra, printable

from .base import Backend, DeviceLost

log = logging.getLogger(__name__)


def gpu_count() -> int:
    if find_spec("torch") is None:
        return 0
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def why_unusable(device: str) -> str | None:
    """Runs something on a GPU. Torch lists one as available even if it has no code for so old a card."""
    import torch

    try:
        torch.ones(2, device=device).sum().item()
    except RuntimeError as error:
        cause = printable(str(error).partition("\n")[0], 200)
        if "no kernel image" in cause:
            name, (major, minor) = torch.cuda.get_device_name(device), torch.cuda.get_device_capability(device)
            built = ", ".join(torch.cuda.get_arch_list())
            return f"{device} ({name}) is sm_{major}{minor}, and this torch has code only for {built}"
        return f"{device} cannot run anything ({cause})"
    return None


def require_device(device: str) -> str:
    """ "cpu" or "cuda:N". Asking for a GPU that cannot be used is an error, never a quiet run on the CPU."""
    if device == "cpu":
        return device
    if device == "auto":
        for each in (f"cuda:{index}" for index in range(gpu_count())):
            if not (reason := why_unusable(each)):
                return each
            log.warning("%s, so it is not used", reason)
        return "cpu"
    if not (match := re.fullmatch(r"cuda(?::([0-9]+))?", device)):
        raise InvalidProblem("device", f"'{printable(device)}' is unknown", "Use auto, cpu, cuda or cuda:N.")
    _require_torch("device", "A GPU")
    if (index := int(match[1] or 0)) >= gpu_count():
        raise InvalidProblem(
            "device",
            f"{device} was asked for, but torch sees {gpu_count()} GPU(s)",
            "Check the driver with nvidia-smi and the install with `ugrid doctor`, or use the cpu device.",
        )
    if reason := why_unusable(f"cuda:{index}"):
        raise InvalidProblem("device", reason, "Install a torch that is built for this card, or use the cpu device.")
    return f"cuda:{index}"


def _require_torch(key: str, purpose: str) -> None:
    if find_spec("torch") is None:
        raise missing_extra("torch", "worker", purpose).as_fault_of(key)


def _numba(device: str) -> Backend:
    from .cpu import CpuBackend

    return CpuBackend()


def _triton(device: str) -> Backend:
    from .cuda import TritonBackend

    return TritonBackend(device)


def _torch(device: str) -> Backend:
    _require_torch("backend", "The torch back end")
    from .reference import TorchBackend

    return TorchBackend(device)


def _makers(device: str) -> dict[str, Callable[[str], Backend]]:
    return {"numba": _numba, "torch": _torch} if device == "cpu" else {"triton": _triton, "torch": _torch}


def available_backends() -> list[tuple[str, str, Callable[[str], Backend]]]:
    """Each device, with the name and the maker of each back end that can run on it."""
    devices = ["cpu", *(f"cuda:{index}" for index in range(gpu_count()))]
    found = [(device, name, make) for device in devices for name, make in _makers(device).items()]
    return found if find_spec("torch") else found[:1]


def select_backend(device: str, name: str = "auto") -> Backend:
    """A back end that is asked for by name is never replaced by another."""
    from .check import check_backend

    makers = _makers(device := require_device("cpu" if (device, name) == ("auto", "numba") else device))
    if name == "auto":
        return _numba(device) if device == "cpu" else checked_or_plain(_triton, device)
    if name not in makers:
        raise InvalidProblem(
            "backend", f"'{printable(name)}' does not run on {device}", f"Use auto, {' or '.join(makers)}."
        )
    if name != "triton":
        return makers[name](device)
    try:
        check_backend(backend := _triton(device))
    except Exception as error:
        raise InvalidProblem(
            "backend", f"the Triton kernels failed ({printable(str(error), 200)})", "Use auto or torch."
        ) from error
    return backend


def checked_or_plain(make: Callable[[str], Backend], device: str) -> Backend:
    """The fused back end if it compiles and agrees with the definition; else torch operations on that device.

    Raises DeviceLost if the check has broken the device, which only a new process can use again.
    """
    from .check import check_backend

    try:
        check_backend(backend := make(device))
    except Exception as error:
        if isinstance((plain := _torch(device)).recover(error), DeviceLost):
            raise DeviceLost(f'The Triton kernels broke {device}. Start again with the back end "torch".') from error
        log.warning("Using torch operations on %s, as the fused kernels failed: %s", device, error, exc_info=True)
        return plain
    return backend
