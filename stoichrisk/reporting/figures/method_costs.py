"""Methods side by side."""

import numpy as np
from matplotlib.figure import Figure

from stoichrisk.analysis.comparison import Comparison
from stoichrisk.errors import InputError
from stoichrisk.reporting.figures import style


@style.styled
def comparison(found: Comparison) -> Figure:
    """Each method's risk with its 95% interval, beside its cost.

    Parameters
    ----------
    found
        What ``compare`` returned.

    Returns
    -------
    Figure
        The figure, to show or save.

    Examples
    --------
    >>> found = sr.compare("knife_edge", methods="leap,langevin", days=20, replicates=100)
    >>> figure = sr.plot.comparison(found)
    """
    ran = found.table["reason"] == ""
    if not ran.any():
        raise InputError("no method gave a risk, so there is nothing to draw.")
    rows, places = found.table[ran], np.flatnonzero(ran)
    figure = style.new_figure(9, 1.5 + 0.42 * len(ran))
    risks, costs = figure.subplots(1, 2, sharey=True)
    risks.hlines(places, rows["risk_low"], rows["risk_high"], lw=2, color=style.PALETTE[0])
    risks.plot(rows["risk"], places, "o", color=style.PALETTE[0])
    risks.set_yticks(range(len(ran)), found.table["method"])
    risks.set(xlabel="risk, with its 95% interval", ylim=(len(ran) - 0.5, -0.5))
    if 0 < rows["risk"][rows["risk"] > 0].min() < rows["risk_high"].max() / 30:
        risks.set_xscale("log")
    costs.plot(rows["seconds"], places, "o", color=style.INK, label="this run")
    label = "for a relative standard error of 1%"
    costs.plot(rows["seconds_for_1_percent"], places, "D", mfc="none", c=style.INK, label=label)
    costs.set(xscale="log", xlabel="cost (seconds)")
    figure.legend(loc="outside upper right", ncols=2)
    for place in np.flatnonzero(~ran):
        across = risks.get_yaxis_transform()
        risks.text(0.03, place, "not run", transform=across, color=style.FAINT, va="center")
    return figure
