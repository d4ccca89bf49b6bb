"""The `plcdiag` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ...core.problems import InputError, Refused
from ...db.errors import DatabaseUnavailable
from . import (
    access,
    add,
    assess,
    calibrate,
    commission,
    database,
    demo,
    dependability,
    learn,
    plant,
    replay,
    rules,
    run,
    storage,
)
from .common import err, show_problems

app = typer.Typer(
    name="plcdiag",
    help="Fault diagnosis next to the PLC: which sensor or valve has failed, why, and what to do.\n\n"
    "New here? Run 'plcdiag demo'. For your own plant: init, check, probe, then run.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(version("plcdiag"))
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


for _module in (
    demo,
    plant,
    add,
    commission,
    run,
    access,
    replay,
    assess,
    calibrate,
    calibrate,
    learn,
    rules,
    dependability,
    database,
    storage,
):
    _module.register(app)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console in a legacy code page cannot print θ.
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        show_problems(error.problems)
        sys.exit(1)
    except (Refused, DatabaseUnavailable) as refusal:
        err.print(str(refusal), style="red")
        sys.exit(1)
    except OSError as error:
        err.print(f"{error.filename}: {error.strerror}." if error.filename else str(error), style="red")
        sys.exit(1)
