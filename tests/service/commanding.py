"""The `fairstrike` command, run in this process."""

from typer.testing import CliRunner

from app.cli import cli


def runner(**variables):
    """`run(words, *more)` splits only the first, so that a later argument may hold a space."""

    def run(words, *more, exits=0, input=None):
        result = CliRunner().invoke(cli, [*words.split(), *map(str, more)], input, variables, catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result

    return run
