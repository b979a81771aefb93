"""The influence plot draws residuals against leverage, and labels the rows that matter."""

from typing import TYPE_CHECKING

import numpy as np

from residnorm._advice.influence import cooks_distances
from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.formatting import rows_text
from residnorm._diagnosis.panels.abscissa import of_numbers
from residnorm._report.plots import canvas
from residnorm._report.plots.canvas import ALERT, REFERENCE
from residnorm._report.plots.point_labels import label_points
from residnorm._report.plots.points import draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The customary line, past which one row moves the coefficients about as far as chance does.
_COOKS_LINE = 0.5
# More labels than these cannot be told apart.
_LABELLED, _MOST_NAMED_LABELLED = 3, 10


def draw_influence(ax: "Axes", diagnosis: Diagnosis) -> None:
    """Where every row has the same leverage, the rows are drawn in their order."""
    leverage, residuals = diagnosis.plain.projection.leverage, diagnosis.row_residuals
    t, distance = residuals.signed, cooks_distances(diagnosis)
    tested = np.flatnonzero(diagnosis.plain.projection.tested)
    named = diagnosis.named.positions[np.isin(diagnosis.named.positions, tested)]
    labels = diagnosis.fit.observations.labels
    # A row beside others that are fitted perfectly has no finite t, and is drawn above them all.
    is_finite = np.isfinite(t[tested])
    reach = max(1.2 * np.abs(t[tested][is_finite]).max(initial=0), 0 if is_finite.all() else 10)
    y = np.nan_to_num(t).clip(-reach, reach)
    is_level = np.ptp(leverage[tested]) < 1e-9
    if is_level:
        x, name = np.arange(len(t), dtype=float), "Row, in order (all have the same leverage)"
    elif of_numbers("", leverage[tested]).scale == "log":
        x, name = leverage, "Leverage (log scale)"
        ax.set_xscale("log")
    else:
        x, name = leverage, "Leverage"
    others = np.setdiff1d(tested, named)
    draw_rows(ax, x[others], y[others])
    ax.axhline(0, color=REFERENCE, lw=0.8)
    ax.set(xlabel=name, ylabel=f"{residuals.name} residual")

    if not len(named):
        sizes = np.abs(y[tested]) if is_level else distance[tested]
        rows = tested[np.argsort(-sizes)[:_LABELLED]]
        title = f"{rows_text(labels[rows[:1]])} " + (
            "has the largest residual"
            if is_level
            else f"moves the fit most (Cook's distance {distance[rows[0]]:.2g})"
        )
        worst = tested[np.abs(y[tested]).argmax()]
        rows = rows if worst in rows else np.append(rows, worst)
    else:
        ax.plot(x[named], y[named], "D", color=ALERT, ms=5, mew=0, label="far from the rest")
        rows = named[: _LABELLED if len(named) > _MOST_NAMED_LABELLED else len(named)]
        title = (
            f"{rows_text(labels[named])} {'lie' if len(named) > 1 else 'lies'} far from the rest"
        )
        # Named rows can make good ones look influential, and those will be asked about.
        rows = np.r_[rows, others[distance[others] > _COOKS_LINE][:_LABELLED]]
    low, high = ax.get_ylim()
    ax.set(xlim=ax.get_xlim(), ylim=(low - 0.14 * (high - low), high + 0.06 * (high - low)))
    if not is_level and np.nanmax(distance) > _COOKS_LINE / 2:
        _draw_cooks_line(ax, diagnosis, leverage[tested], low)
    if ax.get_legend_handles_labels()[0]:
        canvas.legend(ax, "lower center", ncols=2)
    label_points(ax, x[tested], y[tested], np.searchsorted(tested, rows), labels[tested])
    canvas.set_finding(ax, f"Influence: {title}", is_bold=bool(len(named)))


def _draw_cooks_line(ax: "Axes", diagnosis: Diagnosis, leverage: Floats, floor: float) -> None:
    top = min(ax.get_xlim()[1], 0.999)
    x = np.geomspace(max(leverage.min(), top / 1e6), top, 200)
    squares = _COOKS_LINE * diagnosis.plain.rank * (1 - x) / x
    if diagnosis.row_residuals.external is not diagnosis.row_residuals.internal:
        # The distance is defined by the internally studentized residual, and these are external.
        df = diagnosis.plain.projection.df_resid
        squares = squares * (df - 1) / np.where(squares < df, df - squares, np.nan)
    y = np.sqrt(squares)
    both = np.r_[x, np.nan, x], np.r_[y, np.nan, np.where(-y > floor, -y, np.nan)]
    ax.plot(*both, color=REFERENCE, lw=0.9, ls="--", label=f"Cook's distance {_COOKS_LINE}")
