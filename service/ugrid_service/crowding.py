"""The refusals of a full queue and a full store, which say who fills it and for how long."""

import math

from pydantic import ByteSize

from ugrid_jobs import Admission

from .refusals import Refused
from .settings import ServiceSettings

_UNKNOWN = 5  # seconds until it is worth asking again, where the wait cannot be told


def _in_words(seconds: float) -> str:
    size, unit = (3600, "hours") if seconds > 7200 else (60, "minutes") if seconds > 120 else (1, "s")
    return f"{math.ceil(seconds / size)} {unit}"


def _why_not(found: Admission, share: str, is_shared: bool) -> str:
    """Follows the limit, where that alone does not explain the refusal."""
    if found.own + found.needed <= found.share:
        return ", and all keys together may not go beyond twice that"
    return f", and your share of it {share}" if is_shared else ""


def queue_full(found: Admission, settings: ServiceSettings) -> Refused:
    cause = (
        f"{found.total:,} jobs are already waiting, {found.own:,} of them yours. The limit is {settings.max_queue:,}"
    )
    cause += _why_not(found, f"{found.share:,}", found.share < settings.max_queue)
    seconds = max(found.seconds, 1) if found.workers else _UNKNOWN
    wait = f"At the recent pace there is room in {_in_words(seconds)}" if found.workers else "No worker is taking them"
    fix = f"{wait}." + " Cancelling your own jobs makes room at once." * bool(found.own)
    return Refused(429, "queue_full", None, cause, fix, {"Retry-After": str(seconds)})


def store_full(found: Admission, settings: ServiceSettings) -> Refused:
    sizes = (found.total, found.own, found.needed, settings.max_stored, found.share)
    total, own, needed, limit, share = (ByteSize(size).human_readable() for size in sizes)
    cause = f"Stored jobs fill the store: they hold {total}, {own} of it yours, and this one needs {needed}"
    cause += f". The limit is {limit}" + _why_not(found, share, share != limit)
    seconds = max(found.seconds, 1) if found.seconds >= 0 else _UNKNOWN
    if found.seconds >= 0:
        fix = f"Enough results expire in {_in_words(seconds)}."
    else:
        fix = f"A job gives up its input when it ends, and its result {_in_words(settings.result_ttl)} later."
    if found.is_active and seconds > _UNKNOWN:
        seconds, fix = _UNKNOWN, f"{fix} Jobs that are running may make room sooner."
    if found.own and (found.needed <= found.share or found.total - found.own + found.needed <= settings.max_stored):
        fix += " Deleting your own jobs makes room at once."
    return Refused(503, "store_full", None, cause, fix, {"Retry-After": str(seconds)})
