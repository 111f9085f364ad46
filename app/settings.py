"""Every setting, each also a FAIRSTRIKE_* environment variable."""

import os
from pathlib import Path

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

ENV_PREFIX = "FAIRSTRIKE_"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path("data")
    workers: int = Field(min(CORES, 4), ge=0, le=256)
    redis_url: SecretStr | None = None
    redis_prefix: str = Field("fairstrike", pattern=r"^[\w.-]{1,64}$")

    job_ttl_seconds: int = Field(86_400, ge=1)
    unnamed_set_ttl_seconds: int = Field(7 * 86_400, ge=1)
    lease_seconds: float = Field(15, ge=1)
    drain_seconds: float = Field(25, ge=0)

    max_body_bytes: int = Field(64 * 2**20, ge=1024)
    max_open_jobs: int = Field(10_000, ge=1)
    max_job_seconds: float = Field(3600, gt=0)
    max_job_bytes: int = Field(4 * 2**30, ge=2**20)
    max_requests_a_second: int = Field(50_000, ge=1)

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    def with_redis(self, url: str) -> "Settings":
        return self.model_copy(update={"redis_url": SecretStr(url)})

    def as_environment(self) -> dict[str, str]:
        """These settings, for a child process. A password must not go on a command line."""
        values = {name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in self}
        return {ENV_PREFIX + name.upper(): str(value) for name, value in values.items() if value is not None}
