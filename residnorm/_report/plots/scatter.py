"""A scatter plot draws residuals with a smooth and its band, under a strip for fine detail."""

from typing import TYPE_CHECKING, Any

import numpy as np

from residnorm._base.arrays import Floats, Ints
from residnorm._diagnosis.formatting import label_text
from residnorm._diagnosis.panels.null_bands import Curve
from residnorm._diagnosis.panels.scatters import MOST_LEVELS, Scatter
from residnorm._diagnosis.panels.smooths import Smoother
from residnorm._report.plots import canvas
from residnorm._report.plots.canvas import ALERT, BAND, DATA, OUTSIDE, PLAIN, REFERENCE
from residnorm._report.plots.point_labels import label_points
from residnorm._report.plots.points import draw_in_band, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More than these would crowd the plot: rows joined by a line, labels, and named levels.
_MOST_JOINED = 400
_MOST_LABELS = 3
# A smooth and band that take up less than this share of the height are also shown magnified.
_TOO_FINE = 0.06
# Shares of the height: the top of the points below a strip, and the bottom of the strip.
_BELOW_STRIP, _STRIP = 0.64, 0.73


def draw_scatter(ax: "Axes", scatter: Scatter, alpha: float) -> None:
    curve, smoother = scatter.curve, scatter.smoother
    if curve is not None and smoother is None:
        _draw_sorted_levels(ax, scatter, curve, alpha)
        return
    x = _set_x_axis(ax, scatter)
    if scatter.is_series and len(x) <= _MOST_JOINED:
        order = np.argsort(x)
        ax.plot(x[order], scatter.y[order], color=DATA, lw=0.6, alpha=0.45, zorder=1)
    draw_rows(ax, x, scatter.y)
    if not scatter.of_sizes:
        ax.axhline(0, color=REFERENCE, lw=0.8, zorder=1.6)
    name = (
        f"Size of {scatter.kind} residual"
        if scatter.of_sizes
        else f"{scatter.kind.title()} residual"
    )
    ax.set_ylabel(canvas.allowing_for(name, scatter.allows_for))

    low, high = min(scatter.y.min(), 0), max(scatter.y.max(), 0)
    shift, strip = x[0] - scatter.x[0], None
    if curve is not None and smoother is not None:
        if scatter.of_sizes:
            # A spline can dip below zero, where no size lies.
            curve = Curve(*(np.maximum(values, 0) for values in vars(curve).values()))
        _draw_smooth(ax, smoother, shift, curve, alpha)
        reach = np.r_[curve.observed, curve.lower, curve.upper]
        low, high = 0 if scatter.of_sizes else min(low, reach.min()), max(high, reach.max())
        if scatter.correlations is None and np.ptp(reach) < _TOO_FINE * (high - low):
            strip = _strip(ax, "the smooth, magnified", share_x=True)
            _draw_smooth(strip, smoother, shift, curve, alpha)
    if scatter.correlations is not None and scatter.lags is not None:
        what = "correlation of sizes" if scatter.of_sizes else "correlation"
        strip = _strip(ax, f"{what} at each lag", share_x=False)
        _draw_correlations(strip, scatter.lags, scatter.correlations)
        if curve is None:
            ax.fill_between([], [], [], **BAND, label=canvas.band_name(alpha, "the correlations"))
        if scatter.correlations.outside.any() and (curve is None or not curve.outside.any()):
            ax.plot([], [], "D", color=ALERT, ms=4, mew=0, label=OUTSIDE)

    # The legend has a line to itself, at the bottom.
    has_legend = curve is not None or strip is not None
    top, margin = _BELOW_STRIP if strip else 1.0, 0.04 * (high - low)
    height = (high - low + 2 * margin) / (top - 0.07 * has_legend)
    if strip is not None:
        ticks = canvas.pyplot().MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        ax.set_yticks(ticks[(ticks >= low) & (ticks <= high + margin)])
        ax.yaxis.label.set_y(0.4)
    ax.set_ylim(high + margin - top * height, high + margin + (1 - top) * height)
    if scatter.of_sizes:
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= high + margin])
    if has_legend:
        canvas.legend(ax, "lower center", ncols=3)
    label_points(ax, x, scatter.y, scatter.outliers[:_MOST_LABELS], scatter.labels, top)


def _set_x_axis(ax: "Axes", scatter: Scatter) -> Floats:
    """Returns the rows' places on it."""
    from matplotlib import dates, ticker

    against, x = scatter.against, scatter.x
    name = label_text(against.name)
    if against.levels is not None:
        count = len(against.levels)
        names = [label_text(level) for level in against.levels[:MOST_LEVELS].tolist()]
        names = [text if len(text) <= 18 else f"{text[:9]}…{text[-8:]}" for text in names]
        is_tight = 6 * max(map(len, names)) * count > canvas.size_in_points(ax)[0]
        slanted: dict[str, Any] = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
        )
        if count <= MOST_LEVELS:
            ax.set_xticks(range(count), names, fontsize="small", **slanted, **PLAIN)
        else:
            ax.set_xticks([])
            name += f" ({count:,} levels)"
        ax.set_xlim(-0.6, count - 0.4)
        if against.within:
            name = f"{label_text(against.within)}, with {name} rising within each"
            for place in range(1, count):
                ax.axvline(place - 0.5, 0.08, color=REFERENCE, lw=0.4)
    elif against.scale == "date":
        x = x + dates.date2num(np.datetime64(0, "D"))  # type: ignore[no-untyped-call]
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif against.scale == "log":
        ax.set_xscale("log")
        name += " (log scale)"
    else:
        is_whole = bool((x == x.round()).all())
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=is_whole))
    ax.set_xlabel(name, **PLAIN)
    return x


def _draw_smooth(ax: "Axes", smoother: Smoother, shift: float, curve: Curve, alpha: float) -> None:
    breaks = np.flatnonzero(np.diff(smoother.pieces)) + 1
    x, y, lower, upper, outside = (
        np.insert(values * 1.0, breaks, np.nan)
        for values in (
            smoother.points + shift,
            curve.observed,
            curve.lower,
            curve.upper,
            curve.outside,
        )
    )
    is_level = len(breaks) and len(curve.observed) == 2 * (len(breaks) + 1)
    band = canvas.band_name(alpha, "the means" if is_level else "the smooth")
    ax.fill_between(x, lower, upper, **BAND, label=band)
    ink = canvas.pyplot().rcParams["text.color"]
    ax.plot(x, y, color=ink, lw=1.5, label="mean" if is_level else "smooth", gid="smooth")
    if is_level:
        x, y, outside = (x[::3] + x[1::3]) / 2, y[::3], outside[::3]
    beyond = np.flatnonzero(outside == 1)
    if len(beyond):
        # About one marker for each thirtieth of the width.
        place = ax.xaxis.get_transform().transform(x)
        place = (place[beyond] - np.nanmin(place)) / ((np.nanmax(place) - np.nanmin(place)) or 1)
        beyond = beyond[np.diff(np.floor(30 * place), prepend=-1) > 0]
        ax.plot(x[beyond], y[beyond], "D", color=ALERT, ms=5, mec=ink, mew=0.5, label=OUTSIDE)


def _strip(ax: "Axes", name: str, share_x: bool) -> "Axes":
    strip = ax.inset_axes((0, _STRIP, 1, 1 - _STRIP), sharex=ax if share_x else None)
    strip.tick_params(labelsize="x-small", length=2, pad=1.5, labelbottom=not share_x)
    strip.yaxis.set_major_locator(canvas.pyplot().MaxNLocator(3, steps=[1, 2, 5, 10]))
    strip.text(0.99, 0.95, name, ha="right", va="top", fontsize="small", transform=strip.transAxes)
    strip.margins(y=0.3)
    return strip


def _draw_correlations(ax: "Axes", lags: Ints, curve: Curve) -> None:
    edges = np.column_stack([lags - 0.5, lags + 0.5]).ravel()
    ax.fill_between(edges, curve.lower.repeat(2), curve.upper.repeat(2), **BAND)
    ax.axhline(0, color=REFERENCE, lw=0.8)
    outside, y = curve.outside, curve.observed
    ax.vlines(lags, 0, y, color=np.where(outside, ALERT, DATA).tolist(), lw=1.2)
    ax.plot(lags[~outside], y[~outside], "o", color=DATA, ms=3, mew=0)
    ax.plot(lags[outside], y[outside], "D", color=ALERT, ms=4.5, mew=0)
    step = next(step for step in (1, 2, 4, 12, lags[-1]) if lags[-1] <= 14 * step)
    ax.set_xticks(np.union1d(1, lags[lags % step == 0]))
    low, high = min(y.min(), curve.lower.min(), 0), max(y.max(), curve.upper.max(), 0)
    ax.set(xlim=(0.5, lags[-1] + 0.5), ylim=(low - 0.1 * (high - low), high + 0.55 * (high - low)))


def _draw_sorted_levels(ax: "Axes", scatter: Scatter, curve: Curve, alpha: float) -> None:
    x, y = scatter.x, scatter.y
    ax.plot(x, x, color=REFERENCE, lw=1)
    draw_in_band(ax, x, y, curve.lower, curve.upper, alpha)
    assert scatter.against.levels is not None
    levels = f"{len(scatter.against.levels):,} levels of {label_text(scatter.against.name)}"
    ax.set_xlabel(f"Expected if the {levels} were alike", **PLAIN)
    what = f"mean {'size' if scatter.of_sizes else 'residual'}"
    what = f"slope on {label_text(scatter.slope_of)}" if scatter.slope_of else what
    ax.set_ylabel(canvas.allowing_for(f"Level's {what} (z-score)", scatter.allows_for), **PLAIN)
    canvas.legend(ax, "lower right")
    label_points(ax, x, y, scatter.outliers, scatter.labels)
