"""The settings that the API and the workers share. Each is read from UGRID_<NAME>."""

from typing import Any, Literal, Self

from pydantic import SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from ugrid_protocol import InvalidProblem


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="UGRID_", env_ignore_empty=True)

    redis_url: SecretStr | None = None
    array_store: str | None = None
    fsync: Literal["no", "always"] | None = None  # by default "no" for the embedded store, and else "always"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """Flags that are not None win over the environment. Errors quote no value, which may be a secret."""
        try:
            return cls(**{name: value for name, value in flags.items() if value is not None})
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
