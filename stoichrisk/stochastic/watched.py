"""What counts as extinct: one pool, the sum of several, or the first of several to go."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np

from stoichrisk.model.model import Model


@dataclass(frozen=True)
class Watched:
    """The loss comes ``when`` the sum of "all" the ``pools``, or "any" one, is at the threshold."""

    pools: tuple[str, ...]
    when: Literal["all", "any"] = "all"

    @property
    def name(self) -> str:
        """The name of the watched head count, in tables and in ``Outcomes``."""
        return ("+" if self.when == "all" else " or ").join(self.pools)

    @property
    def sums(self) -> dict[str, tuple[str, ...]]:
        """The head counts that have the threshold, with the pools that each adds up."""
        return {self.name: self.pools} if self.when == "all" else {p: (p,) for p in self.pools}

    def count(self, heads: Mapping[str, Any]) -> Any:
        """The watched head count, from those of the pools: their sum, or their least."""
        combined = np.add if self.when == "all" else np.minimum
        return reduce(combined, (heads[pool] for pool in self.pools))

    def earliest(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Days of loss or least counts by head count, with the watched one among them."""
        return {**values, self.name: reduce(np.minimum, (values[name] for name in self.sums))}

    def lost_with(self, gone: Collection[str]) -> bool:
        """Whether the loss of these pools is the watched loss."""
        return any(set(pools) <= set(gone) for pools in self.sums.values())

    def absorbing(self, model: Model) -> bool:
        """Whether nothing refills a watched head count once it is 0."""
        return all(map(model.stays_empty, self.sums.values()))
