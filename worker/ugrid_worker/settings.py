"""A worker's settings."""

from pathlib import Path
from typing import Literal

from pydantic import ByteSize, Field

from ugrid_jobs.settings import Settings


class WorkerSettings(Settings):
    device: str = "auto"
    backend: Literal["auto", "numba", "triton", "torch"] = "auto"
    threads: int | None = Field(default=None, ge=1)
    model_dir: Path | None = None
    level_cache: ByteSize = ByteSize(512 * 2**20)
    factor_memory: ByteSize = ByteSize(3 * 2**30)
    solve_memory: ByteSize | None = None
    worker_name: str | None = Field(default=None, pattern=r"^[\w.-]{1,80}$")
