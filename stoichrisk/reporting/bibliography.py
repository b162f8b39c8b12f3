"""The works that are cited, from bibliography.toml: as text, and as BibTeX."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from stoichrisk.files import read_toml
from stoichrisk.model.markup import Markup

_OTHERS = "others"  # BibTeX's word for authors who are not named
_THESES = {"phdthesis": "PhD thesis", "mastersthesis": "Master's thesis"}
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_"},
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",  # BibTeX counts a brace even after a backslash
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "ø": r"{\o}",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0308": '"'}


@dataclass(frozen=True)
class Reference:
    """Each ``author`` is "Surname, Initials". The ``fields`` are BibTeX's, as plain text."""

    key: str
    kind: str
    author: tuple[str, ...]
    fields: Mapping[str, str]

    @property
    def surnames(self) -> list[str]:
        return [name.partition(",")[0] for name in self.author]

    @property
    def citation(self) -> str:
        """As "Hu et al. 2011"."""
        names = self.surnames
        many = len(names) > 2 or _OTHERS in names
        who = f"{names[0]} et al." if many else " and ".join(names)
        return f"{who} {self.fields.get('year', 'n.d.')}"

    @property
    def text(self) -> str:
        """Its entry in a list of references."""
        get = self.fields.get
        who = listed([name for name in self.author if name != _OTHERS])
        who += " et al." * (_OTHERS in self.author)
        place = get("volume", "") + _around("(", get("number"), ")") + _around(": ", get("pages"))
        parts = (
            _around("", who, f" ({get('year', 'n.d.')})"),
            get("title"),
            f"{get('journal', '')} {place}".strip(),
            _around("", get("edition"), " edition"),
            get("publisher"),
            _around(f"{_THESES.get(self.kind)}, ", get("school")),
            get("note"),
        )
        sentences = " ".join(f"{part.rstrip('.')}." for part in parts if part)
        return sentences + _around(" doi:", get("doi"))

    @property
    def bibtex(self) -> str:
        fields = {"author": " and ".join(self.author), **self.fields}
        values = {name: _latex(value) for name, value in fields.items() if value}
        if "title" in values:  # or a style would print "markov chain monte carlo"
            values["title"] = f"{{{values['title']}}}"
        if "pages" in values:
            values["pages"] = values["pages"].replace("-", "--")
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in values.items())
        return f"@{self.kind}{{{self.key},\n{lines}}}\n"


@cache
def bibliography() -> dict[str, Reference]:
    tables = read_toml(Path(__file__).with_suffix(".toml"))
    return {
        key: Reference(key, table.pop("kind", "article"), tuple(table.pop("author")), table)
        for key, table in tables.items()
    }


def cited_in(text: str) -> list[Reference]:
    """The works that a text of ours names, by first author and year, or else by title."""

    def pattern(work: Reference) -> str:
        if "year" not in work.fields:
            return re.escape(work.fields["title"])
        first, *others = map(re.escape, work.surnames)
        rest = rf"(?:,? (?:and |et al\.)?(?:{'|'.join(others)})?)+" if others else " "
        return rf"(?<!\w)(?<!and ){first}{rest}\(?{work.fields['year']}"

    parts = re.split(r"(?<=\d\))", text)  # or "Lotka (1920) and Volterra" would be two co-authors
    parts = [part.removeprefix(" and ") for part in parts]
    works = bibliography().values()
    return [work for work in works if any(re.search(pattern(work), part) for part in parts)]


def listed(items: list[str]) -> str:
    """As "a, b and c"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def _around(before: str, text: str | None, after: str = "") -> str:
    return f"{before}{text}{after}" if text else ""


def _latex(text: str) -> str:
    """Plain text on one line, with nothing that BibTeX or LaTeX would act on."""

    def sign(letter: str) -> str:
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii():
            return f"{{\\{_ACCENTS[marks[0]]}{base}}}"
        return _LATEX.get(letter, letter)

    return "".join(map(sign, re.sub(r'"([^"]*)"', r"``\1''", Markup().text(text))))
