"""Runs the code on a page of the manual.

Its blocks run in order, in the current folder. One that is introduced by "Save this as `name`" is
written there first. Those in R need ``Rscript``, and are passed over without it.
"""

import re
import shlex
import shutil
import subprocess
import tomllib
from dataclasses import dataclass
from pathlib import Path

import stoichrisk as sr
from tests.command import stoichrisk

FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
NOT_RUN = {"text", "math", "csv", "json"}


@dataclass
class Block:
    language: str
    text: str
    line: int
    saved_as: str | None


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        before = text[: found.start()]
        introduction = " ".join(before.rstrip().rsplit("\n\n", 1)[-1].split())
        name = re.search(r"[Ss]ave this as `([^`]+)`", introduction)
        yield Block(found[1], found[2], before.count("\n") + 1, name and name[1])


def commands_in(block):
    lines = block.text.replace("\\\n", " ").splitlines() if block.language == "sh" else []
    return [
        shlex.split(line, comments=True) for line in lines if line.split()[:1] == ["stoichrisk"]
    ]


def run_command(words, smaller):
    arguments, target = (words[1:-2], words[-1]) if words[-2:-1] == [">"] else (words[1:], None)
    done = stoichrisk(*arguments, *smaller.get(arguments[0], "").split())
    assert done.code == 0, f"{shlex.join(words)}\n{done.err}"
    if target:
        Path(target).write_text(done.out, encoding="utf-8")
    return f"$ {shlex.join(words)}\n{done.err}{'' if target else done.out}"


def run_r(text):
    if not (rscript := shutil.which("Rscript")):
        return ""
    done = subprocess.run([rscript, "-"], input=text, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def check_toml(text):
    tables = tomllib.loads(text)
    if "pools" in tables:
        sr.define_model(**{"name": "unnamed", **tables})
    else:
        sr.scenario({"model": "knife_edge", **tables})


def run_page(page, smaller, show=lambda output: None):
    """``smaller`` has further arguments for each command, and ``show`` gets what they print."""
    blocks, namespace = list(blocks_of(page)), {"__name__": "__main__"}
    for block in blocks:
        if block.saved_as:
            Path(block.saved_as).write_text(block.text, encoding="utf-8")
    for block in blocks:
        if block.language == "python":
            exec(compile("\n" * block.line + block.text, page, "exec"), namespace)
        elif block.language == "r":
            show(run_r(block.text))
        elif block.language == "toml":
            check_toml(block.text)
        else:
            assert block.language in {"sh", *NOT_RUN}, f"line {block.line}: name its language"
        for words in commands_in(block):
            show(run_command(words, smaller))
