"""Everything that a run finds at one point."""

from dataclasses import dataclass
from typing import Any

from stoichrisk.ensemble.diagnostics.ode_prediction import OdePrediction
from stoichrisk.ensemble.diagnostics.replicates import ReplicateDiagnostics
from stoichrisk.ensemble.diagnostics.troughs.formula import TroughFormula
from stoichrisk.ensemble.methods.estimate import Estimate
from stoichrisk.ensemble.record import Tables
from stoichrisk.ensemble.scenario.doubts import input_warnings
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.strict_json import plain


@dataclass(frozen=True)
class PointResult:
    """The ``estimate`` of the risk, and what explains it. ``diagnostics`` need replicates."""

    point: Point
    estimate: Estimate
    diagnostics: ReplicateDiagnostics | None
    ode: OdePrediction
    formula: TroughFormula
    compile_s: float

    @property
    def tables(self) -> Tables:
        parts = filter(None, (self.estimate, self.diagnostics, self.ode, self.formula))
        return {name: table for part in parts for name, table in part.tables.items()}

    def to_json(self) -> dict[str, Any]:
        """The order of the keys is that of the columns of summary.csv: the diagnostics stand
        before the estimate's ``step``, and the timing after it."""
        own = list(self.estimate.to_json().items())
        step = next((place for place, (key, _) in enumerate(own) if key == "step"), len(own))
        return plain(
            {
                "parameters": self.point.parameters,
                "volume": self.point.habitat.volume,
                **dict(own[:step]),
                **(self.diagnostics.to_json() if self.diagnostics else {}),
                **dict(own[step : step + 1]),
                "timing": {"simulate_s": self.estimate.simulate_s, "compile_s": self.compile_s},
                **dict(own[step + 1 :]),
                **self.ode.to_json(),
                **self.formula.to_json(),
                **({"swept": self.point.swept} if self.point.swept else {}),
                "warnings": [
                    *input_warnings(self.point),
                    *self.estimate.warnings,
                    *self.ode.warnings,
                ],
            }
        )
