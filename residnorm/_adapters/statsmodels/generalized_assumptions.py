"""A generalized fit assumes a distribution, or only a mean and a variance. This tells which."""

import math
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._core.families.continuous import Normal
from residnorm._core.families.discrete import Discrete, Proportions
from residnorm._core.families.family import Family
from residnorm._core.families.regression import Regression

# In standard errors below one: an estimated scale that the plain distribution cannot stand for.
_CLEARLY_UNDERDISPERSED = 2.5
_BINARY = "a response of 0 or 1 has no shape to test"
_BESIDE_THE_SHAPE = ("variance", "dispersion", "zeros")
UNCHECKED_IF_BINARY = dict.fromkeys(_BESIDE_THE_SHAPE, "set by the fitted probabilities") | {
    "shape": _BINARY
}
# A table of counts with fewer rows could have one count for each class by chance.
_LEAST_WEIGHTED_ROWS = 20
# If this many sets of like rows should show both outcomes, true counts show over a tenth of them.
_ENOUGH_MIXED = 10


def is_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-6 * np.clip(values, 1, 1e4)).all())


def are_class_weights(response: Floats, weights: Floats) -> bool:
    """Whether the zeros have one weight, and the ones another."""
    classes = [weights[(response == outcome) & (weights > 0)] for outcome in (0, 1)]
    if len(response) < _LEAST_WEIGHTED_ROWS or not all(map(len, classes)):
        return False
    return all(np.allclose(own, own[0], atol=0) for own in classes) and not np.allclose(
        classes[0][0], classes[1][0], atol=0
    )


def could_be_counts(response: Floats, repeats: Floats, chance: Floats) -> bool:
    """Independent trials of one probability show both outcomes. Copies of a row never do."""
    chances, codes = np.unique(np.asarray(chance, np.float32), return_inverse=True)
    trials, hits = np.bincount(codes, repeats), np.bincount(codes, repeats * response)
    expected = np.sum((1 - chances**trials - (1 - chances) ** trials)[trials > 1])
    mixed = np.count_nonzero((hits > 0) & (hits < trials))
    return bool(expected < _ENOUGH_MIXED or _ENOUGH_MIXED * mixed > expected)


def as_assumed(regression: Regression) -> tuple[Regression, bool, dict[str, str]]:
    """The fit at its scale; whether it has a distribution; the checks that it cannot have."""
    family, df = regression.family, regression.projection.df_resid

    def at_its_scale(family: Family) -> Regression:
        if "scale" in family.free:
            family = family.estimated(regression.response, regression.mean, df)[0].settled()
        return replace(regression, family=family)

    if _is_binary(regression) and (family.weights == 1).all():
        return at_its_scale(replace(family, scale=1.0, free=frozenset())), True, UNCHECKED_IF_BINARY
    scaled = at_its_scale(family)
    if why := _no_distribution(scaled, df):
        unchecked = dict.fromkeys(_BESIDE_THE_SHAPE, "it needs a distribution") | {"shape": why}
        family = replace(family, free=frozenset({"scale"}), by_deviance=False)
        return at_its_scale(family), False, unchecked
    if isinstance(family, Proportions):
        scaled = replace(scaled, family=replace(scaled.family, weights=np.rint(family.weights)))
    unchecked = {"dispersion": "the fit estimates it"} if family.free - {"odds"} else {}
    if "odds" in family.free:
        unchecked["zeros"] = "the fit estimates their share"
    return scaled, True, unchecked


def _is_binary(regression: Regression) -> bool:
    is_zero_or_one = bool(np.isin(regression.response, (0, 1)).all())
    return is_zero_or_one and isinstance(regression.family, Proportions)


def _no_distribution(regression: Regression, df: int) -> str:
    family, response = regression.family, regression.response
    if not isinstance(family, Discrete):
        is_possible = isinstance(family, Normal) or response.min() > 0
        return "" if is_possible else f"the {family.name} distribution has only positive values"
    if _is_binary(regression):
        return _BINARY
    has_trials = isinstance(family, Proportions)
    is_outside = response.min() < 0 or (has_trials and response.max() > 1)
    if (
        is_outside
        or not is_whole(response * family.weights)
        or (has_trials and not is_whole(family.weights))
    ):
        weighted = "" if (family.weights == 1).all() else ", times its weight,"
        return f"the response{weighted} is not a count, so no distribution is assumed"
    least = 1 - _CLEARLY_UNDERDISPERSED * math.sqrt(2 / max(df, 1)) if family.free else 1
    if family.scale < least and not family.is_mixed:
        return f"the {family.name} distribution cannot have a scale of {family.scale:.2g}"
    return ""


def notes_on(family: Family, has_distribution: bool, is_shapeless: bool) -> tuple[str, ...]:
    if not has_distribution:
        return ("The residuals are Pearson's, and the p-values are approximate.",)
    if is_shapeless:
        return ("The p-values are approximate.",)
    how = "randomized quantile" if isinstance(family, Discrete) else "quantile"
    notes = (f"The tests are of {how} residuals, and the p-values are approximate.",)
    if isinstance(family, Discrete) and (family.scale != 1 or "scale" in family.free):
        return (
            *notes,
            f"A quasi-likelihood names no distribution. The {family.name} stands in for one, "
            f"with a scale of {family.scale if family.is_mixed else 1:.3g}.",
        )
    return notes
