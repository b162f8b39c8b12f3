"""The look that all figures share."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from io import BytesIO
from typing import Any, ParamSpec, TypeVar, cast

import matplotlib as mpl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from stoichrisk.model.model import Model

PALETTE = sns.color_palette("colorblind")
RISK_COLOURS = sns.blend_palette(["#ffffff", "#fde3b8", "#ee8a62", "#9c2a4a"], as_cmap=True)
INK, FAINT = "#222222", "#8a8a8a"
_ROLES = {"producer": 2, "grazer": 3, "predator": 4}
_LOOK: Any = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("notebook", font_scale=0.95),
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "font.sans-serif": ["DejaVu Sans"],
}

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Draw in our look, without changing the user's Matplotlib settings."""

    @wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        with mpl.rc_context(_LOOK):
            return draw(*args, **kwargs)

    return wrapper


def new_figure(width: float = 8.0, height: float = 4.5) -> Figure:
    return Picture(figsize=(width, height), layout="constrained")


def canvas(ax: Axes | None, width: float = 8.0, height: float = 4.5) -> tuple[Figure, Axes]:
    """The given axes with their figure, or new ones."""
    if ax is None:
        ax = new_figure(width, height).subplots()
    return cast(Figure, ax.figure), ax


def as_text(text: str) -> str:
    """Users' words, with nothing that Matplotlib would read as mathematics."""
    return text.replace("$", r"\$")


def state_label(model: Model, state: str) -> str:
    meaning, unit = model.describe(state)
    name = state if meaning in ("", state) else f"{meaning} {state}"
    return as_text(f"{name} ({unit})" if unit else name)


def parameter_label(model: Model, name: str) -> str:
    if name == "volume" and name not in model.defaults:
        return "volume (L)"
    parameter = model.parameter(name)
    words = name if parameter.meaning in ("", name) else f"{parameter.meaning}, {name}"
    return as_text(f"{words} ({parameter.unit})" if parameter.unit else words)


def time_label(model: Model) -> str:
    return as_text(f"time ({model.time_unit}s)")


def state_colour(model: Model, state: str) -> Any:
    """Green for producers, red for grazers, and blue for nutrients."""
    role = next((pool.role for pool in model.pools if pool.name == state), "nutrient")
    return PALETTE[_ROLES.get(role, 0)]


def ordered_colours(count: int) -> list[Any]:
    """Colours for values that have an order, from dark to light."""
    return [PALETTE[3]] if count == 1 else list(sns.color_palette("viridis", count + 1))[:count]


def side_legend(ax: Axes) -> None:
    """A legend to the right of the axes, with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        ax.legend(
            entries.values(), entries, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small"
        )
