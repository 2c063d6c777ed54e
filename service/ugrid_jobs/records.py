"""How jobs and problems are written in the store. A change here needs a new FORMAT and a reader for the old."""

import json
import math
from datetime import UTC, datetime

import numpy as np

from ugrid_protocol import Job, JobError, Problem, Result, UGridError, parse_problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.codecs import Buffer, frames

FORMAT = 3
_BITS = "bits"  # the dtype of masks; format 1 held them as bool
_KEYS = "."  # the input's field for everything but the arrays' bytes

Record = dict[bytes, bytes]


def job_key(job_id: str, part: str = "") -> str:
    return f"ugrid:job:{job_id}:{part}" if part else f"ugrid:job:{job_id}"


def require_format(record: Record) -> None:
    if int(record[b"format"]) > FORMAT:
        raise UGridError(f"This job was stored in format {int(record[b'format'])}. Upgrade ugrid-solver.")


def input_bytes(problem: Problem) -> int:
    distinct = frames.catalogue(problem.arrays())[1].values()
    return sum(-(-array.size // 8) if array.dtype == np.bool_ else array.nbytes for array in distinct)


def output_bytes(problem: Problem) -> int:
    """The most that a result's arrays take."""
    fields = ("solution" in problem.outputs) + len(problem.shape) * ("flux" in problem.outputs)
    return math.prod(problem.shape) * (8 * fields + bool(fields))


def write_problem(problem: Problem) -> dict[str, Buffer]:
    """One field an array, because a Redis value holds at most 512 MiB. A mask takes one bit a node."""
    entries, distinct = frames.catalogue(problem.arrays())
    for key, array in distinct.items():
        if array.dtype == np.bool_:
            entries[key]["dtype"], distinct[key] = _BITS, np.packbits(array)
    header = json.dumps({"keys": problem.scalars(), "arrays": entries}).encode()
    return {_KEYS: header, **{key: frames.raw(array) for key, array in distinct.items()}}


def read_problem(fields: Record) -> Problem:
    header = json.loads(fields[_KEYS.encode()])
    keys = header["keys"]
    for key, entry in header["arrays"].items():
        keys[key] = keys[entry] if isinstance(entry, str) else _read_array(fields[key.encode()], **entry)
    return parse_problem(keys)


def _read_array(data: bytes, dtype: str, shape: list[int]) -> Array:
    if dtype == _BITS:
        return np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape)).view(np.bool_).reshape(shape)
    return np.frombuffer(data, np.dtype(dtype).newbyteorder("<")).reshape(shape)


def read_job(job_id: str, record: Record) -> Job:
    require_format(record)

    def moment(field: bytes) -> datetime:
        return datetime.fromtimestamp(float(record[field]), UTC)

    result = Result.model_validate_json(record[b"result"]) if record.get(b"result") else None
    if result and result.arrays:
        result.solution_url = f"/jobs/{job_id}/solution"
    return Job.model_validate(
        {
            "id": job_id,
            "status": record[b"status"].decode(),
            "equation": record[b"equation"],
            "shape": [int(record[axis]) for axis in (b"planes", b"rows", b"columns") if axis in record],
            "created_at": moment(b"created"),
            "expires_at": moment(b"expires") if b"expires" in record else None,
            "runs": int(record[b"runs"]),
            "error": JobError.model_validate_json(record[b"error"]) if record.get(b"error") else None,
            "result": result,
        }
    )
