"""The style that all figures share."""

from __future__ import annotations

from collections.abc import Callable
from io import BytesIO
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from stoichrisk.ensemble.scenario.scenario import Scenario
from stoichrisk.model.model import Model
from stoichrisk.reporting import colours, naming
from stoichrisk.reporting.arguments import Arguments, Returned, type_checked

PALETTE = [to_rgb(hue) for hue in colours.HUES]
RISK_COLOURS = LinearSegmentedColormap.from_list("risk", ["white", "#fde3b8", "#ee8a62", "#9c2a4a"])
INK, FAINT, state_colour = colours.INK, colours.FAINT, colours.state_colour
_FEW_POINTS = 100  # a longer orbit is drawn with dots, since markers would hide its shape
_TICKS = {"color": "0.15", "major.width": 1.25, "minor.width": 1, "major.size": 6, "minor.size": 4}
_RC_PARAMS: Any = {
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), "0.15"),
    **dict.fromkeys(("font.size", "axes.titlesize", "legend.title_fontsize"), 11.4),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 10.45),
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in _TICKS.items()},
    "axes.axisbelow": True,
    "axes.linewidth": 1.25,
    "lines.solid_capstyle": "round",
    "patch.edgecolor": "white",
    "patch.force_edgecolor": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "font.sans-serif": ["DejaVu Sans"],
}


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42}):  # TrueType: journals refuse the default, Type 3
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def styled(draw: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Check the arguments, and draw in our style without changing Matplotlib's settings."""
    return mpl.rc_context(_RC_PARAMS)(type_checked(draw))


def new_figure(width: float = 8.0, height: float = 4.5) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def figure_and_axes(
    ax: Axes | None, width: float = 8.0, height: float = 4.5
) -> tuple[Figure, Axes]:
    """The given axes with their figure, or new ones."""
    if ax is None:
        ax = new_figure(width, height).subplots()
    return cast(Figure, ax.figure), ax


def as_text(text: str) -> str:
    """Users' words, with nothing that Matplotlib would read as mathematics."""
    return text.replace("$", r"\$")


def state_label(model: Model, state: str) -> str:
    return as_text(naming.state_label(model, state))


def parameter_label(model: Model, name: str) -> str:
    if name == "volume" and name not in model.defaults:
        return "volume (L)"
    parameter = model.parameter(name)
    words = name if parameter.meaning in ("", name) else f"{parameter.meaning}, {name}"
    return as_text(f"{words} ({parameter.unit})" if parameter.unit else words)


def axis_label(scenario: Scenario, name: str) -> str:
    """For an axis of the sweep."""
    return as_text(naming.axis_of(scenario, name).label)


def time_label(model: Model) -> str:
    return as_text(f"time ({model.time_unit}s)")


def ordered_colours(count: int) -> list[Any]:
    """Colours for values that have an order, from dark to light."""
    shades = mpl.colormaps["viridis"](np.linspace(0.1, 0.72, count))
    return [PALETTE[3]] if count == 1 else [to_rgb(shade) for shade in shades]


def legend_entries(ax: Axes) -> tuple[list[Any], list[str]]:
    """Each label once, with the first artist that has it."""
    handles, labels = ax.get_legend_handles_labels()
    distinct = list(dict.fromkeys(labels))
    return [handles[labels.index(label)] for label in distinct], distinct


def side_legend(ax: Axes) -> None:
    """A legend to the right of the axes."""
    handles, labels = legend_entries(ax)
    if labels:
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")


def draw_attractor(ax: Axes, model: Model, motion: str, orbit: np.ndarray, label: str) -> None:
    """An orbit in two states: a closed curve for a limit cycle, and otherwise its points."""
    if motion == "cycle" and not model.discrete:
        ax.plot(*np.vstack([orbit, orbit[:1]]).T, color=INK, lw=2.0, label=label)
    else:
        few = len(orbit) < _FEW_POINTS
        ax.plot(*orbit[:4000].T, "o", color=INK, label=label, ms=6 if few else 1, clip_on=not few)
