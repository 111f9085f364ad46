"""What every command shares: the flags for the service and the output, progress bars, and exit codes."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from enum import IntEnum
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from app.commands.output import Sheet, write_csv, write_json, write_tables
from app.csv_text import as_text

if TYPE_CHECKING:
    from fairstrike.client import Client, Job

_PANEL = "Service and output"
# The service's messages name its fields, which here are flags.
_FIELD = re.compile(r"\b(?:options|filter|market)\.([a-z_]+)")
_FLAGS = {"columns": "column", "otm_only": "all-quotes"}


class Exit(IntEnum):
    FAILED = 1
    USAGE = 2
    REFUSED = 3
    NOT_FOUND = 4
    UNREACHABLE = 5
    UNAUTHORIZED = 6
    INTERRUPTED = 130


def flag(help: str, panel: str | None = None, *names: str, **settings: Any) -> Any:
    settings.setdefault("show_default", False)
    return typer.Option(*names, help=help, rich_help_panel=panel, **settings)


def in_flags(message: str) -> str:
    return _FIELD.sub(lambda field: "--" + _FLAGS.get(field[1], field[1].replace("_", "-")), message)


def say(message: str) -> None:
    """Everything but the result goes to standard error, so that the result can be piped."""
    print(as_text(message), file=sys.stderr)


def stop(code: Exit, *lines: str) -> NoReturn:
    for line in lines:
        say(line)
    raise typer.Exit(code)


@dataclass
class Session:
    url: Annotated[
        str | None, flag("The service.", _PANEL, envvar="FAIRSTRIKE_URL", show_default="http://127.0.0.1:8000")
    ] = None
    api_key: Annotated[str | None, flag("If the service asks for one.", _PANEL, envvar="FAIRSTRIKE_API_KEY")] = None
    json: Annotated[bool, flag("Print the service's whole reply.", _PANEL, "--json")] = False
    csv: Annotated[bool, flag("Print the main table as CSV.", _PANEL, "--csv")] = False

    def __post_init__(self) -> None:
        if self.json and self.csv:
            stop(Exit.USAGE, "Give --json or --csv, not both.")

    @cached_property
    def client(self) -> "Client":
        from fairstrike.client import Client

        try:
            return Client(self.url, self.api_key)
        except ValueError as error:
            stop(Exit.USAGE, str(error))

    def show(self, reply: object, *sheets: Sheet, csv: Sheet | None = None) -> None:
        """The main table is `csv`, or else the first."""
        if self.json:
            write_json(reply)
        elif self.csv:
            write_csv(csv or sheets[0])
        else:
            write_tables(sheets)

    def warn(self, notices: Sequence[Mapping[str, Any]]) -> None:
        for notice in notices:
            say(f"Warning: {in_flags(notice['message'])}")

    @contextmanager
    def progress(self, doing: str) -> Iterator[Callable[["Job"], None]]:
        """A bar on a terminal, and nothing in a log."""
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        console = Console(stderr=True)
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task(doing, total=None)

            def watch(job: "Job") -> None:
                queued = " (waiting for a worker)" if job["status"] == "queued" else ""
                bar.update(task, description=doing + queued, total=1, completed=job["progress"])

            yield watch


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Spreads each parameter that is a dataclass into its flags, which typer cannot share, and sets the exit code."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(function)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{member: given.pop(member) for member in members[name]})
        with _exit_codes(given["session"]):
            function(**given)

    spread = [each for name, each in own.items() if name not in groups]
    spread += [each for name in reversed(members) for each in members[name].values()]
    signature = inspect.Signature([each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in spread])
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in spread}
    return run


def runs_subcommand(context: typer.Context) -> bool:
    """A group's own flags would be lost on its subcommand, so they are refused."""
    sources = (context.get_parameter_source(name) for name in context.params)
    if context.invoked_subcommand and any(source and source.name == "COMMANDLINE" for source in sources):
        stop(Exit.USAGE, f"Put the flags after `{context.invoked_subcommand}`.")
    return context.invoked_subcommand is not None


@contextmanager
def _exit_codes(session: Session) -> Iterator[None]:
    from fairstrike.client import ServiceError, Unreachable

    try:
        yield
    except ServiceError as error:
        if session.json:
            write_json(error.problem)
        if error.status in (401, 403):
            stop(Exit.UNAUTHORIZED, error.detail, "A key is given with --api-key, or FAIRSTRIKE_API_KEY.")
        code = Exit.FAILED if error.status >= 500 or error.code == "job_cancelled" else Exit.REFUSED
        messages = [fault["message"] for fault in error.errors]
        lines = messages if " ".join(messages) == error.detail else [error.detail.replace("see errors", "see --json")]
        stop(Exit.NOT_FOUND if error.status == 404 else code, *map(in_flags, lines))
    except Unreachable as error:
        stop(Exit.UNREACHABLE, str(error), "Start it with `fairstrike serve`, or name another with --url.")
    except BrokenPipeError:
        raise
    except TimeoutError as error:
        stop(Exit.FAILED, str(error))
    except OSError as error:
        stop(Exit.USAGE, f"{error.filename or 'A file'}: {error.strerror}.")
    except KeyboardInterrupt:
        stop(Exit.INTERRUPTED, "Interrupted.")
