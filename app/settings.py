"""Every setting, each also a FAIRSTRIKE_* environment variable."""

import os
import re
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.callers import Caller, callers_by_key
from app.redis_url import with_escaped_password

ENV_PREFIX = "FAIRSTRIKE_"
ROOT_PATH = re.compile(r"(/[\w.~-]+)*", re.ASCII)
_PORT = 8000
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(_PORT, ge=0, le=65535)
    root_path: str = ""
    data_dir: Path = Path("data")
    workers: int = Field(min(CORES, 4), ge=0, le=256)
    api_processes: int = Field(1, ge=1, le=256)
    threads: int = Field(min(CORES, 8), ge=1, le=256)
    worker_niceness: int = Field(10, ge=0, le=20)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    # Lists are separated by commas.
    api_keys: SecretStr | None = None
    allow_keyless: bool = False
    allowed_hosts: str = Field("", pattern=r"^[\w.*, -]*$")

    redis_url: SecretStr | None = None
    redis_server: str | None = None
    redis_prefix: str = Field("fairstrike", pattern=r"^[\w.-]{1,64}$")
    redis_replicas: int = Field(0, ge=0, le=16)

    job_ttl_seconds: int = Field(86_400, ge=1)
    unnamed_set_ttl_seconds: int = Field(7 * 86_400, ge=1)
    lease_seconds: float = Field(15, ge=1)
    drain_seconds: float = Field(25, ge=0)

    max_body_bytes: int = Field(64 * 2**20, ge=1024)
    max_held_bytes: int = Field(256 * 2**20, ge=1024)
    max_helper_bytes: int = Field(2 * 2**30, ge=2**20)
    max_receive_seconds: float = Field(120, gt=0)
    max_open_jobs: int = Field(10_000, ge=1)
    max_job_seconds: float = Field(3600, gt=0)
    max_job_bytes: int = Field(4 * 2**30, ge=2**20)
    max_store_bytes: int = Field(4 * 2**30, ge=2**22)
    max_requests_a_second: int = Field(50_000, ge=1)

    @field_validator("port", mode="before")
    @classmethod
    def _is_not_a_link(cls, port: object) -> object:
        """A Kubernetes Service named fairstrike sets FAIRSTRIKE_PORT to its own address, in every pod."""
        return _PORT if isinstance(port, str) and re.match(r"(tcp|udp|sctp)://", port) else port

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        if not ROOT_PATH.fullmatch(path := path.rstrip("/")):
            raise ValueError("must be a path such as /pricing")
        return path

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        return None if url is None else SecretStr(with_escaped_password(url.get_secret_value()))

    @field_validator("api_keys")
    @classmethod
    def _keys_fit_a_header(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None:
            callers_by_key(_split(keys.get_secret_value()))
        return keys

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_either_case(cls, level: object) -> object:
        return level.lower() if isinstance(level, str) else level

    def accepted_keys(self) -> dict[str, Caller]:
        return {} if self.api_keys is None else callers_by_key(_split(self.api_keys.get_secret_value()))

    def host_names(self) -> list[str]:
        return _split(self.allowed_hosts.lower())

    def with_redis(self, url: str) -> "Settings":
        return self.model_copy(update={"redis_url": SecretStr(url)})

    def as_environment(self) -> dict[str, str]:
        """These settings, for a child process. A password must not go on a command line."""
        values = {name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in self}
        return {ENV_PREFIX + name.upper(): str(value) for name, value in values.items() if value is not None}


def _split(listed: str) -> list[str]:
    return [item for piece in listed.split(",") if (item := piece.strip())]
