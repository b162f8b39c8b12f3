"""The censuses of one jar."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stoichrisk.stochastic.process import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """``times`` never fall, and two censuses at one time are independent readings.

    ``readings`` and the litres that they ``sampled`` are by observed quantity, with NaN for what
    was not counted. A density that is the count in a sample is held as that count. ``treatment``
    has what columns set, by dotted key, and ``groups`` the jar's label in each column
    by which a fitted value differs.
    """

    label: str
    times: Floats
    readings: Mapping[str, Floats]
    sampled: Mapping[str, Floats] = field(default_factory=dict)
    treatment: Mapping[str, float | str] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.times)
