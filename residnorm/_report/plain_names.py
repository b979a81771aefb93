"""A pile, two modes, rounding or a few rows is named as such, beside the check that it fails."""

from typing import Any

import pandas as pd

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.modes import Modes
from residnorm._diagnosis.moves import Move
from residnorm._report.formatting import label_text, listed
from residnorm._verdict.piles import Pile

_MOST_ROWS_LISTED = 10


def pile_text(pile: Pile) -> str:
    end = "floor" if pile.is_floor else "ceiling"
    return f"{pile.share:.0%} of the values pile up at a {end} of {pile.value:g}"


def modes_text(modes: Modes) -> str:
    if modes.count > 2:
        return "several modes"
    if modes.places is None:
        return "two modes"
    return "two modes, near {} and {}".format(*told_apart(*modes.places))


def move_text(diagnosis: Diagnosis, moved: Move) -> str:
    is_sample = diagnosis.fit.kind.is_about_shape
    what = "the mean" if is_sample else f"the estimate for {label_text(moved.term)}"
    estimate, new = told_apart(moved.estimate, moved.new)
    return f"{what} goes from {estimate} to {new}"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with three digits or as many more as show their difference."""
    size = max(abs(first), abs(second))
    # Up to ten million, whole digits are easier to read than an exponent.
    digits = max(3, len(f"{size:.0f}")) if size < 1e7 else 3
    while digits < 15 and size * 10.0 ** (2 - digits) > abs(first - second):
        digits += 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def rows_text(labels: "pd.Index[Any]") -> str:
    """Such as "row 20" or "rows 3, 5 and 8". Of many rows, the first ones, which are the worst."""
    shown = labels[:_MOST_ROWS_LISTED]
    if pd.api.types.is_integer_dtype(shown):
        shown = shown.sort_values()
    names = [label_text(label) for label in shown.tolist()]
    if more := len(labels) - len(names):
        names.append(f"{more:,} more")
    return f"rows {listed(names)}" if names[1:] else f"row {names[0]}"


def plain_name(diagnosis: Diagnosis, check: str) -> str:
    causes = diagnosis.causes
    if diagnosis.piles and check == ("shape" if "shape" in causes else causes[0]):
        return pile_text(diagnosis.piles[0])
    if check != "shape":
        return ""
    if diagnosis.rounded:
        return f"rounding to {diagnosis.rounded.unit:.6g}"
    if rows := diagnosis.outlying:
        if len(rows.labels) > (1 if diagnosis.apart else _MOST_ROWS_LISTED):
            return counted(len(rows.labels), "outlying row")
        return f"{'chiefly ' if rows.dominant else ''}outlying {rows_text(rows.labels)}"
    return modes_text(diagnosis.modes) if diagnosis.modes else ""
