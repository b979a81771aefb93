"""The plots of shape are the Q-Q plot, the histogram, and the kurtosis against its null."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.battery.registry import TESTS
from residnorm._core.design.moments import type_v_deviate
from residnorm._core.nulls.null import Null
from residnorm._diagnosis.panels.ordered import Ordered
from residnorm._report.plots.canvas import ALERT, DATA, REFERENCE, allowing_for, legend
from residnorm._report.plots.point_labels import label_points
from residnorm._report.plots.points import draw_in_band
from residnorm._verdict.kurtosis import KurtosisResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 5


def draw_qq(ax: "Axes", ordered: Ordered, alpha: float, detrend: bool = False) -> None:
    x, observed = ordered.band.expected, ordered.observed
    trend = x if detrend else np.zeros(len(x))
    y, lower, upper = (v - trend for v in (observed, ordered.band.lower, ordered.band.upper))
    ax.plot(x[[0, -1]], (x - trend)[[0, -1]], color=REFERENCE, lw=1)
    if draw_in_band(ax, x, y, lower, upper, alpha) and ordered.passes:
        why = (
            f"By chance, {100 * alpha:g}% of samples leave the band.\n"
            "The test weighs all the points, and passes."
        )
        place: dict[str, Any] = {"y": 0.02, "va": "bottom"} if detrend else {"y": 0.98, "va": "top"}
        ax.text(0.02, s=why, fontsize="x-small", transform=ax.transAxes, in_layout=False, **place)
    ax.set_xlabel(f"Expected under {ordered.assumed}")
    name = "Observed − expected" if detrend else f"{ordered.kind} residual"
    ax.set_ylabel(allowing_for(name, ordered.allows_for))
    if detrend:
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.12 * (top - bottom))  # room for the legend
    legend(ax, "upper center" if detrend else "lower right", ncols=2 if detrend else 1)
    label_points(ax, x, y, ordered.outliers[:_MOST_LABELS], ordered.labels, 0.92 if detrend else 1)


def draw_histogram(ax: "Axes", standardized: Floats, x: Floats, density: Floats, null: str) -> None:
    """`density` is that of the `null`, at `x`."""
    span = np.ptp(standardized) / standardized.std()
    bins = int(np.clip(span * len(standardized) ** (1 / 3) / 2.2, 5, 120))
    heights, edges = np.histogram(standardized, bins, density=True)
    ax.stairs(heights, edges, fill=True, color=DATA, alpha=0.4, label="residuals")
    ax.plot(x, density, color=ALERT, label=null)
    ax.set(xlabel="Standardized residual", ylabel="Density")
    ax.set_ylim(0, 1.2 * max(heights.max(), density.max()))  # room for the legend
    legend(ax, "upper center", ncols=2)


def draw_kurtosis(ax: "Axes", b2: float, null: Null, analytic: KurtosisResult) -> None:
    test = TESTS["kurtosis"]
    low, high = null.quantiles(test, np.array([0.0005, 0.9985]))
    edges = np.linspace(low, high, 41)
    density = np.diff(null.tail(test, edges, -1).value) / np.diff(edges)
    ax.stairs(density, edges, fill=True, color=DATA, alpha=0.55, label="under normal errors")
    # Without an intercept the curve is that of b2 about zero, which is another statistic.
    if math.isclose(b2, analytic.statistic, rel_tol=1e-6) and not math.isnan(analytic.zscore):
        x = np.linspace(low, high, 300)
        curve = np.gradient(scipy.special.ndtr(type_v_deviate(x, analytic.moments)), x)
        ax.plot(x, curve, color=REFERENCE, lw=1.2, label="Anscombe–Glynn curve")
    reach = 1.5 * (high - low)
    at = float(np.clip(b2, low - reach, high + reach))
    if at == b2:
        ax.axvline(b2, ymax=0.72, color=ALERT, label=f"observed, {b2:.3g}")
    else:
        name = f"observed, {b2:.3g} (off the scale)"
        ax.plot(at, density.max() / 10, ">" if b2 > at else "<", color=ALERT, label=name)
    ax.set(xlabel="Kurtosis $b_2$", ylabel="Density")
    legend(ax, "upper right")
