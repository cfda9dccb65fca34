"""The commands, and the exit statuses: 0 done, 1 the run failed, 2 bad input, 130 interrupted."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from blockflow.cli import (
    catalog_commands,
    check_command,
    draw_command,
    edit_command,
    export_command,
    fit_command,
    new_command,
    sim_command,
    study_commands,
)
from blockflow.cli.terminal import show_messages
from blockflow.core.errors import BlockflowError, InputError

app = typer.Typer(
    help="Simulate block diagrams for learning and predictive control. Try: blockflow sim duffing",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    sim_command.sim,
    edit_command.edit,
    study_commands.compare,
    study_commands.sweep,
    study_commands.tune,
    fit_command.fit,
    export_command.export,
    check_command.check,
    draw_command.draw,
    catalog_commands.blocks,
    new_command.new,
    catalog_commands.schema,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"blockflow {version('blockflow-sim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    show_messages()


def main() -> None:
    # Searching all of numba's objects for garbage would hold up the exit by a second.
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except BlockflowError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        sys.exit("There is not enough memory for this run. Use fewer samples, or a smaller model.")
    except OSError as error:
        print(f"{error.filename or 'blockflow'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(1)
