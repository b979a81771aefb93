"""What to say about rounded and discrete data."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._battery.batch import Batch
from residnorm._battery.registry import with_core
from residnorm._design.residuals import Residuals
from residnorm._inputs.options import Settings
from residnorm._report.evidence import phrases

_FEW_VALUES = {2: "two", 3: "three", 4: "four"}
UNEXPLAINED_TIES = (
    "more values are tied than one rounding unit explains, which can cause a rejection by itself: "
    "if they were rounded, pass the coarsest unit as resolution"
)


def count_distinct(ordered: Floats, tolerance: Floats | float = 0.0) -> Ints:
    distinct: Ints = 1 + (ordered[:, 1:] - ordered[:, :-1] > tolerance).sum(axis=1)
    return distinct


def distinct_residuals(batch: Batch) -> Ints:
    return count_distinct(batch.z, batch.tolerance[:, None])


def coarseness_of(units: Floats, residuals: Residuals) -> Floats:
    """The grid's step in standard deviations of the residuals, up to a thousand."""
    with np.errstate(over="ignore"):
        return np.minimum(units / residuals.scale / residuals.spread, 1e3)


def repeated_values(n: Ints, distinct: Ints, units: Floats) -> Texts:
    """The note on very few distinct values, or on many ties that no grid explains."""
    few = (distinct >= 2) & (distinct <= max(_FEW_VALUES)) & (n >= 3 * distinct - 3)
    notes = phrases(distinct, few, lambda count: f"only {_FEW_VALUES[count]} distinct values occur")
    notes[~few & (distinct >= 2) & (2 * distinct < n) & np.isnan(units)] = UNEXPLAINED_TIES
    return notes


def distorts(
    settings: Settings, n: Ints, coarseness: Floats, responses: Ints, residuals: Ints
) -> Mask:
    """Whether a grid, of `coarseness` standard deviations, upsets a test that was asked for.

    `responses` and `residuals` count distinct values. Regressors shift the grid from row to
    row, which smooths it out and leaves only its effect on the kurtosis.
    """
    tolerance = min(test.rounding_tolerance for test in with_core(settings.tests))
    squared = coarseness**2
    shifts = np.maximum(residuals / np.maximum(responses, 1), 1)
    staircase = (residuals < n) & (n * squared > tolerance * shifts)
    kurtosis_bias = squared**2 / 120 > 0.3 * np.sqrt(24 / np.maximum(n, 1))
    either: Mask = staircase | kurtosis_bias
    return either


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


def sentences(*notes: Texts) -> tuple[str, ...]:
    """The notes on a single data set, as sentences."""
    return tuple(f"{note[0][0].upper()}{note[0][1:]}." for note in notes if note[0])
