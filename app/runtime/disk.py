"""Keeping the embedded Redis readable when its disk is full.

It syncs each write before it answers, and exits if it cannot. So it is told to refuse writes a little before the disk
fills, and if it exits all the same, it is started again refusing them. It takes them again once there is room.
"""

import logging
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import redis

_RESERVE_BYTES = 128 * 2**20
_RESERVE_SHARE = 0.05  # of a small disk
_PROBE_BYTES = 2**16
_LOOK_SECONDS = 0.25
logger = logging.getLogger(__name__)


def has_room(folder: Path) -> bool:
    try:
        disk = shutil.disk_usage(folder)
        if disk.free < min(_RESERVE_BYTES, _RESERVE_SHARE * disk.total):
            return False
        # Only a write shows a quota, or a limit on the size of a file. What it skips takes no space.
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.seek(max(map(_size, _logs(folder)), default=0) + _PROBE_BYTES)
            probe.write(b"\n")
    except OSError:
        return False
    return True


@contextmanager
def refusing_writes_when_full(folder: Path, client: redis.Redis) -> Iterator[None]:
    stopping = threading.Event()

    def watch() -> None:
        while not stopping.wait(_LOOK_SECONDS):
            full = not has_room(folder)
            wanted = durability(full=full)
            with suppress(redis.RedisError):
                if client.config_get(*wanted) != wanted:
                    client.config_set(*(text for pair in wanted.items() for text in pair))
                    if full:
                        logger.warning("The disk of %s is full. Nothing new is stored until there is room.", folder)
                    else:
                        logger.warning("The disk of %s has room again.", folder)

    threading.Thread(target=watch, name="disk", daemon=True).start()
    try:
        yield
    finally:
        stopping.set()


def durability(*, full: bool) -> dict[str, str]:
    """Redis has no replica, so it refuses every write if it must have one.

    It still logs the expiry of keys then, and with `everysec` it survives failing to.
    """
    return {"appendfsync": "everysec" if full else "always", "min-replicas-to-write": "1" if full else "0"}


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
