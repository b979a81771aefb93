"""What to say about rounded and discrete data."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._base.texts import phrases

_FEW_VALUES = {2: "two", 3: "three", 4: "four"}
UNEXPLAINED_TIES = (
    "more values are tied than one rounding unit explains, which can cause a rejection by itself: "
    "if they were rounded, pass the coarsest unit as resolution"
)


def repeated_values(n: Ints, distinct: Ints, units: Floats) -> Texts:
    """The note on very few distinct values, or on many ties that no grid explains."""
    few = (distinct >= 2) & (distinct <= max(_FEW_VALUES)) & (n >= 3 * distinct - 3)
    notes = phrases(distinct, few, lambda count: f"only {_FEW_VALUES[count]} distinct values occur")
    notes[~few & (distinct >= 2) & (2 * distinct < n) & np.isnan(units)] = UNEXPLAINED_TIES
    return notes


def coarse_grid(units: Floats, chosen: Mask) -> Texts:
    return phrases(
        units,
        chosen,
        "the values lie on a grid of {0:.6g}, coarse enough to distort the tests: "
        "if they were rounded, pass resolution={0:.6g}".format,
    )


def unrounded(units: Floats, chosen: Mask) -> Texts:
    return phrases(
        units,
        chosen,
        "values rounded to {:.6g} were spread at random within their rounding cells, "
        "so the p-values are approximate".format,
    )


def off_grid(units: Floats, chosen: Mask) -> Texts:
    phrase = (
        "the response does not lie on a grid of {:.6g}: "
        "resolution is in its own units, after any transformation"
    )
    return phrases(units, chosen, phrase.format)


def too_coarse(coarseness: Floats, chosen: Mask) -> Texts:
    phrase = (
        "the spread is under half a rounding unit, so neither a pass nor a rejection is reliable"
    )
    return np.where(chosen & (coarseness > 2), phrase, "").astype(object)
