"""These are the data, beside what a model claims of their spread, zeros and probabilities."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._base.streams import Purpose, stream
from residnorm._core.families.discrete import Discrete, Proportions
from residnorm._core.families.regression import Regression
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.dispersion import widening
from residnorm._diagnosis.generalized.model import GeneralizedModel
from residnorm._fit.fit import Fit
from residnorm._fit.repeated import RepeatedObservations
from residnorm._report.plots.data.null_bands import Curve, banded

_MOST_BINS = 20
# The draws under sphericity that make its band.
_SPHERES = 999
# Enough to fix each expected frequency to the width of its marker.
_DRAWN_VALUES = 400_000
# A calibration plot has about √n / 2 groups, so that both they and their rows grow in number.
_FEWEST_GROUPS, _MOST_GROUPS = 3, 30


@dataclass(frozen=True, eq=False)
class Frequencies:
    """These count the rows with a zero, and then in bins of `width` counts. The last is open."""

    width: int
    observed: Floats
    expected: Floats


def on_claimed_scale(diagnosis: Diagnosis) -> Floats:
    """Residuals that have a standard deviation of one if the claimed scale is right."""
    if diagnosis.fit.generalized is None:
        model = diagnosis.plain.allowing(mean=diagnosis.model.allowed.mean)
        return model.standardized * model.unit
    fit = _judged(diagnosis, "dispersion", "zeros")
    return GeneralizedModel(diagnosis.fit, fit).standardized


def frequencies(diagnosis: Diagnosis) -> Frequencies:
    fit, settings = _judged(diagnosis, "zeros", "dispersion"), diagnosis.settings
    family = fit.family
    assert isinstance(family, Discrete)
    top = max(float(np.quantile(family.counts(fit.response), 0.98)), 2)
    width = math.ceil(top / _MOST_BINS)
    last = math.ceil(top / width) + 1

    def binned(responses: Floats) -> Floats:
        bins = np.minimum(np.ceil(family.counts(responses) / width), last).astype(np.intp)
        return np.array([np.bincount(row, minlength=last + 1) for row in bins], np.float64)

    count = math.ceil(_DRAWN_VALUES / len(fit.response))
    expected = simulate(
        lambda rng, size: binned(fit.draw(rng, size)),
        fit.projection, count, settings.seed, Purpose.BAND, settings.progress, [6],
    ).mean(axis=0)  # fmt: skip
    expected[0] = family.zero_probability(fit.mean).sum()
    return Frequencies(width, binned(fit.response[None])[0], expected)


def has_probabilities(fit: Fit) -> bool:
    """Whether it predicts the chance of an outcome that is 0 or 1."""
    model = fit.generalized
    is_binomial = model is not None and isinstance(model.family, Proportions)
    return is_binomial and bool(np.isin(fit.observations.response, (0, 1)).all())


def calibration(diagnosis: Diagnosis) -> Curve:
    """The share of ones in groups of like prediction, with binomial limits that share alpha.

    They are a little wide, since the model was fitted to these outcomes.
    """
    # As the checks see it, which is without any class weights.
    judged = diagnosis.model.allowing(mean=None, variance=None, dependence=None)
    assert isinstance(judged, GeneralizedModel)
    model, alpha = judged.regression, diagnosis.settings.alpha
    count = min(max(math.isqrt(len(model.mean)) // 2, _FEWEST_GROUPS), _MOST_GROUPS)
    # Rows with one prediction stay in one group, whatever their order.
    ranks = scipy.stats.rankdata(model.mean.round(12)) - 0.5
    groups = np.unique((ranks * count / len(ranks)).astype(np.intp), return_inverse=True)[1]
    weights = np.broadcast_to(model.family.weights, len(groups))
    trials = np.bincount(groups, weights)
    observed = np.bincount(groups, weights * model.response) / trials
    expected = np.bincount(groups, weights * model.mean) / trials
    # Weights may be no true counts, so a group counts as its effective number of rows.
    rows = np.rint(trials**2 / np.bincount(groups, weights**2))
    tail = alpha / (2 * len(rows))
    lower, upper = scipy.stats.binom.ppf([[tail], [1 - tail]], rows, expected) / rows
    return Curve(observed, expected, lower, upper)


def contrast_spreads(diagnosis: Diagnosis, term: str) -> Curve:
    """The spreads of a within effect's principal contrasts, from the least, over their mean."""
    observations, settings = diagnosis.fit.observations, diagnosis.settings
    assert isinstance(observations, RepeatedObservations)
    effect = next(effect for effect in observations.effects if effect.name == term)
    count, longer = sorted([observations.subjects.size - 1, effect.df_num])
    # By Bartlett's decomposition, this triangle has the singular values of such a normal table.
    rng = stream(settings.seed, Purpose.BAND, 7)
    triangles = np.tril(rng.standard_normal((_SPHERES, count, count)), -1)
    squares = rng.chisquare(longer - np.arange(count), (_SPHERES, count))
    triangles += np.sqrt(squares)[..., None] * np.eye(count)
    spreads = np.vstack([effect.spreads[:count], np.linalg.svd(triangles, compute_uv=False)])
    spreads = spreads[:, ::-1] / spreads.mean(axis=1, keepdims=True)
    return banded(spreads[0], spreads[1:], settings.alpha)


def _judged(diagnosis: Diagnosis, check: str, other: str) -> Regression:
    """The fit as `check` saw it, under a wider family if that allowed for the `other`."""
    allowed = diagnosis.model.allowed
    model = diagnosis.plain.allowing(mean=allowed.mean, dependence=allowed.dependence)
    assert isinstance(model, GeneralizedModel)
    if other not in diagnosis.findings[check].allows_for:
        return model.regression
    return widening.judge(model.regression, (other,), diagnosis.settings)[1]
