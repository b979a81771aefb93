"""Row labels are set beside their points, clear of the other points and of each other."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._diagnosis.formatting import label_text
from residnorm._report.plots.canvas import PLAIN, REFERENCE, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 24
# In points: a character of a label, and the clear space around a label.
_WIDTH, _HEIGHT, _MARGIN = 5.4, 9.0, 4.0
_ANGLES = np.radians([0, 180, 20, 160, -20, -160, 45, 135, -45, -135, 80, 100, -80, -100])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_OFFSETS = np.vstack([radius * _DIRECTIONS for radius in (12, 20, 32, 48, 70)])


def label_points(
    ax: "Axes", x: Floats, y: Floats, rows: Ints, labels: "pd.Index[Any]", top: float = 1.0
) -> None:
    """Call it once the limits are set. Labels stay below the share `top` of the height."""
    if not len(rows):
        return
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    size = np.array(size_in_points(ax))
    points = (ax.transScale + ax.transLimits).transform(np.column_stack([x, y])) * size
    cells = np.rint(points / 2).astype(np.int64)
    taken = points[~pd.Index(cells[:, 0] * 100_003 + cells[:, 1]).duplicated()]
    for row in rows:
        text = label_text(labels[[row]].tolist()[0])
        text = text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
        half = np.array([_WIDTH * len(text), _HEIGHT]) / 2
        others = taken[np.hypot(*(taken - points[row]).T) > 3]
        others = others[(np.abs(others - points[row]) < 80 + 2 * half).all(axis=1)]
        centres = points[row] + _OFFSETS + np.sign(_OFFSETS[:, :1]) * [half[0], 0]
        # For covering points, crossing them, leaving the axes, seeming another's, and distance.
        costs = [
            20 * np.count_nonzero((np.abs(others - centre) < half + _MARGIN).all(axis=1))
            + 4 * min(_crossed(others - points[row], offset), 4)
            + 1000 * ((centre < half).any() or (centre + half > size * [1, top]).any())
            + 5 * (np.hypot(*(others - centre).T) < np.hypot(*(points[row] - centre)) + 6).any()
            + np.hypot(*offset) / 10
            for centre, offset in zip(centres, _OFFSETS, strict=True)
        ]
        best = int(np.argmin(costs))
        offset, to_right = _OFFSETS[best], _OFFSETS[best, 0] > 0
        leader = {"arrowstyle": "-", "color": REFERENCE, "lw": 0.6, "shrinkA": 0, "shrinkB": 3}
        ax.annotate(
            text,
            (x[row], y[row]),
            tuple(offset),
            textcoords="offset points",
            ha="left" if to_right else "right",
            va="center",
            fontsize="small",
            arrowprops={**leader, "relpos": (0 if to_right else 1, 0.5)},
            in_layout=False,
            **PLAIN,
        )
        steps = np.linspace(-1, 1, 2 * len(text) + 1)[:, None]
        box = [centres[best] + steps * [half[0], 0] + [0, dy] for dy in (-half[1], 0, half[1])]
        taken = np.vstack([taken, *box, points[row] + np.linspace(0.4, 1, 6)[:, None] * offset])


def _crossed(points: Floats, offset: Floats) -> int:
    """How many of the points a line from the origin to `offset` would touch."""
    along = (points @ offset / (offset @ offset)).clip(0, 1)
    return int(np.count_nonzero(np.hypot(*(points - along[:, None] * offset).T) < 3))
