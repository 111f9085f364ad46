"""A further API process, on the launcher's socket: python -m app.runtime.api_process LISTENER HISTOGRAMS POSITION."""

import signal
import socket
import sys

from app.logs import start_logging
from app.runtime.collector import collect_seldom
from app.runtime.process import run_process, settle_heap
from app.settings import Settings


async def _serve(listener: int, histograms_file: int, position: int) -> None:
    """It warms up before it takes a connection, since the other processes can serve meanwhile."""
    settings = Settings()
    log = start_logging(settings, "api")
    from app.api.histograms import Histograms
    from app.runtime.api_server import ApiServer
    from pricing_core.pricing.warmup import warm_for_quick_answers

    server = ApiServer(settings, Histograms(histograms_file, position), log)
    warm_for_quick_answers()
    settle_heap()
    server.services.is_warm = True

    async def tell_the_launcher() -> None:
        print("The API process is ready.", flush=True)

    await server.serve_while_preparing(socket.socket(fileno=listener), tell_the_launcher)


if __name__ == "__main__":
    # Until it serves there is nothing to finish, and so no reason for a trace.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    collect_seldom()
    run_process(_serve(*map(int, sys.argv[1:])))
