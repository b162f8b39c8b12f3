"""Charts of one point over time: paths, survival, attractors and occupied patches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stoichrisk.ensemble.diagnostics.switching import UNDER_WAY
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.reporting import colours, naming, timeline
from stoichrisk.reporting.charts.chart import Chart, axis, chart, numbers, series
from stoichrisk.reporting.charts.stored_rows import Rows, StoredRows

_TIME_DIGITS = 6
_TINY_RISK = 1e-3  # a survival curve would not show a smaller one


@dataclass(frozen=True)
class Detail:
    """How much is shown of a point: so many ``paths`` at so many ``times``, of all the pools or
    only of the watched ones. In ``full``, the inner band and the phase plane are there too."""

    paths: int
    times: int
    all_pools: bool = True
    full: bool = False


@dataclass(frozen=True)
class PointCharts:
    point: Point
    found: dict[str, Any]
    stored: StoredRows
    detail: Detail

    def rows(self, name: str) -> Rows:
        return self.stored(name, self.point.index)

    def _thinned(self, rows: Rows, kept: Any = slice(None)) -> Rows:
        """Evenly spaced times, with the last."""
        places = np.arange(len(rows["time"]))[kept]
        stride = -(-len(places) // self.detail.times)
        places = np.r_[places[:-1:stride], places[-1]]
        return {name: column[places] for name, column in rows.items()}

    @cached_property
    def _time_axis(self) -> dict:
        return axis(f"time ({self.point.model.time_unit}s)", span=[0, self.point.settings.days])

    @cached_property
    def _samples(self) -> list[Rows]:
        if not (rows := self.rows("paths")):
            return []
        first = np.unique(rows["replicate"])[: self.detail.paths]
        return [self._thinned(rows, rows["replicate"] == number) for number in first]

    @cached_property
    def _solution(self) -> Rows:
        return self._thinned(self.rows("solution"))

    def _state_axis(self, state: str) -> tuple[dict, float]:
        """The axis of a state, in individuals if it is counted, and the density of its unit."""
        model, one = self.point.model, timeline.density_of_one(self.point, state)
        label = naming.state_label(model, state)
        if one:
            label = f"{naming.bare(naming.named(model, state))} (individuals)"
        floor = timeline.log_floor(self._solution[state] / (one or 1), 1 if one else 0)
        return axis(label, log=bool(floor), span=[floor, None]), one or 1.0

    def paths(self) -> list[Chart]:
        states = timeline.shown_states(self.point)
        states = [s for s in states if self.detail.all_pools or s in self.point.pools]
        marks = [
            {"label": label, "colour": colours.EVENT, "x": times}
            for label, times in timeline.event_marks(self.point).items()
        ]
        bands = self.rows("bands")
        return [self._path(state, bands) | {"marks": marks, "wide": True} for state in states]

    def _path(self, state: str, bands: Rows) -> Chart:
        colour, (up, unit) = colours.state_colour(self.point.model, state), self._state_axis(state)
        shown = []
        if bands:
            own = self._thinned(bands, bands["state"] == state)
            times = numbers(own["time"], _TIME_DIGITS)
            spans = {"90%": ("q05", "q95")} | ({"50%": ("q25", "q75")} if self.detail.full else {})
            for share, edges in spans.items():
                values = numbers([own[edge] / unit for edge in edges])
                shown.append(series("band", f"{share} of survivors", colour, times, *values))
        if self._samples:
            times = numbers(self._samples[0]["time"], _TIME_DIGITS)
            values = numbers([rows[state] / unit for rows in self._samples])
            shown.append(series("paths", "replicates", colour, times, *values))
        times = numbers(self._solution["time"], _TIME_DIGITS)
        shown.append(
            series("line", "ODE", colours.INK, times, numbers(self._solution[state] / unit))
        )
        return chart("", self._time_axis, up, shown)

    def phase_plane(self) -> Chart | None:
        model, y = self.point.model, self.point.pools[0]
        ranked = [*(pool.name for pool in model.living), *model.state_names]
        x = next((name for name in ranked if name != y), None)
        if x is None or not self.detail.full:
            return None
        (across, x_unit), (up, y_unit) = self._state_axis(x), self._state_axis(y)

        def traced(kind: str, label: str, colour: str, each: list[Rows]) -> dict:
            xs = [numbers(rows[x] / x_unit) for rows in each]
            return series(kind, label, colour, xs, *(numbers(rows[y] / y_unit) for rows in each))

        alive = [{n: rows[n][rows[y] > 0] for n in (x, y)} for rows in self._samples[:4]]
        shown = [traced("trace", "replicates", colours.state_colour(model, y), alive)] * bool(alive)
        shown.append(traced("trace", "ODE", colours.FAINT, [self._solution]))
        if self.found["attractor"]["motion"] != "undetermined" and (
            orbit := self.rows("attractor")
        ):
            closed = self.found["attractor"]["motion"] == "cycle" and not model.discrete
            kind = "orbit" if closed else "scatter"
            shown.append(traced(kind, "attractor", colours.INK, [self._thinned(orbit)]))
        return chart("The paths in the phase plane, with the attractor.", across, up, shown)

    def survival(self) -> Chart:
        rows, risk = self._thinned(self.rows("survival")), self.found["risk"] or 0
        times = numbers(rows["time"], _TIME_DIGITS)
        risks = np.array(numbers([rows[n] for n in ("risk", "risk_low", "risk_high")], 3), float)
        if 0 < risk < _TINY_RISK:
            up, label = axis("risk of loss by then", log=True, span=[risk * 1e-4, None]), "risk"
            caption, (middle, low, high) = "The risk over time.", numbers(risks, 3)
        else:
            up, label = axis("survival", percent=True, span=[None, 1]), "surviving"
            caption, (middle, high, low) = "Survival over time.", numbers(1 - risks, 7)
        shown = [
            series("band", "95% interval", colours.RISK, times, low, high),
            series("line", label, colours.RISK, times, middle),
        ]
        return chart(caption, self._time_axis, up, shown)

    def thresholds(self) -> Chart | None:
        if len((rows := self.rows("thresholds")).get("risk", ())) < 2:
            return None
        levels = numbers(rows["threshold"])
        middle, *edges = numbers([rows[name] for name in ("risk", "risk_low", "risk_high")], 3)
        places = list(range(len(levels)))
        return chart(
            "Quasi-extinction: the risk of ever falling to so few individuals.",
            axis("threshold (individuals)") | {"names": levels},
            axis("risk", percent=True, span=[0, 1]),
            [
                series("band", "95% interval", colours.RISK, places, *edges),
                series("dots", "risk", colours.RISK, places, middle) | {"joined": True},
            ],
        )

    def attractor_shares(self) -> Chart | None:
        if not (rows := self.rows("attractor_shares")):
            return None
        shown = []
        for number, name in enumerate(dict.fromkeys(rows["attractor"])):
            own = self._thinned(rows, rows["attractor"] == name)
            if own["share"].any():
                colour = colours.FAINT if name == UNDER_WAY else colours.HUES[number % 10]
                times = numbers(own["time"], _TIME_DIGITS)
                shown.append(series("line", name, colour, times, numbers(own["share"], 3)))
        up = axis("share of replicates", percent=True, span=[0, 1])
        caption = "The attractor that replicates last visited."
        return chart(caption, self._time_axis, up, shown, wide=True)

    def occupancy(self) -> Chart | None:
        if not (rows := self.rows("occupancy")):
            return None
        rows, colour = self._thinned(rows), colours.HUES[0]
        times = numbers(rows["time"], _TIME_DIGITS)
        mean, *edges = numbers([rows[name] for name in ("mean", "q05", "q95")], 3)
        shown = [
            series("band", "90% of replicates", colour, times, *edges),
            series("line", "mean", colour, times, mean),
        ]
        up = axis("patches occupied", percent=True, span=[0, 1])
        caption = f"The share of the patches that hold {naming.subject(self.point)}."
        return chart(caption, self._time_axis, up, shown, wide=True)
