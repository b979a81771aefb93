"""What the plots of dispersion and zeros show: the data beside what their model claims."""

import math
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.streams import Purpose
from residnorm._core.families.discrete import Discrete
from residnorm._core.families.regression import Regression
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.dispersion import widening
from residnorm._diagnosis.generalized.model import GeneralizedModel

_MOST_BINS = 20
_DRAWN_VALUES = 400_000


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Rows with a count of zero, and then in bins of `width` counts. The last bin is open."""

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


def _judged(diagnosis: Diagnosis, check: str, other: str) -> Regression:
    """The fit as `check` saw it, under a wider family if that allowed for the `other`."""
    allowed = diagnosis.model.allowed
    model = diagnosis.plain.allowing(mean=allowed.mean, dependence=allowed.dependence)
    assert isinstance(model, GeneralizedModel)
    if other not in diagnosis.findings[check].allows_for:
        return model.regression
    return widening.judge(model.regression, (other,), diagnosis.settings)[1]
