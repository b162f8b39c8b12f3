"""Draws the error in the risk against CPU time, for our methods and the peers.

Each method runs once, to measure its rate and its bias. Its curve is then the root-mean-square
error that a run of any length would have. A bias under two standard errors is drawn as none.
"""

from pathlib import Path

import numpy as np
import peers
from cases import CASES, CELL, timed
from matplotlib.figure import Figure

from stoichrisk.reporting.figures import style

PICTURE = Path(__file__).parents[1] / "docs/images/error-against-time.png"
Measured = dict[str, tuple[float, float, int]]  # risk, replicates per CPU second, replicates


def ours(name: str, replicates: int, **options: object) -> tuple[float, float, int]:
    timing = timed(name, replicates, **options)  # type: ignore[arg-type]
    return timing.risk, timing.per_cpu_second, replicates


def measure() -> dict[str, Measured]:
    real, small, cells = CASES["real"], CASES["small"], {"x": CELL, "y": 0.01}
    sbml = peers.network(real, CELL)
    return {
        "real": {
            "leap": ours("real", 1_000_000, method="leap", mass=cells),
            "leap, step 1 day": ours("real", 500_000, method="leap", mass=cells, step=1),
            "exact, continuous cells": ours("real", 300_000, method="exact"),
            "COPASI, Epsilon 0.01": (*peers.copasi(sbml, 100, 6000, 0.01), 6000),
            "COPASI, Epsilon 0.03": (*peers.copasi(sbml, 100, 10_000, 0.03), 10_000),
        },
        "small": {
            "leap": ours("small", 200_000, method="leap"),
            "exact": ours("small", 20_000, method="exact"),
            "RoadRunner": (*peers.roadrunner(peers.network(small, 1e-3), 100, 1000), 1000),
        },
    }


@style.styled
def draw(measured: dict[str, Measured]) -> Figure:
    figure, seconds = style.new_figure(10, 4.4), np.geomspace(0.1, 1000, 100)
    for ax, (name, methods) in zip(figure.subplots(1, 2), measured.items(), strict=True):
        truth, known = CASES[name]["risk"], CASES[name]["se"]
        for label, (risk, rate, replicates) in methods.items():
            spread = np.hypot(np.sqrt(risk * (1 - risk) / replicates), known)
            print(f"{name}, {label}: {rate:,.0f}/s, bias {risk - truth:+.5f} ± {spread:.5f}")
            bias = risk - truth if abs(risk - truth) > 2 * spread else 0.0
            error = np.sqrt(bias**2 + risk * (1 - risk) / (rate * seconds)) / truth
            ax.loglog(seconds, 100 * error, "--" if label[0].isupper() else "-", lw=2, label=label)
        ax.axhspan(0, 200 * known / truth, color="0.9", label="under the reference's own error")
        ax.set(title=f"case {name}", xlabel="CPU time (s)", ylabel="error in the risk (%)")
        ax.set_ylim(0.3, 300)
        ax.legend(fontsize="x-small", loc="upper right")
    return figure


if __name__ == "__main__":
    draw(measure()).savefig(PICTURE, dpi=110)
