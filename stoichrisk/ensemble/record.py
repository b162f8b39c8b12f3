"""The base of the typed values from which a point's JSON and tables are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, dataclass_transform

import pandas as pd

Tables = Mapping[str, pd.DataFrame]


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
class _Frozen:
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False)(cls)


class Record(_Frozen):
    """A frozen dataclass whose fields, in their order, are keys of the JSON.

    A field is left out if it has ``repr=False``, or if it is optional and None. One that holds
    another record gives way to that record's keys.
    """

    tables: Tables = field(default_factory=dict, repr=False)
    warnings: Sequence[str] = field(default=(), repr=False)

    def to_json(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for item in fields(self):
            if isinstance(value := getattr(self, item.name), Record):
                keys |= value.to_json()
            elif item.repr and not (value is None and item.default is None):
                keys[item.name] = value
        return keys
