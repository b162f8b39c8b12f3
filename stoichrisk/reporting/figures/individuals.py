"""The lives of the agents of one replicate."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stoichrisk.ensemble.methods.agent_sampler import replicate_models
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.scenario.draws import draw
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.reporting import colours, naming
from stoichrisk.reporting.figures import style
from stoichrisk.reporting.selection import featured_point

_MOST_LIVES = 5000  # more lines than this merge, and would take long to simulate again


def lives(point: Point, replicate: int) -> tuple[list[Any], float]:
    """Every agent of a replicate, with the day it ``died`` if it did; and the day reached.

    The replicate is simulated again from its seed, up to the horizon or to ``_MOST_LIVES``.
    """
    from stoichrisk.stochastic.agents.grazer import Grazer
    from stoichrisk.stochastic.agents.shared_pools import Stopped

    everyone = []

    class Followed(Grazer):
        died: float | None = None

        def __init__(self, model: Any) -> None:
            super().__init__(model)
            everyone.append(self)

        def die(self, cause: str = "removed") -> None:
            self.died = self.model.day if self.alive else self.died
            super().die(cause)

    key, numbers = point.key(), np.array([replicate])
    plan, draws = sampler_for(point).plan, draw(point, key, numbers)
    (model,) = replicate_models(Followed, point, plan, key, numbers, draws)
    with suppress(Stopped):
        while model.running and len(everyone) < _MOST_LIVES:
            model.step()
    return everyone, model.day


@style.styled
def individuals(result: Result, *, point: int | None = None) -> Figure | None:
    """The life of each agent of one replicate, from birth to death, above their number.

    The replicate is the first that was lost, or else the first. It is simulated again.

    Parameters
    ----------
    result
        What ``run`` or ``load`` returned.
    point
        A row of ``result.summary``. By default the one that the report's headline names.

    Returns
    -------
    Figure or None
        The figure, to show or save. None unless the method is ``agents``, with the built-in class
        and under 5,000 founders.

    Examples
    --------
    >>> result = sr.run("individuals", days=10, replicates=2)
    >>> figure = sr.plot.individuals(result)
    """
    index = featured_point(result, point)
    own = point_of(result.scenario, index)
    if result.points[index]["method"] != "agents" or own.settings.agents.agent:
        return None
    model = own.model
    animals = [pool.name for pool in model.living if pool.role != "producer"]
    if not 0 < sum(own.founders.get(name, 0) for name in animals) < _MOST_LIVES:
        return None
    replicate = int((result.table("replicates", index)["outcome"] == "lost").argmax())
    everyone, reached = lives(own, replicate)
    born = np.array([agent.born for agent in everyone])
    died = np.array([agent.died for agent in everyone], float)
    ends, order = np.where(np.isnan(died), reached, died), np.arange(1, len(everyone) + 1)
    figure = style.new_figure(9, 6.5)
    lines, counts = figure.subplots(2, sharex=True, height_ratios=[2.4, 1])
    colour = style.state_colour(model, model.grazer)
    for kept, shade, label in (
        (born == 0, colours.HUES[0], "founder"),
        (born > 0, colour, "came later"),
    ):
        width = min(2.0, max(0.4, 220 / len(order)))
        lines.hlines(order[kept], born[kept], ends[kept], color=shade, lw=width, label=label)
    lines.plot(died, order, ".", color=style.INK, ms=2, label="death")
    lines.set_ylabel("individual, in order of birth")
    lines.legend(loc="upper left", markerscale=3)
    changes = np.r_[born, died[~np.isnan(died)]]
    when = np.argsort(changes, kind="stable")
    alive = np.cumsum(np.where(when < len(born), 1, -1))
    counts.step(
        [*changes[when], reached], [*alive, alive[-1]], where="post", color=colour, label="agents"
    )
    solution = result.table("solution", index)
    expected = sum(solution[name] / own.habitat.unit(name) for name in {a.pool for a in everyone})
    counts.plot(solution["time"], expected, color=style.INK, lw=1.2, label="ODE")
    counts.set(
        xlabel=style.time_label(model), ylabel="number alive", xlim=(0, reached), ylim=(0, None)
    )
    style.side_legend(counts)
    title = f"Replicate {replicate}, {naming.point_words(result.scenario, index)}"
    lines.set_title(style.as_text(title), loc="left", wrap=True)
    return figure
