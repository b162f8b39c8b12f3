"""Numbers and citations, as a paper has them."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from stoichrisk.model.model import Model
from stoichrisk.reporting.bibliography import Reference, bibliography, listed

_MOST_LISTED = 6  # values: more are given by their number and their range
_MOST_UNEVEN = 12  # likewise, where a reader would wrongly take them to be evenly spaced


class Citations:
    """Called with keys of the bibliography, it cites those ``works`` and remembers them."""

    def __init__(self) -> None:
        self.works: dict[str, Reference] = {}

    def __call__(self, *keys: str) -> str:
        self.works |= {key: bibliography()[key] for key in keys}
        return f"({'; '.join(self.works[key].citation for key in keys)})"


def amount(value: float, unit: str = "") -> str:
    return f"{value:.6g} {unit}".rstrip()


def duration(model: Model, time: float) -> str:
    return amount(time, model.time_unit + "s" * (time != 1))


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def span(values: Iterable[float], form: str = ".6g") -> str:
    """The one value, or the least and the greatest."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(end, form) for end in (ordered[0], ordered[-1])))


def series(values: tuple[float, ...], unit: str = "") -> str:
    even = len({f"{after - before:.6g}" for before, after in pairwise(values)}) == 1
    if len(values) > (_MOST_LISTED if even else _MOST_UNEVEN):
        return f"{len(values):,} values from {span(values)} {unit}".rstrip()
    return f"{listed([amount(value) for value in values])} {unit}".rstrip()


def assigned(values: Mapping[str, float], units: Mapping[str, str]) -> str:
    return listed([f"{name} = {amount(value, units[name])}" for name, value in values.items()])
