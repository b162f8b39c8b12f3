"""Options that turn one model into another. Apply them in the order of this file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby

import sympy as sp

from stoichrisk.errors import InputError
from stoichrisk.model.model import METABOLIC, Flow, Model, Parameter, Response
from stoichrisk.model.smooth import Soft, soft_least
from stoichrisk.model.symbolic import Least, greatest
from stoichrisk.model.values import finite_number

RESPIRED = Parameter(
    "respired_fraction",
    0.0,
    "",
    "the share of the grazer's loss that cancels births",
    high=1.0,
    closed=True,
    own=True,
)


def rewritten(model: Model, change: Callable[[sp.Expr], sp.Expr]) -> Model:
    """With ``change`` applied to its rates, totals, floors, limits, events and observables."""
    if any(change(event.timing) != event.timing for event in model.events):
        raise InputError("forcing: a parameter that sets the time of an event cannot be forced.")
    return replace(
        model,
        events=tuple(
            replace(event, actions=tuple(replace(a, size=change(a.size)) for a in event.actions))
            for event in model.events
        ),
        triggered=tuple(
            replace(
                event,
                values={name: change(value) for name, value in event.values.items()},
                **{key: change(getattr(event, key)) for key in ("trigger", "delay", "priority")},
            )
            for event in model.triggered
        ),
        flows=tuple(replace(flow, rate=change(flow.rate)) for flow in model.flows),
        pools=tuple(replace(pool, floor=change(pool.floor)) for pool in model.pools),
        balances=tuple(
            balance
            if balance.total is None
            else replace(balance, total=change(sp.S(balance.total)))
            for balance in model.balances
        ),
        limits=tuple(
            replace(limit, factors={name: change(sp.S(f)) for name, f in limit.factors.items()})
            for limit in model.limits
        ),
        observables={name: change(value) for name, value in model.observables.items()},
    )


def linear_responses(model: Model) -> Model:
    """Holling type I ingestion and uptake: ``c x / (a + x)`` becomes ``c x``, and ``a`` goes.

    Where ``c`` is also a ceiling, as on the knife edge, the ceiling becomes ``c_max``.
    """
    if not model.responses:
        raise InputError(
            f"linear responses do not fit {model.id}: it has no saturating response to replace."
        )
    for response in model.responses:
        model = _linear(model, response)
    return replace(model, responses=())


def _linear(model: Model, response: Response) -> Model:
    old = model.parameter(response.rate)
    rate, slope, ceiling = sp.Symbol(old.name), sp.Dummy(), sp.Symbol(f"{old.name}_max")
    if ceiling.name in (*model.defaults, *model.state_names, *model.pools_from_states):
        raise InputError(
            f"linear responses do not fit {model.id}: they keep the name {ceiling.name} for the "
            f"ceiling {old.name}, and the model uses it already. Rename it there."
        )
    straight = {1 / response.saturation: slope / rate}
    model = rewritten(model, lambda e: e.xreplace(straight).xreplace({rate: ceiling, slope: rate}))
    used = _names_in(model)
    spare = {symbol.name for symbol in response.saturation.free_symbols} - used
    food = next(p for p in model.pools if response.saturation.has(sp.Symbol(p.name)))
    new = replace(
        old,
        unit=old.unit and f"{old.unit} per {food.unit}",
        meaning=f"{old.meaning.replace('greatest ', '')} per unit of {food.name}",
    )
    parameters = [new if p is old else p for p in model.parameters if p.name not in spare]
    if ceiling.name in used:
        parameters.append(replace(old, name=ceiling.name))
    return replace(model, parameters=tuple(parameters))


def _names_in(model: Model) -> set[str]:
    """The names that any formula of the model holds."""
    formulas = [
        *(flow.rate for flow in model.flows),
        *(pool.floor for pool in model.pools),
        *(state.start for state in model.states),
        *(factor for limit in model.limits for factor in limit.factors.values()),
        *(side for rule in model.constraints for side in (rule.lesser, rule.greater)),
        *model.observables.values(),
        *model.bookkeeping,
        model.forcing_period or 0,
    ]
    return {symbol.name for formula in formulas for symbol in sp.S(formula).free_symbols}


def smoothed(model: Model, n: float) -> Model:
    """Each minimum replaced by the smooth one of Peace (2014) eq A.2, with exponent ``n``.

    The formula leaves a comparison with 0 as it is. The smooth minimum lies a little above the
    true one, so a quota can fall below its least value, and births lose their floor.
    """
    if not 2 <= finite_number("smoothing", n) <= 1e6:
        raise InputError(f"smoothing = {n!r} is not allowed: the exponent must be 2 to 1e6.")

    def smooth(*args: sp.Expr) -> sp.Expr:
        return Least(*args) if any(arg.is_zero for arg in args) else soft_least(n, *args)

    flows = [replace(flow, rate=flow.rate.replace(Least, smooth)) for flow in model.flows]
    if not any(flow.rate.has(Soft) for flow in flows):
        raise InputError(
            f"smoothing does not fit {model.id}: it has no minimum of two non-zero quantities."
        )
    return replace(
        model,
        flows=tuple(part for flow in flows for part in _one_way(flow)),
        pools=tuple(replace(pool, floor=sp.S.Zero) for pool in model.pools),
    )


def _one_way(flow: Flow) -> Iterator[Flow]:
    """A difference of smooth minima can change sign, so give it a flow in each direction."""
    subtracted = (
        term
        for total in flow.rate.atoms(sp.Add)
        for term in total.args
        if term.has(Soft) and term.could_extract_minus_sign()
    )
    if not any(True for _ in subtracted):
        yield flow
        return
    forward = greatest(flow.rate, 0)
    backward = {pool: -change for pool, change in flow.changes.items()}
    yield replace(flow, rate=forward)
    yield replace(
        flow,
        name=f"{flow.name}, reversed",
        rate=forward - flow.rate,
        changes=backward,
        kind="transition" if flow.kind == "transition" else "other",
    )


def respiring(model: Model, fraction: float) -> Model:
    """A share of each grazer's loss rate cancels births instead of killing individuals.

    The ODE is unchanged and the noise is less. The share becomes the parameter
    ``respired_fraction``. The loss is that of the flows of the kinds death and respiration.
    """
    if not 0 <= finite_number(RESPIRED.name, fraction) <= 1:
        raise InputError(f"{RESPIRED.name} = {fraction!r} is not allowed: it must be 0 to 1.")
    grazers = [pool.name for pool in model.pools if pool.role == "grazer"]
    if model.discrete:
        raise _misfit(model, "a map has no separate births and deaths")
    if not grazers:
        raise _misfit(model, "it has no pool with the role of grazer")
    if RESPIRED.name in model.defaults:
        raise _misfit(model, "it has a parameter of that name already")
    for grazer in grazers:
        model = replace(model, flows=_cancelled(model, grazer))
    return replace(model, parameters=(*model.parameters, replace(RESPIRED, default=fraction)))


def _misfit(model: Model, reason: str) -> InputError:
    return InputError(f"{RESPIRED.name} does not fit {model.id}: {reason}.")


def _cancelled(model: Model, grazer: str) -> tuple[Flow, ...]:
    size = sp.Symbol(grazer)
    own = [flow for flow in model.flows if grazer in flow.changes]
    births = [flow for flow in own if flow.kind == "birth" and flow.changes[grazer] == 1]
    losses = [flow for flow in own if flow.kind in METABOLIC]
    if not births or any(size not in sp.Mul.make_args(flow.rate) for flow in births):
        raise _misfit(model, f"{grazer} is not born in proportion to its own density")
    if not losses or losses[0].changes[grazer] != -1:
        raise _misfit(
            model,
            f'{grazer} has no loss of kind "death" or "respiration", or whose name ends so',
        )
    if any(flow.changes != losses[0].changes for flow in losses):
        raise _misfit(model, f"the losses of {grazer} do not all go to the same pools")

    flows = [flow for flow in model.flows if flow not in births + losses]
    remaining = []
    for _, alike in groupby(losses, key=lambda flow: flow.takes):
        loss, *others = alike
        deaths = sp.Add(*(flow.rate for flow in (loss, *others)))
        respired = sp.Symbol(RESPIRED.name) * sp.Add(*(f.rate / size for f in (loss, *others)))
        for place, birth in enumerate(births):
            growth = birth.rate / size
            births[place] = replace(birth, rate=greatest(growth - respired, 0) * size)
            respired = greatest(respired - growth, 0)
            # Written as a difference, the minimum cancels from the ODE, which so gains no kink.
            cancelled = birth.rate - births[place].rate
            deaths -= cancelled
            both = {
                pool: birth.changes.get(pool, 0) + loss.changes.get(pool, 0)
                for pool in {**birth.changes, **loss.changes}
            }
            if moved := {pool: change for pool, change in both.items() if change != 0}:
                name = f"nutrient released in place of {birth.name}"
                flows.append(Flow(name, cancelled, moved, kind="other"))
            flows += model.taken(replace(loss, rate=cancelled))
        remaining.append(replace(loss, rate=deaths))
    return (*flows, *births, *remaining)
