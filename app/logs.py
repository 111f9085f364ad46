"""Logs: one JSON object a line, on standard error.

A thread writes them, so that a stalled pipe or a full disk costs lines and never holds up a request or a job.
"""

import logging
import os
import select
import stat
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

from app.redis_url import passwords_in
from app.request_id import request_id
from app.settings import Settings

_STANDARD_ERROR = 2
_MOST_LINES_WAITING = 50_000
_GATHER_SECONDS = 0.02
# Hiding a shorter secret would garble ordinary words, and so give it away.
_SHORTEST_HIDDEN = 8
_USUAL_ATTRIBUTES = vars(logging.makeLogRecord({})).keys() | {"message", "asctime", "color_message"}


class JsonLog(logging.Handler):
    def __init__(self, role: str, secrets: list[str], descriptor: int = _STANDARD_ERROR) -> None:
        super().__init__()
        self._role, self._pid, self._descriptor = role, os.getpid(), descriptor
        longest_first = sorted(secrets, key=len, reverse=True)
        self._secrets = [secret for secret in longest_first if len(secret) >= _SHORTEST_HIDDEN]
        self._lines: deque[bytes] = deque()
        self._dropped = 0
        self._has_lines, self._writing = threading.Event(), threading.Lock()
        threading.Thread(target=self._keep_writing, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            fields = {name: value for name, value in vars(record).items() if name not in _USUAL_ATTRIBUTES}
            if record.exc_info:
                fields["exception"] = logging.Formatter().formatException(record.exc_info)
            fields = {"logger": record.name, **fields}
            safe = {name: value if _is_plain(value) else self.safe(str(value)) for name, value in fields.items()}
            self.write(record.levelname.lower(), self.safe(record.getMessage().strip()), safe)
        except Exception:
            self.handleError(record)

    def safe(self, text: str) -> str:
        """Text from outside, without secrets and without what UTF-8 cannot hold."""
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return text if text.isascii() else text.encode(errors="replace").decode()

    def write(self, level: str, message: str, fields: dict[str, Any]) -> None:
        """A line of `safe` text. A request's line comes straight here, since `logging` costs a sixth of a price."""
        if len(self._lines) < _MOST_LINES_WAITING:
            self._add(level, message, fields)
        else:
            self._dropped += 1

    def _add(self, level: str, message: str, fields: dict[str, Any]) -> None:
        line = {
            "time": datetime.now(UTC), "level": level, "message": message, "request_id": request_id.get(),
            "process": self._role, "pid": self._pid, **fields,
        }  # fmt: skip
        # Adding the newline also copies it out of orjson's 4 KB.
        self._lines.append(orjson.dumps(line, option=orjson.OPT_UTC_Z) + b"\n")
        if not self._has_lines.is_set():
            self._has_lines.set()

    def flush(self) -> None:
        """`logging` calls this at exit, which must not hang on a stalled pipe either."""
        deadline = time.monotonic() + 1
        while (self._lines or self._writing.locked()) and time.monotonic() < deadline:
            time.sleep(0.002)

    def _keep_writing(self) -> None:
        while self._has_lines.wait():
            self._has_lines.clear()
            with self._writing:
                lines = [self._lines.popleft() for _ in range(len(self._lines))]
                with suppress(OSError):
                    self._write_whole(lines)
            if dropped := self._dropped:
                self._dropped -= dropped
                self._add("warning", "Log lines were dropped, because they were not being read.", {"lines": dropped})
            time.sleep(_GATHER_SECONDS)

    def _write_whole(self, lines: list[bytes]) -> None:
        """Processes share the log, and a pipe keeps only a short write in one piece."""
        most = 2**20 if stat.S_ISREG(os.fstat(self._descriptor).st_mode) else select.PIPE_BUF
        batch = bytearray()
        for line in lines:
            if len(batch) + len(line) > most:
                self._empty(batch)
            batch += line
        self._empty(batch)

    def _empty(self, batch: bytearray) -> None:
        while batch:
            try:
                del batch[: os.write(self._descriptor, batch)]
            except BlockingIOError:
                time.sleep(_GATHER_SECONDS)


def _is_plain(value: object) -> bool:
    return value is None or type(value) in (bool, int, float)


def start_logging(settings: Settings, role: str) -> JsonLog:
    log = JsonLog(role, [*settings.accepted_keys(), *_redis_passwords(settings)])
    logging.basicConfig(level=max(logging.WARNING, _level(settings)), handlers=[log], force=True)
    logging.getLogger("app").setLevel(_level(settings))
    logging.captureWarnings(True)
    return log


def _level(settings: Settings) -> int:
    return logging.getLevelNamesMapping()[settings.log_level.upper()]


def _redis_passwords(settings: Settings) -> set[str]:
    return set() if settings.redis_url is None else passwords_in(settings.redis_url.get_secret_value())
