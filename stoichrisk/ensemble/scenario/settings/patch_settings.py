"""The keys of linked patches."""

from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stoichrisk.model.transforms.patches import MOST_PATCHES, Links, Patches
from stoichrisk.model.validation import PER_TIME, Number, Section, Share, Whole

_GRAPHS = ("all", "ring", "chain")


def _links(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in _GRAPHS:
        return value.strip().lower()
    if not isinstance(value, list | tuple) or not all(
        isinstance(pair, list | tuple) and [type(n) for n in pair] == [int, int] for pair in value
    ):
        raise ValueError('it must be "all", "ring", "chain", or pairs such as [[1, 2], [2, 3]]')
    return value


class PatchSettings(Section):
    count: Whole = Field(default=1, ge=1, le=MOST_PATCHES)
    """The number of patches, up to 25. Each has `habitat.volume`, and the same start."""
    divided: bool = False
    """`true` divides `habitat.volume` equally among them instead."""
    links: Annotated[Literal["all", "ring", "chain"] | Links, BeforeValidator(_links)] = "all"
    """`"all"`, `"ring"`, `"chain"`, or a list of pairs of patches, numbered from 1. A link works
    both ways."""
    dispersal: Annotated[dict[str, Annotated[Number, Field(ge=0, le=1000)]], PER_TIME] = Field(
        default_factory=dict
    )
    """The rate, per day, at which an individual of a pool leaves its patch."""
    correlation: Share = 0.0
    """The correlation of a noisy parameter between any two patches."""

    @model_validator(mode="after")
    def _links_join_patches(self) -> Self:
        for pair in () if isinstance(self.links, str) else self.links:
            if pair[0] == pair[1] or not all(0 <= n - self._first < self.count for n in pair):
                raise ValueError(
                    f"the link {list(pair)} must join two patches, numbered {self._first} to "
                    f"{self.count - 1 + self._first}"
                )
        return self

    @property
    def _first(self) -> int:
        """Patches are alike, so a list that names a patch 0 can only count from there."""
        return int(isinstance(self.links, str) or not any(0 in pair for pair in self.links))

    @property
    def linked(self) -> Patches | None:
        if self.count == 1:
            return None
        if isinstance(self.links, str):
            apart = {"chain": (1,), "ring": (1, self.count - 1), "all": range(self.count)}
            pairs = combinations(range(self.count), 2)
            links = {(one, other) for one, other in pairs if other - one in apart[self.links]}
        else:
            links = {(min(pair) - self._first, max(pair) - self._first) for pair in self.links}
        rates = {name: rate for name, rate in self.dispersal.items() if rate and links}
        return Patches(self.count, tuple(sorted(links)), rates, self.correlation)
