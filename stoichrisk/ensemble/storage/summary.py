"""The table with one row for each point."""

from typing import Any

import pandas as pd

from stoichrisk.ensemble.scenario.scenario import Scenario, swept_at

_LEADING = ("volume", "method", "replicates", "risk", "risk_se", "risk_low", "risk_high")
_APART = ("parameters", "swept", "timing", "warnings")


def summary_table(scenario: Scenario, points: list[dict[str, Any]]) -> pd.DataFrame:
    """The swept values, the risk, and then the rest of the JSON with its keys joined by ``_``.

    Timings are left out, so that the same run gives the same table.
    """
    rows = []
    for index, point in enumerate(points):
        rest = {k: v for k, v in point.items() if k not in _APART}
        row = {**{key: point[key] for key in _LEADING}, **_flattened(rest)}
        row["warnings"] = " ".join(point["warnings"])
        taken, swept = {"point", *row}, swept_at(scenario, index)
        swept.pop("volume", None)
        values = {f"parameter_{name}" if name in taken else name: v for name, v in swept.items()}
        rows.append({"point": index, **values, **row})
    return pd.DataFrame(rows)


def _flattened(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}_")
        elif not isinstance(value, list):
            flat[prefix + key] = float("nan") if value is None else value
    return flat
