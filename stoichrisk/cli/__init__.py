"""The command line: parse, call the library, print.

Commands import the library inside their bodies, so that ``--help`` answers at once.
"""

import os
import sys

import typer

from stoichrisk._version import __version__
from stoichrisk.cli import compare, limit, listings, observed, ode, risk, sobol, viable
from stoichrisk.errors import InputError, StoichriskError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    risk.run,
    risk.report,
    ode.solve,
    ode.equilibria,
    ode.bifurcate,
    ode.regimes,
    ode.sensitivity,
    ode.export,
    viable.viable,
    limit.limit,
    sobol.sobol,
    compare.compare,
    observed.observed,
    listings.models,
    listings.scenarios,
):
    app.command()(_command)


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
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app()
    except StoichriskError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer replicates, workers or output times.")
