"""A fit: the censuses in their bands, prior beside posterior, predictive checks, the forecast."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.inference.forecasting import Forecast
from stoichrisk.inference.result import Fit
from stoichrisk.reporting.figures import style

MOST_PANELS = 24  # series in one figure
_MOST_CURVES = 10  # the palette's colours
_MOST_RISKS = 60
_BINS = 30
_WIDE = 100.0  # readings that span more than this factor get a logarithmic axis
_PREDICTED, _FILTERED, _AHEAD = style.PALETTE[7], style.PALETTE[0], style.PALETTE[1]


def _panels(count: int, across: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    across = min(across, count)
    down = math.ceil(count / across)
    figure = style.new_figure(max(width * across, 6.5), height * down + 0.8)
    axes = list(figure.subplots(down, across, squeeze=False).flat)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def _legend(figure: Figure, ax: Axes, columns: int) -> None:
    entries = style.legend_entries(ax)
    figure.legend(*entries, loc="outside upper center", ncols=columns, fontsize="small")


@style.styled
def censuses(
    found: Fit, *, quantity: str | None = None, series: Sequence[str] | None = None
) -> Figure:
    """Each series' readings, over the 90% bands that the fit predicts, filters and forecasts.

    Parameters
    ----------
    found
        What ``fit`` returned.
    quantity
        One of the names in ``data.observe``. By default the last.
    series
        The labels of the series to show. By default the first 24.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> figure = sr.plot.censuses(sr.fit("one-jar", draws=200, seed=1), quantity="y")
    """
    result = found.to_json()
    units, labels = result["units"], list(result["particles"])
    quantity = list(units)[-1] if quantity is None else quantity
    if quantity not in units:
        raise unknown_name("quantity", quantity, units)
    shown = (
        labels[:MOST_PANELS] if series is None else [series] if isinstance(series, str) else series
    )
    if missing := [label for label in shown if str(label) not in labels]:
        raise unknown_name("series", missing[0], labels)
    if not 0 < len(shown) <= MOST_PANELS:
        raise InputError(f"series must name 1 to {MOST_PANELS} series.")
    bands = found.bands[found.bands["quantity"] == quantity]
    bands = bands[bands["series"].isin(list(map(str, shown)))]
    figure, axes = _panels(
        len(shown), 2 if len(shown) == 4 else 3 if len(shown) < 13 else 4, 3.1, 2.3
    )
    for label, ax in zip(map(str, shown), axes, strict=True):
        _draw_series(ax, dict(list(bands[bands["series"] == label].groupby("kind"))))
        ax.set_title(style.as_text(label) * (len(labels) > 1), fontsize="medium")
        ax.sharex(axes[0])
        ax.sharey(axes[0])
    readings = bands["reading"][bands["reading"] > 0]
    if len(readings) and readings.max() > _WIDE * readings.min():
        axes[0].set_yscale("symlog", linthresh=readings.min(), linscale=0.3)
    top = max(min(bands["high"].max(), 3 * np.nan_to_num(readings.max())), readings.max(), 1e-300)
    axes[0].set_ylim(0, 1.05 * top if len(readings) else None)
    figure.supxlabel(style.as_text(f"time ({result['time_unit']}s)"), fontsize="medium")
    figure.supylabel(style.as_text(f"{quantity} ({units[quantity]})"), fontsize="medium")
    _legend(figure, axes[0], 4 if len(shown) not in (1, 2, 4) else 2)
    return figure


def _draw_series(ax: Axes, bands: dict[str, pd.DataFrame]) -> None:
    for kind, colour, label in (
        ("start", _PREDICTED, "predicted from the start"),
        ("filtered", _FILTERED, "expected reading, filtered"),
        ("forecast", _AHEAD, "forecast"),
    ):
        band = bands[kind]
        ax.fill_between(
            band["time"], band["low"], band["high"], color=colour, alpha=0.3, lw=0, label=label
        )
        ax.plot(band["time"], band["median"], color=colour, lw=1.2)
    seen = bands["filtered"]
    ax.plot(
        seen["time"], seen["reading"], "o", color=style.INK, ms=3.5, label="census", clip_on=False
    )


@style.styled
def posterior(found: Fit) -> Figure:
    """Each unknown's posterior beside its prior, with its maximum likelihood.

    Parameters
    ----------
    found
        What ``fit`` returned.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> sr.plot.posterior(sr.fit("one-jar", draws=200, seed=1)).savefig("posterior.png")
    """
    figure, axes = _panels(len(found.summary), 4, 2.5, 2.1)
    priors = found.priors
    for row, ax in zip(found.summary.itertuples(), axes, strict=True):
        draws, prior = found.draws[row.Index].to_numpy(), priors[row.Index]
        low, middle, high = prior.quantile([0.01, 0.5, 0.99])
        logarithmic = prior.min() > 0 and high - middle > 2 * (middle - low)  # skewed
        forth, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
        for values, colour, label in (
            (prior, _PREDICTED, "prior"),
            (draws, _FILTERED, "posterior"),
        ):
            ends = np.quantile(forth(values), [0.001, 0.999])
            heights, edges = np.histogram(forth(values), _BINS, tuple(ends), density=True)
            ax.stairs(heights, back(edges), fill=True, color=colour, alpha=0.55, label=label)
        ax.axvline(row.maximum_likelihood, color=style.INK, lw=1.2, label="maximum likelihood")
        if logarithmic:
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,)))
            ax.xaxis.set_minor_formatter(NullFormatter())
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4))
        name = str(row.Index).removeprefix("data.") + f" ({row.unit})" * bool(row.unit)
        ax.set_xlabel(style.as_text(name) + "\nnot determined" * (not row.determined), size="small")
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    _legend(figure, axes[0], 3)
    return figure


@style.styled
def predictive_checks(found: Fit) -> Figure:
    """Where each reading fell in its prediction from the census before: evenly, if the model fits.

    Parameters
    ----------
    found
        What ``fit`` returned.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> figure = sr.plot.predictive_checks(sr.fit("one-jar", draws=200, seed=1))
    """
    from scipy.special import bdtrik

    ahead = found.bands[found.bands["kind"] == "one step"].dropna(subset="rank")
    groups = list(ahead.groupby("quantity", sort=False))
    figure = style.new_figure(8.5, 0.5 + 2.4 * len(groups))
    rows = figure.subplots(len(groups), 2, squeeze=False, width_ratios=[3, 2])
    for (name, own), (course, spread) in zip(groups, rows, strict=True):
        course.axhspan(0.05, 0.95, color=_PREDICTED, alpha=0.2, lw=0)
        course.plot(own["time"], own["rank"], "o", color=_FILTERED, ms=3.5, clip_on=False)
        course.set(ylim=(0, 1), ylabel=style.as_text(f"rank of {name}"))
        bins = 10 if len(own) >= 50 else 5
        low, high = np.nan_to_num(bdtrik([0.025, 0.975], len(own), 1 / bins))
        spread.axhspan(math.ceil(low), math.ceil(high), color=_PREDICTED, alpha=0.2, lw=0)
        spread.hist(own["rank"], bins, range=(0, 1), color=_FILTERED, alpha=0.7, rwidth=0.9)
        spread.set(ylabel="readings", xlim=(0, 1))
    course.set_xlabel(style.as_text(f"time ({found.to_json()['time_unit']}s)"))
    spread.set_xlabel("rank in the prediction")
    return figure


@style.styled
def forecast(found: Forecast) -> Figure:
    """Each series' risk over time, and at the horizon with its 95% interval.

    Parameters
    ----------
    found
        What ``forecast`` returned, or the ``forecast`` of a fit.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> figure = sr.plot.forecast(sr.forecast("one-jar", days=14, particles=256, seed=1))
    """
    table = found.series
    cut = len(table) > _MOST_RISKS
    table = table.nlargest(_MOST_RISKS, "risk") if cut else table
    figure = style.new_figure(9, max(3.6, 1.2 + 0.2 * len(table)))
    course, ends = figure.subplots(1, 2)
    for place, row in enumerate(table.itertuples()):
        colour = style.PALETTE[place if len(table) <= _MOST_CURVES else 0]
        curve = found.curves[found.curves["series"] == row.Index]
        course.plot(curve["time"], curve["risk"], color=colour, clip_on=False)
        ends.plot([row.risk_low, row.risk_high], [place, place], color=colour, lw=2, clip_on=False)
        ends.plot(row.risk, place, "o", color=colour, clip_on=False)
    top = min(1.05 * table["risk_high"].max(), 1.0)
    after = style.as_text(f"{found.time_unit}s after the last census")
    course.set(xlabel=after, ylabel="risk of being extinct", xlim=(0, found.days), ylim=(0, top))
    ends.set_yticks(range(len(table)), [style.as_text(str(label)) for label in table.index])
    ends.set(xlabel=f"risk {found.days:g} {after}", xlim=(0, top), ylim=(len(table) - 0.5, -0.5))
    cause = "uncertainty of the unknowns" if found.fitted else "Monte Carlo error"
    ends.set_title(f"95% interval: {cause}" + f"\nthe {_MOST_RISKS} greatest" * cut, size="small")
    return figure


def every_figure(found: Fit) -> Iterator[tuple[str, Figure]]:
    """Those of the report, each with a name for its file."""
    for name in found.to_json()["units"]:
        yield f"censuses-{name}", censuses(found, quantity=name)
    yield "posterior", posterior(found)
    yield "predictive-checks", predictive_checks(found)
    if found.forecast:
        yield "forecast", forecast(found.forecast)
