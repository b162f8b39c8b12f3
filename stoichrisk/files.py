"""Reads users' text and TOML files as people and their editors save them."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from stoichrisk.errors import InputError

MOST_BYTES = 10_000_000
MOST_TOML_CHARACTERS = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, a Word document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word document",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text (RTF)",
}
_TOML_SLIPS = {
    r"[\u2018\u2019\u201a\u201c\u201d\u201e]": 'Use straight quotes ("), not curly ones.',
    r"[\u00a0\u2000-\u200d\u202f\u2060\u3000\ufeff]": "Delete the non-breaking or invisible space.",
    r"""^\s*(\w+[/(]|\w*[^\x00-\x7f])[^"'=]*=""": (
        'Put such a key between quotes, as in "dx/dt". Spell out a symbol, as in theta or e_hat.'
    ),
    r"[\u2010-\u2015\u2212]": "Use a plain minus sign (-), not a dash.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, and no separator between thousands.",
    r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side, as in 0.5.",
    r'"[^"]*\\': "Write a path with forward slashes, or between single quotes.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z_]": "Put text between quotes.",
    r"""^[^"']*=[^"']*\d\s*(%|/|\s[^\W\d]|[^\W\d_eE])""": (
        'Put a number and its unit between quotes, as in "3 L".'
    ),
    r"^\s*(;|//|%)": "Start a comment with #.",
    r"^\s*\w+\s*:": "Write key = value, with an equals sign.",
}


def read_text(path: str | Path) -> str:
    """A file's text, with plain line ends. Whatever is not Unicode is read as Windows-1252."""
    return decoded_text(read_bytes(path), path)


def read_bytes(path: str | Path) -> bytes:
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{str(path)!r} cannot be read: {reason}.") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is too large: at most {MOST_BYTES / 1e6:g} MB is allowed.")
    return data


def decoded_text(data: bytes, path: str | Path) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}. Save it as plain text or CSV.")
    text = _decoded(data, path).lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file: it holds zero bytes.")
    return unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text))


def _decoded(data: bytes, path: str | Path) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if not marked and abs(even - odd) > len(data[:2000]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{path} starts as {marked} text, but is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None
        return data.decode("cp1252", errors="replace")


def read_toml(path: str | Path) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """The tables of a TOML text. An error names ``place``, the line and the likely slip."""
    if len(text) > MOST_TOML_CHARACTERS:
        raise InputError(f"{place} is too long: at most {MOST_TOML_CHARACTERS:,} characters.")
    if re.search(r"""^[\s\[]{0,20}(?:[\w"' -]{1,99}\.){20}""", text, re.MULTILINE):
        raise InputError(f"{place} is nested too deeply.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{place} is nested too deeply.") from None
    except ValueError as error:
        message = f"{place} is not valid TOML: {error}."
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        line = line[:200]
        code = line.partition("#")[0]
        hint = next((hint for slip, hint in _TOML_SLIPS.items() if re.search(slip, code)), "")
        raise InputError(f"{message} The line is {line!r}. {hint}".strip()) from None
