"""A chemostat in which nitrogen, phosphorus or carbon limits each of two populations.

A pool named like ``N_B`` is the nitrogen inside B. Its quota is ``Q_NB``.
"""

from dataclasses import replace

import sympy as sp

from stoichrisk.model.catalogue.shared import GRAZER, PRODUCER, chosen, quota_range
from stoichrisk.model.channels import net_growth
from stoichrisk.model.model import Balance, Flow, Limit, Model, Parameter, Pool, Response, State
from stoichrisk.model.symbolic import Least

B, Z, D, a, rho_g, rho_m, e_C = sp.symbols("B Z D a rho_g rho_m e_C")
mu_B, mu_Z, m_B, m_Z = sp.symbols("mu_B mu_Z m_B m_Z")

ELEMENTS = {"N": "nitrogen", "P": "phosphorus", "C": "carbon"}
POPULATIONS = {"B": "producer", "Z": "grazer"}
PAIRS = [(j, i) for i in POPULATIONS for j in ELEMENTS]

QUOTA_RANGES = {
    ("N", "B"): (0.04, 0.25),
    ("P", "B"): (0.0038, 0.05),
    ("C", "B"): (0.5, 2.0),
    ("N", "Z"): (0.1, 0.3),
    ("P", "Z"): (0.015, 0.045),
    ("C", "Z"): (0.5, 1.5),
}
# the inflow, the greatest uptake rate and its half-saturation
SUPPLY = {"N": (0.3, 1.0, 0.05), "P": (0.025, 0.2, 0.008), "C": (6.0, 4.0, 0.5)}


def _quota(j: str, i: str) -> tuple[sp.Expr, sp.Symbol, sp.Symbol]:
    """The quota of element j in population i, its least and its greatest value."""
    held, population, low, high = sp.symbols(f"{j}_{i} {i} Q_{j}{i}_min Q_{j}{i}_max")
    return held / population, low, high


def _unfilled(j: str, i: str) -> sp.Expr:
    quota, low, high = _quota(j, i)
    return (high - quota) / (high - low)


def _limit(i: str) -> Limit:
    return Limit(i, {name: _quota(j, i)[0] / _quota(j, i)[1] for j, name in ELEMENTS.items()})


def _scarcity(i: str) -> sp.Expr:
    return 1 / Least(*_limit(i).factors.values())


def _element_flows(j: str) -> tuple[Flow, ...]:
    free, inflow, V, K, in_producer = sp.symbols(f"{j} {j}_in V_{j} K_{j} {j}_B")
    name, eaten = ELEMENTS[j], a * Z * in_producer
    kept = _unfilled(j, "Z") * (e_C if j == "C" else 1)
    recycled = {} if j == "C" else {j: 1}  # respired carbon leaves the system
    return (
        Flow(f"{name} inflow", D * inflow, {j: 1}),
        Flow(f"{name} outflow", D * free, {j: -1}),
        Flow(f"{name} uptake", V * free / (K + free) * _unfilled(j, "B") * B, {f"{j}_B": 1, j: -1}),
        Flow(f"{name} assimilated", eaten * kept, {f"{j}_B": -1, f"{j}_Z": 1}),
        Flow(f"{name} released", eaten * (1 - kept), {f"{j}_B": -1, **recycled}),
        Flow(f"{name} of dead producers", m_B * in_producer, {f"{j}_B": -1, j: 1}),
        Flow(f"washout of producer {name}", D * in_producer, {f"{j}_B": -1}),
    )


def _respiration() -> Flow:
    quota, low, _ = _quota("C", "B")
    growth = mu_B * (1 - _scarcity("B"))
    return Flow(
        "respired carbon", (rho_g * growth * quota + rho_m * (quota - low)) * B, {"C_B": -1}
    )


def _parameters() -> list[Parameter]:
    found = [
        Parameter("mu_B", 1.2, "1/day", "the producer's growth rate at infinite quotas"),
        Parameter("mu_Z", 0.8, "1/day", "the grazer's growth rate at infinite quotas"),
        Parameter("m_B", 0.05, "1/day", "the producer's death rate", closed=True),
        Parameter("m_Z", 0.05, "1/day", "the grazer's death rate", closed=True),
        Parameter("D", 0.2, "1/day", "the dilution rate", closed=True),
        Parameter("a", 0.8, "L/mg/day", "the grazer's clearance rate", closed=True),
        Parameter("e_C", 0.8, "", "the grazer's greatest efficiency on carbon", high=1.0),
        Parameter("rho_g", 0.3, "", "the producer's respiration per unit of growth", closed=True),
        Parameter("rho_m", 0.05, "1/day", "the producer's maintenance respiration", closed=True),
    ]
    for j, (inflow, rate, half) in SUPPLY.items():
        name = ELEMENTS[j]
        found += [
            Parameter(f"{j}_in", inflow, f"mg {j}/L", f"{name} in the inflow", closed=True),
            Parameter(f"V_{j}", rate, f"mg {j}/mg/day", f"the greatest uptake rate of {name}"),
            Parameter(f"K_{j}", half, f"mg {j}/L", f"the half-saturation of {name} uptake"),
        ]
    for (j, i), (low, high) in QUOTA_RANGES.items():
        own, what = f"the {POPULATIONS[i]}'s", f"{ELEMENTS[j]} quota"
        found.append(Parameter(f"Q_{j}{i}_min", low, f"mg {j}/mg", f"{own} least {what}"))
        found.append(Parameter(f"Q_{j}{i}_max", high, f"mg {j}/mg", f"{own} greatest {what}"))
    return found


def _held(j: str, i: str) -> Pool:
    meaning = f"{ELEMENTS[j]} in the {POPULATIONS[i]}"
    return Pool(f"{j}_{i}", meaning, f"mg {j}/L", carrier=i, release=j)


def _quota_state(j: str, i: str) -> State:
    _, low, high = _quota(j, i)
    meaning = f"{POPULATIONS[i]} {ELEMENTS[j]} quota"
    return State(f"Q_{j}{i}", (low + high) / 2, f"{j}_{i}", meaning, f"mg {j}/mg")


GROVER = Model(
    id="grover",
    title="Nitrogen, phosphorus or carbon limits producer and grazer in a chemostat",
    citation="Grover (2003), as in Peace (2014) eq 2.18-2.24",
    parameters=chosen(*_parameters()),
    pools=(
        replace(PRODUCER, name="B", unit="mg/L"),
        replace(GRAZER, name="Z", unit="mg/L"),
        *(_held(j, i) for j, i in PAIRS),
        *(Pool(j, f"dissolved {name}", f"mg {j}/L") for j, name in ELEMENTS.items()),
    ),
    flows=(
        Flow("producer birth", mu_B * B, {"B": 1}),
        Flow("producer crowding", mu_B * B * _scarcity("B"), {"B": -1}),
        Flow("producer death", m_B * B, {"B": -1}),
        Flow("producer washout", D * B, {"B": -1}),
        Flow("grazing", a * B * Z, {"B": -1}),
        *net_growth("grazer", Z, mu_Z - mu_Z * _scarcity("Z")),
        Flow("grazer death", m_Z * Z, {"Z": -1}, takes={f"{j}_Z": {j: 1} for j in ELEMENTS}),
        Flow("grazer washout", D * Z, {"Z": -1}, takes={f"{j}_Z": {} for j in ELEMENTS}),
        *(flow for j in ELEMENTS for flow in _element_flows(j)),
        _respiration(),
    ),
    states=(
        State("B", 0.5),
        State("Z", 0.25),
        *(_quota_state(j, i) for j, i in PAIRS),
        *(State(j, sp.Symbol(f"{j}_in") / 10) for j in ELEMENTS),
    ),
    balances=tuple(Balance(name, {j: 1, f"{j}_B": 1, f"{j}_Z": 1}) for j, name in ELEMENTS.items()),
    limits=(_limit("B"), _limit("Z")),
    constraints=tuple(quota_range("a quota", *_quota(j, i)[1:]) for j, i in PAIRS),
    responses=tuple(Response(f"V_{j}", sp.Symbol(f"K_{j}") + sp.Symbol(j)) for j in ELEMENTS),
    notes="The source counts bacteria and flagellates in cells. We measure B and Z in mg of "
    "structural mass, and give them rates and quotas like those of the other models.",
)

MODELS = (GROVER,)
