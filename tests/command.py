"""Runs the command line as a user would, but in this process."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

from stoichrisk.cli import main


@dataclass
class Done:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def stoichrisk(*arguments):
    out, err, code = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["stoichrisk", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            code = exit.code or 0
    out.seek(0)
    return Done(code, out.read(), err.getvalue())
