"""These plots set the data beside what their model claims: a scale, counts or probabilities."""

from typing import TYPE_CHECKING

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.errors import counted
from residnorm._report.plots.canvas import ALERT, DATA, REFERENCE, allowing_for, legend, set_finding
from residnorm._report.plots.data.claims import Frequencies
from residnorm._report.plots.data.null_bands import Curve
from residnorm._report.plots.data.null_shapes import normal_density
from residnorm._report.plots.points import draw_in_band
from residnorm._report.plots.shape import draw_histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_dispersion(ax: "Axes", residuals: Floats, allows_for: tuple[str, ...]) -> None:
    draw_histogram(ax, residuals, *normal_density(), "at the claimed spread")
    ax.set(xlabel="Residual, in claimed standard deviations")
    ax.set_ylabel(allowing_for("Density", allows_for))


def draw_frequencies(ax: "Axes", counts: Frequencies, allows_for: tuple[str, ...]) -> None:
    places, width = np.arange(len(counts.observed)), counts.width
    bars = ax.bar(places, counts.observed, color=DATA, alpha=0.4, label="observed")
    bars[0].set(hatch="///", edgecolor=DATA)
    ax.plot(places, counts.expected, "o-", color=ALERT, ms=4, lw=1, label="expected by the model")
    ticks = places[: -2 if len(places) > 8 else -1 : 1 + len(places) // 9]
    names = [f"{tick * width:,}" for tick in ticks]
    ax.set_xticks([*ticks, places[-1]], [*names, f">{places[-2] * width:,}"])
    ax.set_xlabel("Count" if width == 1 else f"Count: zero, and then bins of {width:,} up to each")
    ax.set_ylabel(allowing_for("Rows", allows_for))
    ax.set_ylim(0, 1.2 * max(counts.observed.max(), counts.expected.max()))  # room for the legend
    legend(ax, "upper center", ncols=2)


def draw_calibration(ax: "Axes", bins: Curve, alpha: float) -> None:
    ax.plot(bins.expected, bins.expected, color=REFERENCE, lw=1)
    draw_in_band(ax, bins.expected, bins.observed, bins.lower, bins.upper, alpha)
    ax.set(xlabel="Predicted probability", ylabel="Observed share of ones")
    legend(ax, "upper left")
    groups = counted(len(bins.expected), "group")
    set_finding(ax, f"Calibration: the outcomes in {groups}, by prediction", is_bold=False)


def draw_sphericity(ax: "Axes", spreads: Curve, alpha: float) -> None:
    ax.plot(spreads.expected, spreads.expected, color=REFERENCE, lw=1)
    draw_in_band(ax, spreads.expected, spreads.observed, spreads.lower, spreads.upper, alpha)
    ax.set(xlabel="Expected under sphericity", ylabel="Relative spread of each contrast")
    legend(ax, "upper left")
