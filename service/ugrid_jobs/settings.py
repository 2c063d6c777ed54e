"""The settings that the API and the workers share. Each is read from UGRID_<NAME>."""

import os
from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from ugrid_protocol import InvalidProblem


def _fixed(names: Iterable[str]) -> dict[str, Any]:
    """The settings that a compose file decides, as UGRID_FIXED_<NAME>.

    Under their own names they would override the same settings in ugrid.env without a word: a key that someone has
    replaced there would stay valid.
    """
    found: dict[str, Any] = {}
    for name in names:
        fixed, other = (os.environ.get(f"{prefix}{name}".upper()) for prefix in ("UGRID_FIXED_", "UGRID_"))
        if fixed is not None and other and other != fixed:
            cause = "is set in ugrid.env, but under compose it comes from .env or from the compose file"
            raise InvalidProblem(
                f"UGRID_{name}".upper(), cause, "Remove it from ugrid.env; docs/deployment.md has its place."
            )
        found |= {name: fixed} if fixed else {}
    return found


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="UGRID_", env_ignore_empty=True)

    redis_url: SecretStr | None = None
    array_store: str | None = None
    fsync: Literal["no", "everysec", "always"] | None = (
        None  # by default "no" for the embedded store, and else "always"
    )
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """Flags that are not None win over the environment. Errors quote no value, which may be a secret."""
        try:
            return cls(**_fixed(cls.model_fields) | {name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
            raise InvalidProblem(f"UGRID_{first['loc'][0]}".upper(), cause, "Correct it, or its flag.") from None

    @property
    def store_access(self) -> tuple[str, str | None, bool]:
        """The arguments of a Store."""
        return self.store_url, self.array_store, self.fsync != "no"

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise InvalidProblem("UGRID_REDIS_URL", "is not set", "Set it, or pass --redis-url.")
        return self.redis_url.get_secret_value()
