"""The command line: parse, call the library, print.

The library is imported only once a command calls it, so that ``--help`` answers at once.
"""

import atexit
import gc
import os
import sys
import threading
import warnings
from typing import Any

import typer
from typer.core import TyperCommand

from stoichrisk._version import __version__
from stoichrisk.cli import analysis_commands as analysis_commands
from stoichrisk.cli import data_commands as data_commands
from stoichrisk.cli import (
    inference_commands,
    listings,
    ode_commands,
    question_commands,
    risk_commands,
)
from stoichrisk.cli import paper_commands as paper_commands
from stoichrisk.cli.common import say
from stoichrisk.errors import InputError, StoichriskError, StoichriskWarning

_INTERRUPTED = 130  # the exit code after Ctrl-C


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A key of the scenario, given as an option, is met with the way to set it."""
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # the class is Click's, or that of Typer's private copy of it
            if type(error).__name__ == "NoSuchOption" and any(
                "--set" in p.opts for p in self.params
            ):
                vars(error)["message"] += (
                    ". Change a scenario's value with --set, as in --set seed=1."
                )
            raise


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    risk_commands.run,
    risk_commands.report,
    paper_commands.assumptions,
    paper_commands.methods,
    ode_commands.solve,
    ode_commands.equilibria,
    ode_commands.bifurcate,
    ode_commands.regimes,
    ode_commands.sensitivity,
    ode_commands.export,
    analysis_commands.viable,
    analysis_commands.limit,
    analysis_commands.sobol,
    analysis_commands.compare,
    question_commands.contrast,
    question_commands.mean_time,
    data_commands.observed,
    inference_commands.likelihood,
    inference_commands.fit,
    inference_commands.forecast,
    inference_commands.compare_fits,
    listings.models,
    listings.scenarios,
):
    # Without a short help, the list of commands cuts each sentence off.
    app.command(cls=_Command, short_help=_command.__doc__)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Extinction risk for stoichiometric producer-grazer models, beside the ODE's attractor.

    Try: stoichrisk run trough-risk
    """


def main() -> None:
    # Our own threads use the cores; BLAS threads on top of them only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage: look for it seldom, and not at the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # A command prints these itself, after its result.
        with warnings.catch_warnings(action="ignore", category=StoichriskWarning):
            app()
    except StoichriskError as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as exit:
        if exit.code == _INTERRUPTED and threading.active_count() > 1:
            # A thread cannot be stopped inside a kernel, and Python would wait for it.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(_INTERRUPTED)
        raise
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer replicates, workers or output times.")
