"""The `fairstrike` command. Each subcommand imports what it needs, so that --help is instant."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app import commands
from app.runtime.collector import collect_seldom
from app.runtime.priority import make_way
from app.runtime.startup_error import StartupError

if TYPE_CHECKING:
    from app.settings import Settings

cli = typer.Typer(
    help="A pricing service for trading desks. Every setting is also a FAIRSTRIKE_* variable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
DataDir = Annotated[Path | None, typer.Option(help="Where the embedded Redis keeps its data.", show_default="data")]


@cli.command()
def serve(
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(help="The port; 0 picks a free one.", show_default="8000")] = None,
    data_dir: DataDir = None,
    workers: Annotated[int | None, typer.Option(help="Workers to start.", show_default="the cores, up to 4")] = None,
    api_processes: Annotated[int | None, typer.Option(help="Processes that share the port.", show_default="1")] = None,
    allow_keyless: Annotated[
        bool, typer.Option("--allow-keyless", help="Listen beyond loopback although FAIRSTRIKE_API_KEYS is not set.")
    ] = False,
) -> None:
    """Start the API, workers, and an embedded Redis unless FAIRSTRIKE_REDIS_URL names one."""
    started = time.monotonic()
    flags = {"api_processes": api_processes, "allow_keyless": allow_keyless or None}
    settings = _settings(host=host, port=port, data_dir=data_dir, workers=workers, **flags)
    from app.runtime.serve import serve as run

    with suppress(KeyboardInterrupt):
        run(settings, started)


@cli.command()
def worker(data_dir: DataDir = None) -> None:
    """Start one worker, on FAIRSTRIKE_REDIS_URL or on the embedded Redis of a running service."""
    settings = _settings(data_dir=data_dir)
    make_way(settings.worker_niceness)
    from app.logs import start_logging

    start_logging(settings, "worker")
    from app.runtime.work import work

    with suppress(KeyboardInterrupt):
        work(settings)


@cli.command()
def check(worker: Annotated[bool, typer.Option("--worker", help="Check a worker, not the API.")] = False) -> None:
    """Exit with 0 if the service on this host is ready. For health checks."""
    from app.runtime.health import check_api, check_worker

    (check_worker if worker else check_api)(_settings())


@cli.command("compile")
def compile_kernels(
    part: Annotated[str | None, typer.Option(hidden=True)] = None,
    in_background: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Compile every kernel into the cache now, so that no request waits for one."""
    if in_background:
        os.nice(19)
    from app.commands.compiling import compile_everything, compile_part

    if part is None:
        compile_everything(on_one_core=in_background)
    else:
        compile_part(part)


commands.add_to(cli)


def _settings(**flags: Any) -> "Settings":
    from pydantic import ValidationError

    from app.settings import ENV_PREFIX, Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"{ENV_PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        raise StartupError("\n".join(["A setting or its flag is wrong.", *faults])) from None


def main() -> None:
    # The matrices here are tiny, and idle BLAS threads would spin on the cores that the workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    try:
        cli(prog_name="fairstrike")
    except StartupError as error:
        sys.exit(str(error))
