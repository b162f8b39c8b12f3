"""The bifurcation diagram of one state."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stoichrisk.analysis.figures import style
from stoichrisk.deterministic.bifurcation import Diagram, Event
from stoichrisk.errors import unknown_name

# For each type: its name in a legend, its marker and its place in the palette.
LOOKS = {
    "transcritical": ("transcritical", "s", 0),
    "fold": ("fold", "^", 1),
    "snic": ("fold on a cycle", "*", 1),
    "nonsmooth_fold": ("nonsmooth fold", "v", 5),
    "hopf_supercritical": ("supercritical Hopf", "o", 3),
    "hopf_subcritical": ("subcritical Hopf", "o", 4),
    "hopf": ("Hopf", "o", 7),
    "stability_jump": ("stability jump", "X", 2),
    "fold_of_cycles": ("fold of cycles", "D", 9),
    "period_doubling": ("period doubling", "P", 6),
    "flip": ("flip", "P", 6),
    "neimark_sacker": ("Neimark-Sacker", "o", 3),
    "homoclinic": ("homoclinic", "h", 8),
}


def look(name: str) -> tuple[str, str, Any]:
    """The label, marker and colour of a type of bifurcation."""
    label, marker, colour = LOOKS.get(name, (name.replace("_", " "), "p", 7))
    return label, marker, style.PALETTE[colour]


@style.styled
def bifurcation_figure(
    diagram: Diagram,
    state: str | None = None,
    *,
    ax: Axes | None = None,
    log: bool = False,
    legend: bool = True,
) -> Figure:
    """Equilibria, the extremes of cycles and the bifurcations, for a state (the grazer if None).

    Stable branches are solid and unstable ones dashed. With ``log``, a bifurcation at which the
    state is 0 is marked on the lower edge. The unstable cycles within a narrow pair of folds lie
    between stable ones, too close to show, so the solid line runs on through them.
    """
    model = diagram.model
    state = model.grazer if state is None else state
    if state not in model.state_names:
        raise unknown_name(f"states of {model.id}", state, model.state_names)
    figure, ax = style.canvas(ax, 9.0)
    if log:
        ax.set_ylim(_log_limits(diagram, state))
        ax.set_yscale("log", nonpositive="mask")
    for _, rows in diagram.equilibria.groupby("segment"):
        ax.plot(
            rows["value"], rows[state], **_line(rows["stable"].iloc[0], "equilibrium", style.INK)
        )
    colour, extremes = style.state_colour(model, state), [f"{state}_min", f"{state}_max"]
    narrow = [e.details["folds"] for e in diagram.events if "folds" in e.details and e.attracting]
    for _, rows in diagram.cycles.groupby("segment"):
        stable = rows["stable"].iloc[0] or sorted(rows["value"].iloc[[0, -1]]) in narrow
        ax.plot(rows["value"], rows[extremes], **_line(stable, "cycle", colour))
        if stable:
            ax.fill_between(rows["value"], *rows[extremes].values.T, color=colour, alpha=0.1, lw=0)
    for motion, rows in diagram.attractors.groupby("motion"):
        shades = {"equilibrium": style.INK, "cycle": colour, "chaotic": style.PALETTE[4]}
        shade = shades.get(motion, style.PALETTE[9])
        label = f"{motion.replace('_', '-')}, simulated"
        if motion == "equilibrium":
            heights = rows[extremes[0]].clip(lower=ax.get_ylim()[0] if log else 0.0)
            ax.plot(rows["value"], heights, ".", color=shade, label=label, clip_on=False)
        else:
            ax.vlines(rows["value"], *rows[extremes].values.T, color=shade, alpha=0.5, label=label)
    for event in diagram.bifurcations:
        _mark(ax, event, state, log)
    ax.set_xlim(diagram.low, diagram.high)
    ax.set_xlabel(style.parameter_label(model, diagram.parameter))
    ax.set_ylabel(style.state_label(model, state))
    if legend:
        style.side_legend(ax)
    return figure


def _line(stable: bool, what: str, colour: Any) -> dict[str, Any]:
    if stable:
        return {"color": colour, "lw": 2.0, "label": f"stable {what}"}
    return {"color": colour, "lw": 1.0, "ls": "--", "alpha": 0.7, "label": f"unstable {what}"}


def _log_limits(diagram: Diagram, state: str) -> tuple[float, float]:
    """Show the deepest trough, but not the endless tail of a branch that runs to 0."""
    peaks = [*diagram.cycles[f"{state}_max"], *diagram.attractors[f"{state}_max"]]
    troughs = [*diagram.cycles[f"{state}_min"], *diagram.attractors[f"{state}_min"]]
    top = max([0.0, *diagram.equilibria[state], *peaks]) or 1.0
    bottom = min([top / 100, *(low / 2 for low in troughs if low > 0)])
    return max(bottom, top * 1e-30), top * 1.5


def _mark(ax: Axes, event: Event, state: str, log: bool) -> None:
    snic = event.details.get("global_type") == "snic"
    label, marker, colour = look("snic" if snic else event.type)
    heights = [event.details[end][state] for end in ("min", "max") if end in event.details]
    floor = ax.get_ylim()[0] if log else 0.0
    heights = [max(height, floor) for height in heights or [event.state[state]]]
    ax.plot(
        [event.value] * len(heights),
        heights,
        ls="",
        marker=marker,
        markersize=13 if snic else 8,
        color=colour,
        markeredgecolor=style.INK,
        markeredgewidth=0.6,
        label=label,
        clip_on=False,
        zorder=5,
    )
