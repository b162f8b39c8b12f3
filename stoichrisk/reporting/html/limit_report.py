"""The report on the deterministic limit."""

from matplotlib.figure import Figure

from stoichrisk.analysis.limit.attraction import damping
from stoichrisk.analysis.limit.convergence import Limit, check_rows, volume_rows
from stoichrisk.reporting.figures import limit_errors
from stoichrisk.reporting.html.template import Section, page

_ERROR = (
    "In a volume V, births and deaths move each density by about 1/√V. The error is the root mean "
    "square, over replicates, times and states, of the distance between a path and the ODE's "
    "solution, each state as a share of its peak. On logarithmic axes it must fall with slope "
    "-1/2. A wrong rate would leave an error that no volume removes."
)
_CHECKS = (
    "Beside the slope, the mean path in the largest volume must be the ODE's: its bias is given "
    "in standard deviations of one path. The variance of each population, summed over time, must "
    "be that of the linear-noise approximation. Both limits allow for sampling error."
)
_DISTANCE = (
    "The distance to the attractor comes from further replicates that start on it. It is measured "
    "to the nearest point of the attractor, so a path that merely runs early or late has none."
)
_DAMPING = [
    "A cycle pulls a path back when noise pushes it off the cycle, but not when noise pushes it "
    "along the cycle. Each replicate therefore keeps its full swing while its phase takes a random "
    "walk, whose variance grows in proportion to time over volume. Once the phases have spread "
    "round the cycle, the peaks of some replicates fall on the troughs of others, and the ensemble "
    "mean settles at the cycle's time average. The mean damps out although no path does.",
    "So a flat mean is no sign of a stable equilibrium, and no failure of the limit. Over a fixed "
    "time the paths converge to the ODE as the volume grows; in a fixed volume they all lose its "
    "phase in the end. Only forcing, which sets the phase from outside, can hold them together.",
]


def named_figures(found: Limit) -> dict[str, tuple[Figure, str]]:
    """Each with its caption."""
    point = found._series.levels[0].point
    caption = "Paths about the ODE, their error against volume, and their variance against theory."
    figures = {"limit": (limit_errors.limit(found), caption)}
    if drifting := damping(point):
        caption = (
            f"One replicate, and the mean of the {drifting.survivors} that survive, all started at "
            f"one point of the cycle in {drifting.volume:g} L, by method leap."
        )
        figures["damping"] = limit_errors.damping(point.model, drifting), caption
    return figures


def report_html(found: Limit) -> str:
    point = found._series.levels[0].point
    model, (main, *damped) = point.model, named_figures(found).values()
    sections = [
        Section("Convergence", [_ERROR, _DISTANCE], [main]),
        Section("Checks", [_CHECKS], table=check_rows(found)),
        Section("The volume series", found.notes, table=volume_rows(found)),
        Section("Why the mean of a cycle damps out", _DAMPING, damped),
        Section("The scenario of the smallest volume", listing=point.scenario.to_toml()),
    ]
    return page(
        answer=found.answer,
        title=f"The deterministic limit of {model.id}, over {found.horizon:g} {model.time_unit}s",
        source=f"{model.title}. {model.citation}",
        sections=sections,
        warnings=found.warnings,
    )
