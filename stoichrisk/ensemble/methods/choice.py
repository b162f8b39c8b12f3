"""Turns the name of a sampling method into a way to run one point."""

from stoichrisk.ensemble.methods.sampling import Sampler, kernel_sampler
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import require
from stoichrisk.errors import InputError
from stoichrisk.stochastic.kernels.layout import Scheme
from stoichrisk.stochastic.planning import exact_scheme, natural_step, plan_for

_BETWEEN_DISPERSALS = 0.125  # of the natural step; docs/validation.md has the error left
_BETWEEN_MATURATIONS = 0.125  # of the natural step, where no pilot run controls the error
_EXACT_SECONDS = 1e-4  # auto takes the exact method when a replicate costs no more than this


def sampler_for(point: Point, method: str | None = None, step: float | None = None) -> Sampler:
    """The sampler of the point's own method and step, or of those given."""
    ensemble = point.settings.ensemble
    method, step = method or ensemble.method, step or ensemble.step

    require(method, point)

    def kernel(name: str, scheme: Scheme, step: float | None = step) -> Sampler:
        plan = plan_for(point.microcosm, point.survey, scheme, step)
        return kernel_sampler(point, name, plan)

    if point.model.discrete:
        _check_map(point, step)
        return kernel("exact", "generations", 1.0)
    if not ensemble.demographic_noise:
        if point.model.delay and step is None:
            step = natural_step(point.microcosm, point.survey) * _BETWEEN_MATURATIONS
        return kernel("ode", "flow", step)
    if method == "agents":
        from stoichrisk.ensemble.methods.agent_sampler import agents_sampler

        return agents_sampler(point, step)
    if method == "langevin":
        return kernel(method, "langevin")
    if method == "exact" or (method == "auto" and step is None and not point.model.delay):
        scheme = exact_scheme(point.microcosm)
        if point.microcosm.patches and step is None:
            step = natural_step(point.microcosm, point.survey) * _BETWEEN_DISPERSALS
        exact = kernel("exact", scheme, point.output_interval if scheme == "gillespie" else step)
        if method == "exact" or exact.seconds <= _EXACT_SECONDS:
            return exact
    return kernel("leap", "leap")


def _check_map(point: Point, step: float | None) -> None:
    name = point.model.id
    if not point.settings.ensemble.demographic_noise:
        raise InputError(
            f"ensemble.demographic_noise = false is not allowed for {name}, a map, whose noise is "
            "Poisson generations. Leave it on, or use solve."
        )
    if step not in (None, 1):
        raise InputError(
            f"ensemble.step = {step:g} is not allowed for {name}, a map: it must be 1."
        )
