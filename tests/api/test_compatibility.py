"""Whatever a release offered is still there. Never change a file in ``released/``."""

import json
from pathlib import Path

import pytest

from tests.api import surface

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in (Path(__file__).parent / "released").glob("*.json")
}


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_released_has_gone(part):
    released = {entry for parts in RELEASES.values() for entry in parts.get(part, ())}
    assert released
    assert sorted(released - surface.listed(part)) == []


def test_every_released_part_is_still_listed():
    assert {part for parts in RELEASES.values() for part in parts} <= set(surface.PARTS)
