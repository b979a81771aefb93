"""The figures. They set no global style, and draw users' labels as plain text."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError
from residnorm._battery.registry import TESTS
from residnorm._checks.kurtosis import KurtosisResult
from residnorm._design.moments import type_v_deviate
from residnorm._nulls.null import Null
from residnorm._report.formatting import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("qq", "detrended", "histogram", "kurtosis")
_DATA, _ALERT, _REFERENCE = "#0072B2", "#D55E00", "0.5"
_MOST_POINTS = 4000
_MOST_LABELS = 5
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib. Install residnorm with its 'plot' extra (residnorm[plot]), "
            "or run: pip install matplotlib"
        ) from error
    return matplotlib.pyplot


def axes_or_new(ax: Any) -> "Axes":
    axes: Axes = pyplot().subplots(layout="constrained")[1] if ax is None else ax
    if not hasattr(axes, "fill_between"):
        raise InputError(f"ax must be one Matplotlib Axes for each plot; got {type(ax).__name__}.")
    return axes


def draw_qq(ax: "Axes", qq: pd.DataFrame, outliers: Ints, alpha: float, detrend: bool) -> None:
    """`outliers` are positions in `qq`, worst first."""
    x, observed = qq["expected"].to_numpy(), qq["observed"].to_numpy()
    trend = x if detrend else np.zeros(len(x))
    y, lower, upper = (qq[name].to_numpy() - trend for name in ("observed", "lower", "upper"))
    shown = _distinguishable(x, observed)
    band = f"{100 * (1 - alpha):g}% simultaneous band"
    ax.fill_between(
        x[shown], lower[shown], upper[shown], color=_REFERENCE, alpha=0.25, lw=0, label=band
    )
    ax.plot(x[[0, -1]], (x - trend)[[0, -1]], color=_REFERENCE, lw=1)

    outside = ((y < lower) | (y > upper))[shown]
    size = float(np.clip(14 / len(x) ** 0.25, 2.2, 5))
    ax.plot(x[shown[~outside]], y[shown[~outside]], "o", color=_DATA, ms=size, mew=0)
    if outside.any():
        beyond = shown[outside]
        ax.plot(
            x[beyond], y[beyond], "D", color=_ALERT, ms=size * 0.85, mew=0, label="outside the band"
        )
    _label_outliers(ax, x, y, outliers[:_MOST_LABELS], qq.index)
    ax.set_xlabel("Expected under normal errors")
    ax.set_ylabel("Observed − expected" if detrend else "Standardized residual")
    if detrend:
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.12 * (top - bottom))  # room for the legend
    place: Any = "upper center" if detrend else "lower right"
    ax.legend(loc=place, ncols=1 + detrend, frameon=False, fontsize="small")


def _distinguishable(x: Floats, y: Floats) -> Ints:
    """One of the sorted points in each cell of a grid finer than the eye can resolve."""
    if len(x) <= _MOST_POINTS:
        return np.arange(len(x))
    cells = [np.floor((v - v[0]) / (np.ptp(v) or 1) * (_MOST_POINTS / 2)) for v in (x, y)]
    return np.flatnonzero(np.diff(cells[0] + cells[1], prepend=-1) > 0)


def _label_outliers(ax: "Axes", x: Floats, y: Floats, rows: Ints, labels: "pd.Index[Any]") -> None:
    # Outliers are often close together, so each side's labels step toward the middle.
    line = 0.055 * float(np.ptp(ax.get_ylim()))
    for side in (1, -1):
        edge = math.inf
        for row in sorted(rows[np.where(x[rows] > 0, 1, -1) == side], key=lambda r: -side * y[r]):
            edge = min(side * y[row], edge - line)
            ax.annotate(
                label_text(labels[[row]].tolist()[0]),
                (x[row], y[row]),
                (x[row] - side * 0.06 * np.ptp(x), side * edge),
                ha="right" if side > 0 else "left",
                va="center",
                fontsize="small",
                arrowprops={"arrowstyle": "-", "color": _REFERENCE, "lw": 0.6, "shrinkB": 3},
                **_PLAIN,
            )


def draw_histogram(ax: "Axes", standardized: Floats) -> None:
    low, high = min(standardized.min(), -3.5), max(standardized.max(), 3.5)
    bins = int(np.clip(np.ptp(standardized) * len(standardized) ** (1 / 3) / 2.2, 5, 120))
    heights, edges = np.histogram(standardized, bins, density=True)
    ax.stairs(heights, edges, fill=True, color=_DATA, alpha=0.55, label="residuals")
    x = np.union1d(np.linspace(-4, 4, 300).clip(low, high), [low, high])
    ax.plot(x, np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi), color=_ALERT, label="normal")
    ax.set(xlabel="Standardized residual", ylabel="Density")
    ax.legend(frameon=False, fontsize="small")


def draw_kurtosis(ax: "Axes", b2: float, null: Null, analytic: KurtosisResult) -> None:
    test = TESTS["kurtosis"]
    low, high = null.quantiles(test, np.array([0.0005, 0.9985]))
    edges = np.linspace(low, high, 41)
    density = np.diff(null.tail(test, edges, -1).value) / np.diff(edges)
    ax.stairs(density, edges, fill=True, color=_DATA, alpha=0.55, label="under normal errors")
    # Without an intercept the curve is that of b2 about zero, which is another statistic.
    if math.isclose(b2, analytic.statistic, rel_tol=1e-6) and not math.isnan(analytic.zscore):
        x = np.linspace(low, high, 300)
        curve = np.gradient(scipy.special.ndtr(type_v_deviate(x, analytic.moments)), x)
        ax.plot(x, curve, color=_REFERENCE, lw=1.2, label="Anscombe–Glynn curve")
    reach = 1.5 * (high - low)
    at = float(np.clip(b2, low - reach, high + reach))
    if at == b2:
        ax.axvline(b2, ymax=0.72, color=_ALERT, label=f"observed, {b2:.3g}")
    else:
        name = f"observed, {b2:.3g} (off the scale)"
        ax.plot(at, density.max() / 10, ">" if b2 > at else "<", color=_ALERT, label=name)
    ax.set(xlabel="Kurtosis $b_2$", ylabel="Density")
    ax.legend(loc="upper right", frameon=False, fontsize="small")


def draw_reason(ax: "Axes", reason: str) -> None:
    """In place of a plot that cannot be drawn."""
    text = textwrap.fill(reason, 32)
    ax.text(
        0.5, 0.5, text, ha="center", va="center", fontsize="small", transform=ax.transAxes, **_PLAIN
    )
    ax.set(xticks=[], yticks=[])


def set_plain_title(ax: "Axes", title: str) -> None:
    ax.set_title(title, fontsize="medium", **_PLAIN)


def share_captions(axes: Any, heading: str, keep_legends: bool) -> None:
    """Move the panels' common axis labels and legend to their figure."""
    drawn = [ax for ax in axes if ax.get_legend()]
    figure = axes[0].figure
    if heading:
        figure.suptitle(heading, fontsize="small", x=0.01, ha="left")
    if len(axes) == 1 or not drawn:
        return
    figure.supxlabel(drawn[0].get_xlabel(), fontsize="medium")
    figure.supylabel(drawn[0].get_ylabel(), fontsize="medium")
    for ax in drawn:
        ax.set(xlabel="", ylabel="")
    if not keep_legends:
        entries = max((ax.get_legend_handles_labels() for ax in drawn), key=lambda e: len(e[1]))
        figure.legend(*entries, loc="outside upper right", ncols=2, frameon=False, fontsize="small")
        for ax in drawn:
            ax.get_legend().remove()
