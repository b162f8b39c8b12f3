"""The options of ``observed``, and the columns that they name or that have usual names."""

from collections.abc import Iterable
from dataclasses import dataclass

from stoichrisk.errors import InputError
from stoichrisk.tables.headings import bare_name, time_unit_named, words_of
from stoichrisk.tables.reader import Table

_TIMES = ["time", "day", "days", "last day", "extinction time", "time to extinction", "duration"]
_ENDS = ["end", "end date", "end day", "date", "last date", "extinction date", "extinction day"]
_ENDS += ["stop", "census date", "census day", "date time", "timestamp", "survival time"]
_ENDS += ["date of extinction", "day of extinction", "date ended", "date end"]
_STARTS = ["start", "start date", "start day", "first day", "first date", "founded", "started"]
_STARTS += ["set up", "setup date", "begin", "date started", "date start", "start time"]


@dataclass(frozen=True)
class Options:
    """As ``stoichrisk.observed`` describes them."""

    time: str | None
    extinct: str | None
    censored: str | None
    group: str | None
    start: str | None
    last_alive: str | None
    population: str | None
    count: str | None
    jars: str | None
    surviving: str | None
    extinct_code: str | int | None
    origin: object


class Columns:
    """A table, with a record of the columns that have been given a meaning."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.used: list[str] = []

    @property
    def unused(self) -> list[str]:
        return [name for name in self.table.names if name not in self.used]

    def take(self, name: str, option: str = "") -> str:
        self.used.append(found := self.table.find(name, option))
        return found

    def named(self, usual: Iterable[str], used_too: bool = False) -> list[str]:
        """The unused columns, or all, that have one of these names."""
        wanted, names = set(map(bare_name, usual)), self.table.names if used_too else self.unused
        return [name for name in names if bare_name(name) in wanted]

    def only(self, option: str, found: list[str]) -> str:
        """The one column that fits an option which was not given."""
        if len(found) != 1:
            fit = " and ".join(map(repr, found))
            problem = f"{fit} both fit" if found else "none has a usual name"
            raise InputError(
                f"{option} (columns of {self.table.place}): {problem}. Give {option} as one of "
                f"{', '.join(map(repr, self.table.names))}."
            )
        return self.take(found[0])

    def time(self, given: str | None) -> str:
        if given:
            return self.take(given, "time")
        with_unit = [name for name in self.unused if _is_duration(name)]
        usual = self.named(_TIMES, used_too=True)
        return self.only("time", usual or with_unit or self.named(_ENDS))

    def start(self, given: str | None, time: str) -> str | None:
        """One that is only found by its name is used where ``time`` cannot be a duration."""
        if given:
            return self.take(given, "start")
        table, dated = self.table, self.table.holds_dates(time)
        found = [name for name in self.named(_STARTS) if dated or not table.holds_dates(name)]
        if found and (dated or bare_name(time) in ("end", "endday", "stop")):
            return self.only("start", found)
        for name in found:
            if table.holds_numbers(name) and (table.numbers(name) > 0).any():
                table.warnings.append(
                    f"{name!r} is not used, so {time!r} counts from 0. If it is the time of each "
                    f"population's founding, give start as {name!r}."
                )
        return None

    def note(self, text: str) -> None:
        self.table.notes.append(text)

    def warn(self, text: str) -> None:
        self.table.warnings.append(text)


def _is_duration(heading: str) -> bool:
    """Such as weeks, time_h, or days to extinction."""
    words = words_of(heading)
    spelt = [word for word in words if len(word) > 3 and time_unit_named(word)]
    if words[:1] == ["time"]:
        return len(words) == 2 and bool(time_unit_named(words[1]))
    return bool(spelt) and words in (spelt, [*spelt, "to", "extinction"], [*spelt, "survived"])
