"""The exceptions that stoichrisk raises on purpose."""

import difflib
from collections.abc import Iterable

_CLOSE = 0.7  # the share of letters in common: one slip in four letters passes, one in three not
_ONE_LETTER_MORE = 0.66  # what "y" and "y1" have in common
_SHORTEST_START = 3  # letters that may stand for the one name which begins with them


class StoichriskError(Exception):
    """Base of every error that carries a message meant for the user."""


class InputError(StoichriskError, ValueError):
    """Bad input. The command line exits with 2."""


class ComputationError(StoichriskError, RuntimeError):
    """A computation that could not be finished. The command line exits with 1."""


class StoichriskWarning(UserWarning):
    """A result that needs care. The same text is stored with the result."""


def unknown_name(field: str, name: object, allowed: Iterable[str]) -> InputError:
    """The error for a name that is not one of ``allowed``, suggesting one that is close."""
    choices = list(allowed)
    text = str(name)
    folded = {choice.lower(): choice for choice in reversed(choices)}
    cutoff = _CLOSE if len(text) >= _SHORTEST_START else _ONE_LETTER_MORE
    nearest = difflib.get_close_matches(text.strip().lower(), folded, n=1, cutoff=cutoff)
    if not nearest and len(text) >= _SHORTEST_START:
        nearest = [choice for choice in folded if choice.startswith(text.lower())]
        nearest = nearest if len(nearest) == 1 else []
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"{field}: unknown name {text!r}.{hint} Allowed: {', '.join(choices) or 'none'}."
    )
