"""A pile, two modes or rounding is named as such, beside the check that it fails."""

from typing import Any

import pandas as pd

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.modes import Modes
from residnorm._report.formatting import label_text, listed, told_apart
from residnorm._verdict.piles import Pile

_MOST_ROWS_LISTED = 6


def pile_text(pile: Pile) -> str:
    end = "floor" if pile.is_floor else "ceiling"
    return f"{pile.share:.0%} of the values pile up at a {end} of {pile.value:g}"


def modes_text(modes: Modes) -> str:
    if modes.count > 2:
        return "several modes"
    if modes.places is None:
        return "two modes"
    return "two modes, near {} and {}".format(*told_apart(*modes.places))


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
    return modes_text(diagnosis.modes) if diagnosis.modes else ""
