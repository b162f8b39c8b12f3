"""Lets a scenario speak of the juveniles as one pool, whatever ``options.stages`` makes of them."""

import re
from collections.abc import Mapping
from typing import Any

from stoichrisk.ensemble.scenario.settings import ExtinctionSettings, Settings
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.transforms.delay import stage_names


def with_stage_names(given: Settings, base: Model) -> Settings:
    """What is said of the juveniles, or of any stage, holds for every stage. Those that are put in
    are of the first. So a stored scenario still holds with another number of stages."""
    if given.options.stages is None or base.delay is None:
        return given
    stages = _Stages(base.delay.source, stage_names(base, given.options.stages))

    def changed(section: Any, place: str, every: list[str], first: list[str]) -> Any:
        tables = {key: stages.every(getattr(section, key), f"{place}.{key}") for key in every}
        tables |= {key: stages.first(getattr(section, key)) for key in first}
        return section.model_copy(update=tables)

    events = (changed(e, "events", ["kill", "remove"], ["add", "feed"]) for e in given.events)
    return given.model_copy(
        update={
            "initial": stages.first(given.initial),
            "habitat": changed(given.habitat, "habitat", ["mass"], []),
            "patches": changed(given.patches, "patches", ["dispersal"], []),
            "events": tuple(events),
            "catastrophes": tuple(
                item.model_copy(update={"pool": stages.struck(item.pool)})
                for item in given.catastrophes
            ),
            "extinction": stages.watched(given.extinction),
        }
    )


class _Stages:
    def __init__(self, source: str, names: list[str]) -> None:
        self.source, self.names = source, names

    def _is_stage(self, name: str) -> bool:
        return bool(re.fullmatch(rf"{self.source}\d*", name.strip(), re.IGNORECASE))

    def _is_whole(self, name: str) -> bool:
        return name.strip().lower() == self.source.lower()

    def every(self, table: Mapping[str, float], place: str) -> dict[str, float]:
        whole = {value for name, value in table.items() if self._is_whole(name)}
        values = whole or {value for name, value in table.items() if self._is_stage(name)}
        if len(values) > 1:
            raise InputError(
                f"{place}: the stages of {self.source} cannot differ. Give one value, for "
                f"{self.source}."
            )
        others = {name: value for name, value in table.items() if not self._is_stage(name)}
        return others | {name: value for value in values for name in self.names}

    def first(self, table: Mapping[str, float]) -> dict[str, float]:
        found = {name: value for name, value in table.items() if value or not self._is_stage(name)}
        for name in filter(self._is_whole, table):
            found.pop(name, None)
            found[self.names[0]] = table[name]
        return found

    def struck(self, pool: str) -> str:
        if self._is_whole(pool) and len(self.names) > 1:
            raise InputError(
                f"catastrophes.pool = {pool!r} is not allowed with options.stages: a catastrophe "
                "strikes one pool, and not all the stages at once. Leave out options.stages."
            )
        return self.names[0] if self._is_whole(pool) else pool

    def watched(self, given: ExtinctionSettings) -> ExtinctionSettings:
        pools = given.watched.pools
        if not any(map(self._is_stage, pools)):
            return given
        if given.when == "any":
            raise InputError(
                f'extinction.when = "any" is not allowed for {self.source} with options.stages: '
                "one stage is often empty while the others are not."
            )
        others = (name for name in pools if not self._is_stage(name))
        return given.model_copy(update={"pool": (*self.names, *others)})
