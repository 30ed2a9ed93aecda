"""The `islandproof` command."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from validation.cli import case_commands, plan_commands, study_commands
from validation.cli.endings import run_to_the_end

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=(
        "Exit codes: 0 done, 1 not secure, 2 bad input, 3 no plan found, 4 the solver failed,"
        " 5 workers lost, 6 crashed, 130 interrupted."
    ),
)
for command in (
    plan_commands.run,
    plan_commands.plan,
    plan_commands.verify,
    case_commands.simulate,
    study_commands.study,
    study_commands.compare,
    study_commands.sweep,
    plan_commands.report,
    case_commands.check,
    case_commands.init,
):
    app.command()(command)
importers = typer.Typer(no_args_is_help=True, help="Start a case from another tool's network.")
importers.command("pandapower")(case_commands.import_pandapower)
app.add_typer(importers, name="import")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"islandproof {version('islandproof')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan a microgrid that rides through islanding at least cost, and prove it in simulation.

    Try: islandproof run cigre18
    """


def main() -> None:
    # Our matrices are small, and threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and models make millions of objects that last, which each collection would go through.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    run_to_the_end(lambda: app(prog_name="islandproof"))
