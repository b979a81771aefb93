"""These are the notes on rounded and discrete data."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._base.texts import blank, phrases

_FEW_VALUES = {2: "two", 3: "three", 4: "four"}
TIES_ALLOWED_FOR = "the p-values allow for ties, which are taken to come from rounding"
TOO_FEW_TO_TELL = "so few values cannot show a normal shape"
MIXED_PRECISION = (
    "more values are tied than one rounding unit explains, which can cause a rejection by itself: "
    "if some were rounded more than others, pass the coarsest unit as resolution"
)
ONE_VALUE_TIED = (
    "{:,} values are exactly {:.6g}, more than rounding explains: if they stand for values below "
    "a limit, these tests cannot tell the shape"
)
TIES_OFF_GRID = (
    "more values are tied than an even grid explains, which can cause a rejection by itself"
)
NOT_TAKEN_AS_ROUNDED = "They were tested as they are, and not as rounded (see resolution=)."
UNDER_HALF_A_UNIT = (
    "the spread is under half a rounding unit, so neither a pass nor a rejection is reliable"
)
UNEVEN_GRID = (
    "The values are tied on an uneven grid, as after a transformation of rounded ones. They were "
    "spread at random within their cells."
)


def few_values(n: Ints, distinct: Ints) -> Texts:
    few = (distinct >= 2) & (distinct <= max(_FEW_VALUES)) & (n >= np.maximum(3 * distinct - 3, 4))
    return phrases(distinct, few, lambda count: f"only {_FEW_VALUES[count]} distinct values occur")


def coarse_grid(units: Floats, chosen: Mask) -> Texts:
    return phrases(
        units,
        chosen,
        "a grid of {0:.6g} can distort the tests: if rounded, pass resolution={0:.6g}".format,
    )


def unrounded(units: Floats, chosen: Mask) -> Texts:
    return phrases(
        units,
        chosen,
        "values rounded to {:.6g} were spread at random within their rounding cells".format,
    )


def off_grid(units: Floats, chosen: Mask) -> Texts:
    phrase = (
        "the response does not lie on a grid of {:.6g}: "
        "resolution is in its own units, after any transformation"
    )
    return phrases(units, chosen, phrase.format)


def where(chosen: Mask, note: str) -> Texts:
    notes = blank(len(chosen))
    notes[chosen] = note
    return notes
