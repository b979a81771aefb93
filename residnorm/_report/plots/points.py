"""Points are drawn in two ways: as a cloud of rows, or in order against a band."""

from typing import TYPE_CHECKING, Any

import numpy as np

from residnorm._base.arrays import Floats, Ints
from residnorm._report.plots.canvas import ALERT, BAND, DATA, OUTSIDE, band_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More markers than this make a blot, and a slow figure.
_MOST_POINTS = 5000
_CELLS = (130, 80)
# Rows in a cell of the density with fewer than this are drawn as points.
_CROWD = 3


def marker_size(count: int) -> float:
    return float(min(max(14 / count**0.25, 2.2), 5))


def draw_rows(ax: "Axes", x: Floats, y: Floats) -> None:
    """Every row counts: where many crowd together, they are shaded."""
    size, opacity = marker_size(len(x)), 0.7 if len(x) < 300 else 0.4
    if len(x) > _MOST_POINTS:
        alone = _draw_density(ax, x, y)
        x, y = x[alone], y[alone]
    ax.plot(x, y, "o", color=DATA, ms=size, mew=0, alpha=opacity, zorder=1, gid="rows")


def draw_in_band(
    ax: "Axes", x: Floats, y: Floats, lower: Floats, upper: Floats, alpha: float
) -> bool:
    """For points in the order of x. Returns whether any lies outside."""
    outside, size = (y < lower) | (y > upper), marker_size(len(x))
    shown = _distinguishable(x, y)
    ax.fill_between(x[shown], lower[shown], upper[shown], **BAND, label=band_name(alpha))
    inside, beyond = shown[~outside[shown]], shown[outside[shown]]
    ax.plot(x[inside], y[inside], "o", color=DATA, ms=size, mew=0, alpha=0.65)
    if len(beyond):
        ax.plot(x[beyond], y[beyond], "D", color=ALERT, ms=size * 1.1, mew=0, label=OUTSIDE)
    return bool(len(beyond))


def _distinguishable(x: Floats, y: Floats) -> Ints:
    """One of the ordered points in each of a set of cells finer than the eye can resolve."""
    if len(x) <= _MOST_POINTS:
        return np.arange(len(x))
    cells = [np.floor((v - v.min()) / (np.ptp(v) or 1) * (_MOST_POINTS / 4)) for v in (x, y)]
    return np.flatnonzero(np.diff(cells, prepend=-1).any(axis=0))


def _draw_density(ax: "Axes", x: Floats, y: Floats) -> Any:
    """Shades the crowded cells by their counts, and selects the rows in the others."""
    from matplotlib import colors

    is_log = ax.get_xscale() == "log"
    cells, edges = [], []
    for values, count in zip((np.log(x) if is_log else x, y), _CELLS, strict=True):
        low, span = values.min(), np.ptp(values) or 1
        cells.append(np.minimum(((values - low) * (count / span)).astype(np.intp), count - 1))
        edges.append(np.linspace(low, low + span, count + 1))
    cell = cells[1] * _CELLS[0] + cells[0]
    counts = np.bincount(cell, minlength=_CELLS[0] * _CELLS[1])
    shades = [colors.to_rgba(DATA, opacity) for opacity in (0.2, 0.75)]
    mesh = ax.pcolormesh(
        np.exp(edges[0]) if is_log else edges[0],
        edges[1],
        np.ma.masked_less(counts.reshape(_CELLS[::-1]), _CROWD),
        cmap=colors.LinearSegmentedColormap.from_list("rows", shades),
        norm=colors.LogNorm(_CROWD, max(counts.max(), 4 * _CROWD)),
        rasterized=True,
        zorder=0.9,
    )
    mesh.sticky_edges.x.clear()
    return counts[cell] < _CROWD
