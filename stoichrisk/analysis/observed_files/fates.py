"""Which column says whether a population died out, and what its codes mean."""

import re

import pandas as pd

from stoichrisk.analysis.observed_files.columns import Columns, Options
from stoichrisk.errors import InputError
from stoichrisk.tables.headings import bare_name
from stoichrisk.tables.reader import Table

_NEUTRAL = ("event", "status", "outcome", "fate")
_DEAD = ("extinct", "lost", "dead", "died", "died out", "extinction", "went extinct")
_LIVING = ("censored", "alive", "survived", "surviving", "persisted", "extant")
_FIRST_CHOICE = ("extinct", "event", "status", "outcome", "lost", "dead", "censored")
_YES, _NO = ("1", "true", "t", "yes", "y"), ("0", "false", "f", "no", "n")
_WORDS = dict.fromkeys(_DEAD, True) | dict.fromkeys(_LIVING, False)


def fate_candidates(columns: Columns) -> list[str]:
    """The columns that fit best by their names. ``lost`` may mean a spilled jar, and so yields."""
    first = columns.named(_FIRST_CHOICE, used_too=True)
    every = columns.named(_NEUTRAL + _DEAD + _LIVING)
    if [bare_name(name) for name in first] == ["lost"]:
        others = [name for name in every if name not in first and _readable(columns.table, name)]
        return others[:1] or first
    return first or every


def means_living(heading: str) -> bool:
    return bare_name(heading) in _LIVING


def read_fates(columns: Columns, column: str, options: Options) -> pd.Series:
    """Whether each row is of an extinct population."""
    table, named = columns.table, bool(options.extinct or options.censored)
    words = table.texts(column).str.lower()
    if options.extinct_code is not None:
        return _by_code(columns, column, words, str(options.extinct_code).strip().lower())
    inverted = bool(options.censored) if named else means_living(column)
    legend = _legend(table, column, inverted)
    if "2" in set(words) and set(words) <= {"1", "2"}:
        return _one_or_two(columns, column, words, legend)
    _check_legend(column, legend, inverted)
    lost = _decoded(table, column, inverted)
    columns.note(
        f"Fates are from {column!r}, in which 1, true or yes means "
        f"{'censored' if inverted else 'extinct'}."
    )
    if _WORDS.get(bare_name(column)) is inverted and not legend and words.isin(_YES + _NO).any():
        columns.warn(
            f"{column!r} is read against its name: 1, true or yes means "
            f"{'censored' if inverted else 'extinct'}. If not, give it as "
            f"{'extinct' if inverted else 'censored'}."
        )
    if "lost" in set(words) and (dead := sorted(set(words) & {*_DEAD} - {"lost"})):
        columns.warn(
            f"'lost' in {column!r} is read as extinct. If it marks jars that were spilled or "
            f"mislaid, give extinct_code as {dead[0]!r}."
        )
    if not named:
        _warn_of_rivals(columns, column, lost)
    return lost


def _warn_of_rivals(columns: Columns, column: str, lost: pd.Series) -> None:
    if bare_name(column) == "lost":
        columns.warn(
            f"{column!r} is read as extinct, not as spilled or mislaid. Give extinct as {column!r} "
            "to confirm that, or name another column."
        )
    for rival in columns.named(_NEUTRAL + _DEAD + _LIVING):
        if _readable(table := columns.table, rival):
            theirs = _decoded(table, rival, means_living(rival))
        elif means_living(rival) and table.holds_numbers(rival):
            theirs = table.numbers(rival) == 0
        else:
            continue
        if (theirs != lost).any():
            columns.warn(
                f"Fates are from {column!r}, and {rival!r} would give others. Give extinct, "
                "censored or count as the one that is meant."
            )


def _readable(table: Table, column: str) -> bool:
    return bool(table.texts(column).str.lower().isin([*_WORDS, *_YES, *_NO]).all())


def _decoded(table: Table, column: str, inverted: bool) -> pd.Series:
    meanings, words = _meanings(inverted), table.texts(column).str.lower()
    for line, word in words[~words.isin(meanings)].items():
        raise InputError(
            f"{table.place}, line {line}: {word[:60]!r} in {column!r} is not allowed: write 1 or "
            "0, true or false, yes or no, or extinct or censored; or give extinct_code as the one "
            "value that means extinct. For numbers of animals, give count."
        )
    return words.map(meanings).astype(bool)


def _meanings(inverted: bool) -> dict[str, bool]:
    """Whether each word that may stand for a fate means extinct."""
    return _WORDS | dict.fromkeys(_YES, not inverted) | dict.fromkeys(_NO, inverted)


def _by_code(columns: Columns, column: str, words: pd.Series, code: str) -> pd.Series:
    columns.table.require(words != "", f"{column!r} may not be empty")
    others = ", ".join(map(repr, words[words != code].unique()[:10]))
    if code not in set(words):
        columns.warn(f"No row has {code!r} in {column!r}, so none is extinct. It holds {others}.")
    columns.note(f"In {column!r}, {code!r} means extinct, and censored is {others or 'none'}.")
    return words == code


def _one_or_two(
    columns: Columns, column: str, words: pd.Series, legend: dict[str, bool]
) -> pd.Series:
    """Only a status has a convention. Under "extinct", 2 could be no, or a number of jars."""
    if told := {"2" if (code == "2") == lost else "1" for code, lost in legend.items()}:
        if len(told) == 1 and set(legend) <= {"1", "2"}:
            return _by_code(columns, column, words, told.pop())
    elif bare_name(column) in _NEUTRAL:
        columns.warn(
            f"{column!r} holds 1 and 2, which are read as R's survival package does: 2 is extinct "
            "and 1 is censored. Give extinct_code as 2 to confirm that, or as 1."
        )
        return _by_code(columns, column, words, "2")
    raise InputError(
        f"{columns.table.place}, line {(words == '2').idxmax()}: '2' in {column!r} is ambiguous. "
        "Give extinct_code as 1 or 2, whichever means extinct."
    )


def _legend(table: Table, column: str, inverted: bool) -> dict[str, bool]:
    """The codes that a heading such as ``status (1 = alive)`` explains, and if each is extinct."""
    meanings = _WORDS | {"yes": not inverted, "no": inverted}
    pairs = re.findall(r"(\w+)\s*[=:]\s*(\w+)", f"{column} {table.unit(column) or ''}".lower())
    return {
        code: meanings[fate]
        for pair in pairs
        for code, fate in (pair, pair[::-1])
        if code in (*_YES, *_NO, "2") and fate in meanings
    }


def _check_legend(heading: str, legend: dict[str, bool], inverted: bool) -> None:
    for code, lost in legend.items():
        if _meanings(inverted).get(code, lost) != lost:
            raise InputError(
                f"{heading!r} says that {code} means {'dead' if lost else 'alive'}, so give this "
                f"column as {'extinct' if inverted else 'censored'}."
            )
