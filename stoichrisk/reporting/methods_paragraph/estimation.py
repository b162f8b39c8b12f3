"""The sentences on how the risk was estimated, from what each point records of itself."""

from collections.abc import Iterator
from typing import Any

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting.bibliography import listed
from stoichrisk.reporting.methods_paragraph.wording import Citations, duration, percent, span
from stoichrisk.stochastic.planning import exact_scheme

_ABOUT_BIAS = ("The bias ", "ensemble.step = ")  # how the warnings of a missed aim begin
Stored = list[dict[str, Any]]


def sentences(result: Result, point: Point, cite: Citations) -> Iterator[str]:
    points, versions = result.points, result.versions
    if point.settings.ensemble.method == "master":
        yield _master(points, cite)
    else:
        yield _paths(points, point, cite)
        if (linked := point.settings.patches.linked) and linked.dispersal:
            yield f"Dispersal acted between steps, by operator splitting {cite('strang1968')}."
        yield from _agents(points[0], point)
        yield from _steps(points, point)
        yield from _sampling([each for each in points if not each.get("repeats")], point, cite)
        yield from _splitting([each for each in points if each.get("repeats")], cite)
        yield from _failures(points)
    software = f"stoichrisk {versions['stoichrisk']} under Python {versions['python']}"
    if point.settings.ensemble.method == "master":
        yield f"We used {software}."
    elif point.settings.ensemble.method == "agents":
        yield f"We used {software} and Mesa {versions['mesa']}, with the seed {result.seed}."
    else:
        generator = f"the generator xoshiro256++ {cite('blackman2021')}"
        yield f"We used {software}, with {generator} and the seed {result.seed}."


def _master(points: Stored, cite: Citations) -> str:
    error = max(each["truncation_error"] for each in points)
    return (
        f"The master equation was solved by finite state projection {cite('munsky2006')} on "
        f"{span((each['states'] for each in points), ',')} states. There is no sampling error; "
        f"the interval bounds the error of truncation, which was at most {error:.2g}."
    )


def _paths(points: Stored, point: Point, cite: Citations) -> str:
    def words(method: str) -> str:
        if point.model.discrete:
            return "generation by generation"
        if method == "exact" and exact_scheme(point.microcosm) == "gillespie":
            return f"event by event, by the direct method {cite('gillespie1977')}"
        if method == "exact":
            return (
                "event by event, each at the time when the integral of the total rate reached an "
                f"exponential variate, which extends the direct method {cite('gillespie1977')}"
            )
        if method == "leap":
            return (
                f"by second-order tau-leaping {cite('hu2011')} around an adaptive ODE solver, with "
                "exact events for a population of 4 or fewer and a continuous approximation for "
                "one of over 1,000"
            )
        if method == "agents":
            return f"with each grazer as an agent of a Mesa model {cite('terhoeven2025')}"
        how = "the diffusion approximation" if method == "langevin" else "the ODE"
        return f"by {how}, with a loss under half an individual"

    used = [str(each.get("sampler", each["method"])) for each in points]
    ways = {method: words(method) for method in used}
    if len(ways) > 1:
        ways = {name: f"{_at(used.count(name))} {way}" for name, way in ways.items()}
    return f"Paths were simulated {'; and '.join(ways.values())}."


def _at(count: int) -> str:
    return f"at {count:,} point{'s' * (count > 1)}"


def _agents(stored: dict[str, Any], point: Point) -> Iterator[str]:
    agents = point.settings.agents_in_force
    if agents.life_history:
        starving = f", and died under {percent(agents.starvation)} of their greatest mass"
        yield (
            f"Agents were born with {percent(agents.newborn)} of the adult mass, grew by what they "
            f"ate, bred at moults every {duration(point.model, agents.moult_interval)}"
            f"{starving * bool(agents.starvation)}; "
            f"{percent(stored['agents']['respired_fraction'])} of their loss rate was respiration, "
            "which shrank bodies."
        )
    for name, trait in agents.heritable.items():
        yield (
            f"The parameter {name} was heritable: its logarithm had a standard deviation of "
            f"{trait.sd:g} among the founders, and of {trait.mutation:g} between parent and "
            "offspring."
        )
    if agents.agent:
        yield f"Agents followed the further rules of our class {stored['agents']['agent']}."


def _steps(points: Stored, point: Point) -> Iterator[str]:
    ensemble, unit = point.settings.ensemble, point.model.time_unit
    if not (steps := [each["step"] for each in points if each.get("step")]):
        return
    step = f"The step was {span(steps)} {unit}{'s' * (span(steps) != '1')}"
    leaping = [p for p in points if p.get("sampler", p["method"]) in ("leap", "langevin")]
    if ensemble.step or not leaping:
        yield f"{step}."
    else:
        aim = f"a bias under {percent(ensemble.bias)} of the risk"
        yield f"{step}, chosen by pilot runs that aimed at {aim}."
    if measured := [p for p in leaping if p.get("step_error") is not None and p["risk"]]:
        worst = max(measured, key=lambda each: abs(each["step_error"]) / each["risk"])
        bias, error = (100 * worst[key] / worst["risk"] for key in ("step_error", "step_error_se"))
        where = f", at the worst of the {len(measured):,} points where it was measured"
        size = f"{bias:.2g}% of the risk (standard error {error:.2g}%)"
        yield f"Its bias was estimated as {size}{where * (len(points) > 1)}."
    elif leaping:
        yield "Its bias could not be estimated."
    if missed := sum(any(w.startswith(_ABOUT_BIAS) for w in p["warnings"]) for p in leaping):
        where = f" {_at(missed)}" * (len(points) > 1)
        yield f"A bias under {percent(ensemble.bias)} was not confirmed{where}."


def _sampling(points: Stored, point: Point, cite: Citations) -> Iterator[str]:
    if not points:
        return
    size, swept = span((each["replicates"] for each in points), ","), len(point.scenario) > 1
    where = " at each point" if len(points) == len(point.scenario) else f" {_at(len(points))}"
    target = point.settings.ensemble.target_error
    aim = (
        f" (added with the aim of a standard error of {percent(target)} of the risk)"
        if target
        else ""
    )
    yield (
        f"The risk was estimated as the share lost of {size} independent replicates{where * swept}"
        f"{aim}, with an exact 95% confidence interval {cite('clopper1934')} that covers sampling "
        "error only."
    )


def _splitting(points: Stored, cite: Citations) -> Iterator[str]:
    if not points:
        return
    repeats = span((each["repeats"] for each in points), ",")
    paths = span((each["replicates"] // each["repeats"] for each in points), ",")
    widened = any(each.get("step_error") is not None for each in points)
    yield (
        f"Small risks were estimated by multilevel splitting, as a weighted ensemble "
        f"{cite('huber1996', 'zhang2010')}, from {repeats} independent repeats of {paths} paths. "
        "The 95% interval is Student's on the logit scale, stretched upwards for skewness"
        f"{' and widened for the bias of the step' * widened}."
    )


def _failures(points: Stored) -> Iterator[str]:
    kinds = {"failed": "failed", "unfinished": "ran out of steps"}
    counts = {words: sum(each.get(key) or 0 for each in points) for key, words in kinds.items()}
    if found := [f"{count:,} replicates {words}" for words, count in counts.items() if count]:
        yield (
            f"In all, {listed(found)}; they were left out of the risk, and the interval allows "
            "for any fate of theirs."
        )
