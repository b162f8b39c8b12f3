"""The cases in which we are compared with COPASI. Every pool is counted, cells too."""

from dataclasses import dataclass
from typing import Any

import peers
from cases import CASES, CELL

import stoichrisk as sr


@dataclass(frozen=True)
class Case:
    """We run so many ``replicates`` in a round, and COPASI ``theirs``. The ``reference`` risk with
    its standard error, and COPASI's ``epsilon``, are those that ``speed.py calibrate`` prints."""

    model: str
    parameters: dict[str, float]
    volume: float
    days: float
    replicates: int
    theirs: int
    reference: tuple[float, float]
    epsilon: float
    pool: str = "y"
    threshold: int = 0
    loss_rates: tuple[float, ...] = ()

    def scenario(self, cell: float = CELL, **options: Any) -> sr.Scenario:
        tables = {"model": self.model, "parameters": self.parameters}
        if self.loss_rates:
            tables["model_text"] = _competitors(self.loss_rates)
        extinction = {"pool": self.pool, "threshold": self.threshold}
        given = {"volume": self.volume, "days": self.days, "mass": {"x": cell, "y": 0.01}}
        return sr.scenario(tables, extinction=extinction, seed=1, **given, **options)

    def copasi(self, replicates: int, epsilon: float, seed: int) -> tuple[float, float]:
        """The risk, and replicates per CPU second."""
        case = {k: v for k, v in vars(self).items() if v != ()} | {"mass": {"y": 0.01}}
        sbml = (peers.network if self.model == "knife_edge" else peers.competitors)(case, CELL)
        watched = {"pool": self.pool.upper(), "threshold": self.threshold}
        return peers.copasi(sbml, self.days, replicates, epsilon, seed=seed, **watched)


def _competitors(loss_rates: tuple[float, ...]) -> str:
    """The model file of what ``peers.competitors`` writes."""
    names = ["y", *(f"y{i}" for i in range(1, len(loss_rates)))]
    lines = ['name = "competitors"', "[parameters]\nb = 1.2\nK = 0.75\ne = 0.8\nc = 0.81\na = 0.25"]
    lines += ['[pools]\nx = { role = "producer", start = 0.5, unit = "mg C/L" }']
    start = 0.25 / len(names)
    lines += [f'{n} = {{ role = "grazer", start = {start}, unit = "mg C/L" }}' for n in names]
    flows = [("x", 1, "b*x"), ("x", -1, f"b*x^2/K + c*x/(a + x)*({' + '.join(names)})")]
    for name, rate in zip(names, loss_rates, strict=True):
        flows += [(name, 1, f"c*e*x/(a + x)*{name}"), (name, -1, f"{rate}*{name}")]
    lines += [
        f'[[flows]]\nname = "{name} {step:+}"\nrate = "{rate}"\nchanges = {{ {name} = {step} }}'
        for name, step, rate in flows
    ]
    return "\n".join(lines)


_REAL, _SURE = CASES["real"]["parameters"], (CASES["real"]["risk"], CASES["real"]["se"])
_RATES = (0.24, 0.25, 0.26, 0.27, 0.28)
_STIFF, _PLAIN = {"b": 100, "P": 0.03}, "rosenzweig_macarthur"
PEER_CASES = {
    # This Epsilon just fails the calibration. It is kept as the quicker one, in COPASI's favour.
    "real": Case("knife_edge", _REAL, 0.4, 100, 300_000, 500, _SURE, 0.01),
    "stiff": Case("knife_edge", _STIFF, 0.2, 30, 50_000, 500, (0.1953, 0.0028), 0.03),
    "threshold": Case("knife_edge", _REAL, 4, 100, 100_000, 150, (0.2516, 0.0031), 0.003, "y", 90),
    "trough": Case(_PLAIN, {"K": 2.1}, 4, 40, 100_000, 400, (0.3728, 0.0034), 0.01, "x"),
    "long": Case("knife_edge", _REAL, 0.4, 1000, 30_000, 80, (0.3592, 0.0034), 0.01),
    "larger": Case(
        "competitors", {"K": 0.5}, 2, 100, 50_000, 1500, (0.2209, 0.0029), 0.1, loss_rates=_RATES
    ),
}
