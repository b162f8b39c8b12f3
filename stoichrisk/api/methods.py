"""The methods of a run, for a paper."""

from contextlib import suppress

from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import BIBTEX, METHODS, write_text
from stoichrisk.errors import StoichriskError
from stoichrisk.reporting.arguments import type_checked
from stoichrisk.reporting.methods_paragraph import Methods


@type_checked
def methods(result: Result) -> Methods:
    """A paragraph on what a run did, with its references as text and as BibTeX.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.

    Returns
    -------
    Methods
        Its ``text``, ``references`` and ``bibtex``. Print it to read it.

    Examples
    --------
    >>> result = sr.run("knife_edge", days=20, replicates=100, seed=7)
    >>> sr.methods(result).text.endswith("the seed 7.")
    True
    """
    return Methods(result)


def write_methods(result: Result) -> None:
    """Into the folder of the results. Results that cannot be written to can still be read."""
    found = Methods(result)
    with suppress(StoichriskError):
        write_text(result.folder / METHODS, "\n\n".join([found.text, *found.references]) + "\n")
        write_text(result.folder / BIBTEX, found.bibtex)
