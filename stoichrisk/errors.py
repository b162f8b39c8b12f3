"""The exceptions that stoichrisk raises on purpose."""

import difflib
from collections.abc import Iterable


class StoichriskError(Exception):
    """Base of every error that carries a message meant for the user."""


class InputError(StoichriskError, ValueError):
    """Bad input. The command line exits with 2."""


class ComputationError(StoichriskError, RuntimeError):
    """A computation that could not be finished. The command line exits with 1."""


class StoichriskWarning(UserWarning):
    """A result that needs care. The same text is stored with the result."""


def unknown_name(field: str, name: object, allowed: Iterable[str]) -> InputError:
    """The error for a name that is not one of ``allowed``, suggesting the nearest."""
    choices = list(allowed)
    text = str(name)
    folded = {choice.lower(): choice for choice in reversed(choices)}
    nearest = difflib.get_close_matches(text.lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"{field}: unknown name {text!r}.{hint} Allowed: {', '.join(choices) or 'none'}."
    )
