"""This draws a panel of any form. The scatter and Q-Q plots have modules of their own."""

from typing import TYPE_CHECKING

import numpy as np

from residnorm._diagnosis.panels.ordered import Ordered
from residnorm._diagnosis.panels.records import Comparison, Frequencies, Histogram, Panel
from residnorm._diagnosis.panels.scatters import Scatter
from residnorm._report.plots.canvas import (
    ALERT,
    DATA,
    PLAIN,
    REFERENCE,
    allowing_for,
    legend,
    set_finding,
)
from residnorm._report.plots.densities import normal_density
from residnorm._report.plots.points import draw_in_band
from residnorm._report.plots.scatter import draw_scatter
from residnorm._report.plots.shape import draw_histogram, draw_qq

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_panel(ax: "Axes", panel: Panel, alpha: float) -> None:
    match panel:
        case Scatter():
            draw_scatter(ax, panel, alpha)
        case Ordered():
            draw_qq(ax, panel, alpha)
        case Histogram():
            _draw_histogram(ax, panel)
        case Frequencies():
            _draw_frequencies(ax, panel)
        case Comparison():
            _draw_comparison(ax, panel, alpha)


def _draw_histogram(ax: "Axes", histogram: Histogram) -> None:
    draw_histogram(ax, histogram.residuals, *normal_density(), "at the claimed spread")
    ax.set(xlabel="Residual, in claimed standard deviations")
    ax.set_ylabel(allowing_for("Density", histogram.allows_for))


def _draw_frequencies(ax: "Axes", counts: Frequencies) -> None:
    places, width = np.arange(len(counts.observed)), counts.width
    bars = ax.bar(places, counts.observed, color=DATA, alpha=0.4, label="observed")
    bars[0].set(hatch="///", edgecolor=DATA)
    ax.plot(places, counts.expected, "o-", color=ALERT, ms=4, lw=1, label="expected by the model")
    ticks = places[: -2 if len(places) > 8 else -1 : 1 + len(places) // 9]
    names = [f"{tick * width:,}" for tick in ticks]
    ax.set_xticks([*ticks, places[-1]], [*names, f">{places[-2] * width:,}"])
    ax.set_xlabel("Count" if width == 1 else f"Count: zero, and then bins of {width:,} up to each")
    ax.set_ylabel(allowing_for("Rows", counts.allows_for))
    ax.set_ylim(0, 1.2 * max(counts.observed.max(), counts.expected.max()))  # room for the legend
    legend(ax, "upper center", ncols=2)


def _draw_comparison(ax: "Axes", comparison: Comparison, alpha: float) -> None:
    curve = comparison.curve
    ax.plot(curve.expected, curve.expected, color=REFERENCE, lw=1)
    draw_in_band(ax, curve.expected, curve.observed, curve.lower, curve.upper, alpha)
    ax.set_xlabel(comparison.x_label, **PLAIN)
    ax.set_ylabel(comparison.y_label, **PLAIN)
    legend(ax, "upper left")
    set_finding(ax, comparison.title, is_bold=False)
