"""How jobs and problems are written in the store. A change here needs a new FORMAT and a reader for the old."""

import json
import math
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from ugrid_protocol import InvalidProblem, Job, JobError, Problem, Result, UGridError, parse_problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.batch import Batch, flatten, separate
from ugrid_protocol.codecs import Buffer, Limits, frames
from ugrid_protocol.grid import on_faces
from ugrid_protocol.job import Item
from ugrid_protocol.outcome import ARRAYS
from ugrid_protocol.problem import trusted_problem
from ugrid_protocol.terminals import labels_of

from .shelves import Gone

FORMAT = 5
_BITS = "bits"  # the dtype of masks in Redis; format 1 held them as bool
_KEYS = "."  # the input's field for everything but the arrays' bytes
_NUMBER_BYTES = 25  # the longest float64 in JSON, with its comma
_MOST_FLOWS = 12  # names in a result's flows
_ITEMS = TypeAdapter(list[Item])

Record = dict[bytes, bytes]
Work = Problem | Batch


def job_key(job_id: str, part: str = "") -> str:
    return f"ugrid:job:{job_id}:{part}" if part else f"ugrid:job:{job_id}"


def as_record(flat: list[bytes]) -> Record:
    """From a hash as a script returns it."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def require_format(record: Record) -> None:
    if int(record[b"format"]) > FORMAT:
        raise UGridError(f"This job was stored in format {int(record[b'format'])}. Upgrade ugrid-solver.")


def problems_of(work: Work) -> list[Problem]:
    return [work] if isinstance(work, Problem) else [each for each in work if isinstance(each, Problem)]


def parts_of(work: Work) -> tuple[dict[str, Any], dict[str, Array]]:
    """The keys and the arrays."""
    return (work.scalars(), work.arrays()) if isinstance(work, Problem) else flatten(work)


def output_bytes(problem: Problem) -> int:
    """The most that a result's arrays and lists take."""
    shape, outputs, times = problem.shape, problem.outputs, len(problem.times or ())
    fields = ("solution" in outputs) + len(shape) * ("flux" in outputs) + times * ("snapshots" in outputs)
    entries = math.prod(shape) * fields
    entries += sum(math.prod(on_faces(shape, axis)) for axis in range(len(shape)) if "face_flux" in outputs)
    numbers = probes = len(problem.probes or ())
    if times:
        numbers = probes * len(shape) + times * (1 + probes + _MOST_FLOWS * ("flows" in outputs))
    if problem.terminals is not None:
        count = len(labels_of(problem))
        numbers += count * (3 + 2 * times + 2 * count * ("terminal_matrix" in outputs))
    return 8 * entries + math.prod(shape) * bool(entries) + _NUMBER_BYTES * numbers


def write_input(keys: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Buffer]:
    """For Redis: one field an array, because a value holds at most 512 MiB. A mask takes one bit a node."""
    entries, distinct = frames.catalogue(arrays)
    for key, array in distinct.items():
        if array.dtype == np.bool_:
            entries[key]["dtype"], distinct[key] = _BITS, np.packbits(array)
    header = json.dumps({"keys": keys, "arrays": entries}).encode()
    return {_KEYS: header, **{key: frames.raw(array) for key, array in distinct.items()}}


def read_input(record: Record, stored: Record | Buffer) -> Work:
    """From those fields, or from a frame. What this format's API wrote it has validated, so that is not done again."""
    require_format(record)
    if isinstance(stored, dict):
        header = json.loads(stored[_KEYS.encode()])
        keys = header["keys"]
        for key, entry in header["arrays"].items():
            keys[key] = keys[entry] if isinstance(entry, str) else _read_array(stored[key.encode()], **entry)
    else:
        try:
            keys = frames.decode(stored, Limits.trusting())
        except InvalidProblem as damage:  # which is the store's fault, and not the caller's
            raise Gone(str(damage)) from None
    if b"count" in record:
        return [JobError(**each["refused"]) if "refused" in each else trusted_problem(each) for each in separate(keys)]
    return trusted_problem(keys) if int(record[b"format"]) == FORMAT else parse_problem(keys)


def _read_array(data: bytes, dtype: str, shape: list[int]) -> Array:
    if dtype == _BITS:
        return np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape)).view(np.bool_).reshape(shape)
    return np.frombuffer(data, np.dtype(dtype).newbyteorder("<")).reshape(shape)


def write_output(outcome: Result | list[Item]) -> tuple[bytes, list[Buffer]]:
    """The JSON, and the arrays' bytes as a frame has them."""
    if isinstance(outcome, Result):
        text, results = outcome.model_dump_json(exclude=set(ARRAYS)).encode(), [outcome]
    else:
        text = _ITEMS.dump_json(outcome, exclude={"__all__": {"result": set(ARRAYS)}})
        results = [item.result for item in outcome if item.result]
    return text, frames.payload([getattr(result, name) for result in results for name in result.arrays])


def read_job(job_id: str, record: Record, with_items: bool = True) -> Job:
    require_format(record)

    def moment(field: bytes) -> datetime:
        return datetime.fromtimestamp(float(record[field]), UTC)

    text, is_batch = record.get(b"result"), b"count" in record
    job = Job.model_validate(
        {
            "id": job_id,
            "status": record[b"status"].decode(),
            "equation": record[b"equation"],
            "shape": [int(record[axis]) for axis in (b"planes", b"rows", b"columns") if axis in record],
            "created_at": moment(b"created"),
            "expires_at": moment(b"expires") if b"expires" in record else None,
            "runs": int(record[b"runs"]),
            "error": JobError.model_validate_json(record[b"error"]) if record.get(b"error") else None,
            "result": Result.model_validate_json(text) if text and not is_batch else None,
            "count": record.get(b"count"),
            "items": _ITEMS.validate_json(text) if text and is_batch and with_items else None,
        }
    )
    for item, result in job.results().items():
        if result.arrays:
            result.solution_url = f"/jobs/{job_id}/solution" + f"?item={item}" * is_batch
    return job
