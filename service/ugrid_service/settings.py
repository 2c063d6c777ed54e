"""The API's settings."""

from typing import Annotated, Any

from pydantic import BeforeValidator, ByteSize, Field, SecretStr, field_validator
from pydantic_settings import NoDecode

from ugrid_jobs import Terms
from ugrid_jobs.settings import Settings
from ugrid_protocol.arrays import MAX_NODES, MAX_VOXELS


def _split(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else value


class ServiceSettings(Settings):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)] = Field(default_factory=list)
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = Field(default_factory=list)

    max_body: ByteSize = ByteSize(2**30)
    max_nodes: int = Field(default=MAX_NODES, ge=9, le=MAX_NODES)
    max_voxels: int = Field(default=MAX_VOXELS, ge=1, le=1200**3)
    max_queue: int = Field(default=2000, ge=1)
    max_memory: ByteSize = ByteSize(3 * 2**30)
    max_stored: ByteSize = ByteSize(4 * 2**30)
    time_limit: float = Field(default=600, gt=0, le=1e7)
    result_ttl: float = Field(default=3600, gt=0, le=1e9)
    queue_ttl: float = Field(default=86400, gt=0, le=1e9)

    @field_validator("api_keys")
    @classmethod
    def _fit_a_header(cls, keys: list[SecretStr]) -> list[SecretStr]:
        if not all(key.get_secret_value().isascii() for key in keys):
            raise ValueError("holds a key that is not ASCII")
        return keys

    @property
    def terms(self) -> Terms:
        return Terms(self.max_queue, self.max_stored, self.time_limit, self.result_ttl, self.queue_ttl)
