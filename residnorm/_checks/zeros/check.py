"""The zeros check asks whether a count is zero as often as its model expects."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.errors import counted
from residnorm._base.streams import Purpose
from residnorm._checks.check import Check
from residnorm._checks.zeros.count import Pattern, zero_counts
from residnorm._checks.zeros.remedies import for_zeros
from residnorm._core.families.discrete import Discrete
from residnorm._core.families.regression import Regression
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.panels.records import Frequencies, Panel
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._inputs.options import Settings

# More bars would be too thin to compare.
_MOST_BINS = 20
# Enough to fix each expected frequency to the width of its marker.
_DRAWN_VALUES = 400_000


class Zeros(Check):
    """This check is judged as a generalized model's family is chosen, with the dispersion."""

    name, remedies = "zeros", MappingProxyType({kinds.GENERALIZED: for_zeros})

    def applies(self, fit: Fit) -> bool:
        return fit.generalized is not None and isinstance(fit.generalized.family, Discrete)

    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        assert finding.judged is not None and diagnosis.fit.generalized is not None
        zeros, expected = zero_counts(finding.judged)
        own = zero_counts(diagnosis.fit.generalized)[1]
        seen = f"{counted(zeros, 'zero')}, against {_count_text(expected)} expected"
        as_fitted = f"the fit itself expects {_count_text(own)}"
        return Words(
            seen=seen,
            found=f"that the data have {seen}",
            cause=Pattern(finding.pattern).value,
            # The fit itself may expect far fewer, which "no evidence" would seem to deny.
            unseen=seen if finding.allows_for else "no evidence of too many or too few",
            absent="excess or missing zeros",
            method="a parametric bootstrap of their number",
            names_allowances=True,
            as_fitted="" if round(own) == round(expected) else as_fitted,
        )

    def notes(self, diagnosis: Diagnosis) -> list[str]:
        if not any(diagnosis.findings[name].confounded_with for name in ("dispersion", "zeros")):
            return []
        return ["A model of overdispersion and one of excess zeros fit these data about as well."]

    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        finding = diagnosis.findings[self.name]
        assert finding.judged is not None
        return _frequencies(finding.judged, diagnosis.settings, finding.allows_for)


def _count_text(expected: float) -> str:
    return format(expected, ".2g" if expected < 10 else ",.0f")


def _frequencies(fit: Regression, settings: Settings, allows_for: tuple[str, ...]) -> Frequencies:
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
    return Frequencies(width, binned(fit.response[None])[0], expected, allows_for)
