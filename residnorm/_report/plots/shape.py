"""The Q-Q plot, the histogram, and the kurtosis against its null."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._core.battery.registry import TESTS
from residnorm._core.design.moments import type_v_deviate
from residnorm._core.nulls.null import Null
from residnorm._report.plots.canvas import (
    ALERT,
    DATA,
    OUTSIDE,
    REFERENCE,
    allowing_for,
    band_name,
    marker_size,
)
from residnorm._report.plots.data.null_shapes import Ordered
from residnorm._report.plots.point_labels import label_points
from residnorm._verdict.kurtosis import KurtosisResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000


def draw_qq(
    ax: "Axes", ordered: Ordered, alpha: float, assumed: str, detrend: bool = False
) -> None:
    x, observed = ordered.band.expected, ordered.observed
    trend = x if detrend else np.zeros(len(x))
    y, lower, upper = (v - trend for v in (observed, ordered.band.lower, ordered.band.upper))
    shown = _distinguishable(x, observed)
    ax.fill_between(
        x[shown],
        lower[shown],
        upper[shown],
        color=REFERENCE,
        alpha=0.25,
        lw=0,
        label=band_name(alpha),
    )
    ax.plot(x[[0, -1]], (x - trend)[[0, -1]], color=REFERENCE, lw=1)

    outside, size = ((y < lower) | (y > upper))[shown], marker_size(len(x))
    ax.plot(x[shown[~outside]], y[shown[~outside]], "o", color=DATA, ms=size, mew=0, alpha=0.65)
    if outside.any():
        beyond = shown[outside]
        ax.plot(x[beyond], y[beyond], "D", color=ALERT, ms=size * 1.1, mew=0, label=OUTSIDE)
    is_widened = {"dispersion", "zeros"} & set(ordered.allows_for)
    ax.set_xlabel(f"Expected under {'the wider distribution' if is_widened else assumed}")
    name = "Observed − expected" if detrend else f"{ordered.kind} residual"
    ax.set_ylabel(allowing_for(name, ordered.allows_for))
    if detrend:
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.12 * (top - bottom))  # room for the legend
    place: Any = "upper center" if detrend else "lower right"
    ax.legend(loc=place, ncols=1 + detrend, frameon=False, fontsize="small")
    label_points(ax, x, y, ordered.outliers, ordered.labels, 0.92 if detrend else 1)


def _distinguishable(x: Floats, y: Floats) -> Ints:
    """One of the sorted points in each of a set of cells finer than the eye can resolve."""
    if len(x) <= _MOST_POINTS:
        return np.arange(len(x))
    cells = [np.floor((v - v[0]) / (np.ptp(v) or 1) * (_MOST_POINTS / 2)) for v in (x, y)]
    return np.flatnonzero(np.diff(cells[0] + cells[1], prepend=-1) > 0)


def draw_histogram(ax: "Axes", standardized: Floats, x: Floats, density: Floats, null: str) -> None:
    """`density` is that of the `null`, at `x`."""
    span = np.ptp(standardized) / standardized.std()
    bins = int(np.clip(span * len(standardized) ** (1 / 3) / 2.2, 5, 120))
    heights, edges = np.histogram(standardized, bins, density=True)
    ax.stairs(heights, edges, fill=True, color=DATA, alpha=0.4, label="residuals")
    ax.plot(x, density, color=ALERT, label=null)
    ax.set(xlabel="Standardized residual", ylabel="Density")
    ax.set_ylim(0, 1.2 * max(heights.max(), density.max()))  # room for the legend
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")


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
    ax.legend(loc="upper right", frameon=False, fontsize="small")
