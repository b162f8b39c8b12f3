"""Notices flows whose random events are probably not the ones that their author has in mind."""

from collections.abc import Collection, Iterator
from itertools import permutations

from stoichrisk.model.formats.algebra import plain
from stoichrisk.model.model import Flow, Model
from stoichrisk.model.values import value_of


def event_warnings(model: Model, ways: list[list[Flow]], stated: Collection[str]) -> Iterator[str]:
    """``ways`` holds what each flow was split into. The ``stated`` flows are meant as they are."""
    if model.discrete:
        return
    lone = []
    for flow, parts in zip(model.flows, ways, strict=True):
        if flow.name in stated:
            continue
        if all(part.changes != flow.changes for part in parts):
            yield (
                f"The rate of {flow.name!r} is never positive, so the flow runs against its "
                "changes. A loss has a positive rate and a negative change."
            )
        if flow.reaction or flow.kind == "transition":
            continue
        steps = _steps(model, flow)
        if all(step % 1 == 0 for step in steps.values()) and sum(map(abs, steps.values())) > 1:
            changes = " and ".join(f"{name} by {step:g}" for name, step in steps.items())
            together = (
                'kind = "transition"' if sorted(steps.values()) == [-1, 1] else "reaction = true"
            )
            yield (
                f"The flow {flow.name!r} changes {changes}, and each individual comes or goes in "
                f"an independent event. For a transfer or a clutch in one event, write {together}. "
                "If they are independent, write reaction = false."
            )
        elif len(steps) == 1:
            lone.append((flow, *next(iter(steps.items()))))
    for (loss, source, taken), (gain, target, given) in permutations(lone, 2):
        species = {model.pool(name).role for name in (source, target)} == {"species"}
        same = (taken, given) == (-1, 1) and plain(loss.rate) == plain(gain.rate)
        if species and same and source != target:
            yield (
                f"The flows {loss.name!r} and {gain.name!r} have one rate, but are independent "
                f"events. If an individual moves, write one flow with changes = {{ {source} = -1, "
                f"{target} = 1 }}. If they are independent, write reaction = false in either."
            )


def _steps(model: Model, flow: Flow) -> dict[str, float]:
    """The changes of the living pools. Eating a producer is no transfer, so it has none."""
    pools = [pool for pool in model.living if pool.name in flow.changes]
    if len({pool.role == "producer" for pool in pools}) > 1:
        return {}
    return {pool.name: value_of(flow.changes[pool.name], model.defaults) for pool in pools}
