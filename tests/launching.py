"""Real `fairstrike` processes, for the tests and the benchmarks."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

from app.runtime.redis_program import find_redis_program

COMMAND = [sys.executable, "-m", "app"]
ROOT = Path(__file__).parents[1]


def until(condition, seconds=60.0):
    """The first true value of `condition()`."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        assert waited < seconds, "the condition never held"
        # Asking takes time from what is waited for.
        time.sleep(min(0.005 + waited / 10, 0.08))
    return value


def environment(**settings):
    """The present environment with only these settings, so that no test can reach a Redis of the developer's."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith("FAIRSTRIKE_") or k == "FAIRSTRIKE_CACHE_DIR"}
    return kept | {f"FAIRSTRIKE_{name.upper()}": str(value) for name, value in settings.items()}


def processes():
    """Each live process's parent and command line, by its id."""
    listing = subprocess.run(["ps", "-Awwo", "pid=,ppid=,stat=,args="], capture_output=True, text=True, check=True)
    rows = (line.split(None, 3) for line in listing.stdout.splitlines())
    # A process shows as a zombie once its main thread has ended, while other threads (l) still hold its files.
    live = (row for row in rows if not row[2].startswith("Z") or "l" in row[2])
    return {int(pid): (int(parent), command) for pid, parent, _, command in live}


class Process:
    def __init__(self, arguments, log, **settings):
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                [*COMMAND, *arguments], stdout=output, stderr=output, env=environment(**settings), cwd=ROOT
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, pattern):
        until(lambda: re.search(pattern, self.output) or self.popen.poll() is not None, 300)
        found = re.search(pattern, self.output)
        assert found, self.output
        return found

    def descendants(self):
        table, found = processes(), {self.popen.pid: ""}
        while fresh := {pid: row[1] for pid, row in table.items() if row[0] in found and pid not in found}:
            found |= fresh
        del found[self.popen.pid]
        return found

    def find(self, text):
        """The ids of descendants whose command line holds this text, other than the watchdogs that watch them."""
        return [pid for pid, command in self.descendants().items() if text in command and "watchdog" not in command]

    def stop(self, stop_signal=signal.SIGINT):
        self.popen.send_signal(stop_signal)
        try:
            return self.popen.wait(30)
        finally:
            self.popen.kill()


@contextmanager
def running_service(folder, workers=1, **settings):
    """A service on a free loopback port. The process gains `url`, `data_dir` and an httpx `client`.

    With `workers=None`, it has as many as it would by default.
    """
    arguments = ["serve", "--port", "0", "--data-dir", str(folder / "the data")]
    arguments += [] if workers is None else ["--workers", str(workers)]
    service = Process(arguments, folder / "serve.log", **settings)
    try:
        service.data_dir = folder / "the data"
        service.url = service.wait_for(r"Swagger UI: (\S+)/docs")[1]
        with httpx.Client(base_url=service.url, timeout=300, trust_env=False) as service.client:
            yield service
    finally:
        service.stop()


@contextmanager
def running_worker(log, *arguments, **settings):
    worker = Process(["worker", *arguments], log, **settings)
    try:
        worker.wait_for("The worker is ready")
        yield worker
    finally:
        worker.stop()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class OutsideRedis:
    """A Redis of the user's own, on loopback, that can be killed and started again."""

    def __init__(self, folder):
        port = free_port()
        self.url = f"redis://:secret@127.0.0.1:{port}/3"
        self._command = [
            find_redis_program(None).path, "--bind", "127.0.0.1", "--port", str(port),
            "--requirepass", "secret", "--dir", folder, "--appendonly", "yes", "--appendfsync", "always", "--save", "",
        ]  # fmt: skip

    def start(self):
        self.popen = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
