"""The part of a report in which the reader chooses a point: its sections, and their data."""

from __future__ import annotations

import base64
import gzip
import json
from typing import Any

from stoichrisk import digits
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import colours, naming, ode_words, selection, sentences
from stoichrisk.reporting.charts import troughs
from stoichrisk.reporting.charts.chart import numbers
from stoichrisk.reporting.charts.over_time import Detail, PointCharts
from stoichrisk.reporting.charts.stored_rows import StoredRows
from stoichrisk.reporting.html.template import Explorer, Section
from stoichrisk.reporting.timeline import MOST_PATHS

MOST_POINTS = 2000
_BLOCK = 20  # points that are compressed together, and unpacked when one of them is chosen
_HEADLINE = Detail(MOST_PATHS, 2000, full=True)
# For the other points of a sweep of up to so many, so that the file stays at a few megabytes.
_DETAILS = {
    60: Detail(MOST_PATHS, 400, full=True),
    250: Detail(4, 400),
}
_LEAST = Detail(3, 250, all_pools=False)


def explorer(result: Result) -> Explorer:
    scenario, first = result.scenario, selection.featured_point(result)
    shown = sorted({*selection.evenly_spaced(range(len(result.points)), MOST_POINTS), first})
    detail = next((own for most, own in _DETAILS.items() if len(shown) <= most), _LEAST)
    stored = StoredRows(result, shown)

    def sections(index: int) -> list[Section]:
        own = _HEADLINE if index == first else detail
        return _sections(
            result, PointCharts(point_of(scenario, index), result.points[index], stored, own)
        )

    blocks: dict[int, list[int]] = {}
    for index in shown:
        blocks.setdefault(index // _BLOCK, []).append(index)
    axes = {key: naming.axis_of(scenario, key) for key in settings_of(scenario).sweep}
    data = {
        "first": first,
        "block": _BLOCK,
        "colour": colours.RISK,
        "axes": [
            {
                "label": axes[key].label.removesuffix(" (share)"),
                "percent": axes[key].is_share,
                "values": values,
                "texts": [*map(axes[key].number, values)],
            }
            for key, values in settings_of(scenario).sweep.items()
        ],
        "risks": numbers(
            [[p[n] for p in result.points] for n in ("risk", "risk_low", "risk_high")], 3
        ),
        "blocks": {
            number: _packed({index: [vars(s) for s in sections(index)] for index in indices})
            for number, indices in blocks.items()
        },
    }
    return Explorer(sections(first), data, len(result.points) > 1)


def _packed(data: Any) -> str:
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, check_circular=False)
    return base64.b64encode(gzip.compress(text.encode(), 5, mtime=0)).decode()


def _sections(result: Result, own: PointCharts) -> list[Section]:
    index, found = own.point.index, own.found
    texts = [sentences.start(result, index), sentences.losses(result, index)]
    texts += ["The paths are those of all the patches together."] * (own.point.habitat.patches > 1)
    if len(result.points) > 1:
        texts.insert(0, sentences.point_answer(result, index))
    notes = [found.get("note"), found.get("bands_note")]
    notes += [f"Warning: {text}" for text in found["warnings"] if len(result.points) > 1]
    charts = [
        *own.paths(),
        own.survival(),
        own.thresholds(),
        own.phase_plane(),
        own.attractor_shares(),
    ]
    return [
        Section(
            "Paths and survival",
            [" ".join(filter(None, texts)), *filter(None, notes)],
            charts=[chart for chart in charts if chart],
        ),
        *filter(None, (_patches(own), _troughs(own))),
    ]


def _patches(own: PointCharts) -> Section | None:
    if not (found := own.found.get("patches")):
        return None
    point = own.point

    def mean(name: str) -> str:
        return digits.mean(found[name], found[f"{name}_se"])

    texts = [_links(point)]
    if found["local_extinctions"] is not None:
        texts.append(
            f"Over all of them, a replicate has on average {mean('local_extinctions')} local "
            f"extinctions and {mean('recolonisations')} recolonisations."
        )
    if found["synchrony"] is not None:
        texts.append(
            f"Their synchrony is {mean('synchrony')}; at 1 they would rise and fall as one."
        )
    texts.append(ode_words.synchrony(own.found))
    chart = own.occupancy()
    return Section("The patches", [" ".join(texts).strip()], charts=[chart] if chart else [])


def _links(point: Point) -> str:
    patches, model = point.settings.patches, point.model
    rates = [
        f"{naming.named(model, pool)} at {rate:g} per {model.time_unit}"
        for pool, rate in patches.dispersal.items()
        if rate
    ]
    if not rates:
        return f"Nothing moves between the {patches.count} patches."
    shapes = {"all": "each linked to all", "ring": "in a ring", "chain": "in a chain"}
    shape = shapes[patches.links] if isinstance(patches.links, str) else "linked in pairs"
    return f"The {patches.count} patches are {shape}. Dispersal moves {naming.listed(rates)}."


def _troughs(own: PointCharts) -> Section | None:
    found = own.found
    if ode_words.driver(own.point, found["attractor"]) == "events":
        return None  # the dips are the events themselves
    table, charts = troughs.trough_rows(own), troughs.trough_charts(own)
    if not (table or charts):
        return None
    texts = []
    if found["risk_estimate"] is not None:
        texts.append(
            "Treating each trough of the ODE as a branching process (Kendall 1948) predicts a risk "
            f"of {digits.predicted(found['risk_estimate'])}, against {sentences.size(found)}."
        )
        texts.append(naming.in_words(own.point.model, found["risk_estimate_note"] or ""))
    if table:
        texts.append("The table lists the ODE's deepest troughs, in individuals.")
    return Section("Troughs", [" ".join(filter(None, texts))], table=table, charts=charts)
