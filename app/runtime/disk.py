"""Keeping the embedded Redis readable when its disk is full.

It syncs each write before it answers, and exits if it cannot. So it is told to refuse writes a little before the disk
fills, and if it exits all the same, it is started again refusing them. It takes them again once there is room.
"""

import logging
import os
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import redis

_WRITABLE = {"appendfsync": "always", "min-replicas-to-write": "0"}
# It has no replica, so this refuses every write. It still logs the expiry of keys, and `everysec` survives failing to.
_READ_ONLY = {"appendfsync": "everysec", "min-replicas-to-write": "1"}
_RESERVE_BYTES = 128 * 2**20
_RESERVE_SHARE = 0.05  # of a small disk
_PROBE_BYTES = 2**16
_LOOK_SECONDS = 0.5
_LAST_WORDS = re.compile(r"Can't (recover from AOF write error|persist AOF)")
_PAUSE_SECONDS, _MOST_PAUSE_SECONDS = 2.0, 20.0
logger = logging.getLogger(__name__)


class Disk:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pause, self._paused_until = _PAUSE_SECONDS, 0.0

    def hear(self, line: str) -> None:
        """A write that was too large for the room left will be tried again, and must not keep Redis down."""
        if _LAST_WORDS.search(line):
            is_again = time.monotonic() < self._paused_until + _MOST_PAUSE_SECONDS
            self._pause = min(2 * self._pause, _MOST_PAUSE_SECONDS) if is_again else _PAUSE_SECONDS
            self._paused_until = time.monotonic() + self._pause
            logger.warning("Redis could not write to %s. It refuses writes for %g seconds.", self._folder, self._pause)

    def options(self) -> dict[str, str]:
        return _WRITABLE if time.monotonic() >= self._paused_until and self._has_room() else _READ_ONLY

    @contextmanager
    def watched(self, client: redis.Redis) -> Iterator[None]:
        stopping = threading.Event()

        def watch() -> None:
            while not stopping.wait(_LOOK_SECONDS):
                with suppress(redis.RedisError):
                    self._adjust(client)

        threading.Thread(target=watch, name="disk", daemon=True).start()
        try:
            yield
        finally:
            stopping.set()

    def _adjust(self, client: redis.Redis) -> None:
        present, wanted = client.config_get(*_WRITABLE), self.options()
        if present != wanted:
            client.config_set(*(text for pair in wanted.items() for text in pair))
            if wanted is _READ_ONLY:
                logger.warning("The disk of %s is full. Nothing new is stored until there is room.", self._folder)
            else:
                logger.warning("The disk of %s has room again.", self._folder)

    def _has_room(self) -> bool:
        try:
            disk = shutil.disk_usage(self._folder)
            if disk.free < min(_RESERVE_BYTES, _RESERVE_SHARE * disk.total):
                return False
            # Only a write shows a quota, or a limit on the size of a file. What it skips takes no space.
            with tempfile.TemporaryFile(dir=self._folder, buffering=0) as probe:
                probe.seek(max(map(_size, _logs(self._folder)), default=0) + _PROBE_BYTES)
                probe.write(b"\n")
        except OSError:
            return False
        return True


def trim_zeros(folder: Path) -> None:
    """After a power cut a log may end in zeros. Redis drops half a command by itself, but will not start on those."""
    for path in _logs(folder):
        with suppress(OSError), path.open("r+b") as log:
            end = size = log.seek(0, os.SEEK_END)
            while end > 0:
                start = log.seek(max(end - 2**20, 0))
                end = start + len(log.read(end - start).rstrip(b"\0"))
                if end > start:
                    break
            if end < size:
                log.truncate(end)
                logger.warning("%s ended in %d bytes that were never written. They are dropped.", path, size - end)


def _logs(folder: Path) -> Iterator[Path]:
    return folder.glob("appendonlydir/*.incr.aof")


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:  # Redis has just rewritten it
        return 0
