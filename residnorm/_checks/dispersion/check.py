"""The dispersion check asks whether a response varies as much as its model claims."""

import math
from dataclasses import replace
from typing import Any

from residnorm._checks.check import Check
from residnorm._checks.dispersion import claimed_scale
from residnorm._checks.dispersion.pearson import Pattern, variance_ratio
from residnorm._checks.dispersion.remedies import REMEDIES, likeliest_alpha
from residnorm._checks.zeros.remedies import family_of_counts
from residnorm._core.families.discrete import Discrete
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import TRIALS, Finding, Words
from residnorm._diagnosis.panels.records import Histogram, Panel
from residnorm._fit.fit import Fit
from residnorm._fit.quantile_observations import QuantileObservations


class Dispersion(Check):
    """This check holds a scale to its claim. A family's is judged as the family is chosen."""

    name, remedies = "dispersion", REMEDIES

    def applies(self, fit: Fit) -> bool:
        if fit.generalized is None:
            return fit.claimed_scale is not None
        return (
            isinstance(fit.generalized.family, Discrete)
            or not fit.generalized.family.free
            or _rests_on_a_claim(fit)
        )

    def judge(self, diagnosis: Diagnosis) -> Finding | None:
        fit, model, ratio = diagnosis.fit, diagnosis.model.with_terms_alone, 1.0
        if isinstance(observations := fit.observations, QuantileObservations):
            if not _rests_on_a_claim(fit):
                return None
            assert model.regression is not None
            ratio = observations.over_claimed_scale(model.regression)
        elif reason := fit.why_unchecked(self.name):
            return Finding(check=self.name, reason=reason)
        return claimed_scale.check(model, diagnosis.searched, diagnosis.settings.alpha, ratio)

    def is_handled(self, diagnosis: Diagnosis) -> bool:
        return True

    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        fit, side, ratio = diagnosis.fit, Pattern(finding.pattern).value, finding.effect
        growing = f" and more with {TRIALS}" if finding.term == TRIALS else ""
        seen = f"{side}dispersed, with {ratio:.3g} times the model's variance{growing}"
        words = Words(
            seen=seen,
            found=f"that the data are {seen}",
            cause=f"{side}dispersion",
            unseen="no evidence of more or less spread than the model claims",
            absent="over- or underdispersion",
            method="a χ² test of the mean square over the claimed variance, corrected for kurtosis",
            names_allowances=True,
        )
        if fit.kind.is_out_of_sample:
            spread = f"the spread is {math.sqrt(ratio):.2f} times the claimed one"
            share = f"{diagnosis.share_inside:.0%} of the errors are inside the claimed 95% limits"
            return replace(
                words,
                seen=f"{spread}; {share}",
                found=f"that {spread}, so {share}",
                cause=f"a claimed scale that is too {'small' if ratio > 1 else 'large'}",
                unseen="no evidence against the claimed scale",
            )
        if finding.judged is None or fit.generalized is None:
            return words
        own = variance_ratio(fit.generalized)
        is_alike = f"{own:.2g}" == f"{ratio:.2g}"
        return replace(
            words,
            method="a Pearson-type statistic, against a parametric bootstrap",
            as_fitted="" if is_alike else f"the fit's own dispersion is {own:.3g}",
        )

    def notes(self, diagnosis: Diagnosis) -> list[str]:
        """A GLM takes the negative binomial's alpha as given, and as 1 if none was."""
        fit, family = diagnosis.fit, family_of_counts(diagnosis)
        if family is None or not family.alpha or "alpha" in family.free or not fit.has_distribution:
            return []
        if family.alpha != 1 and self.name not in diagnosis.causes:
            return []
        assert fit.generalized is not None
        given = "1, the default" if family.alpha == 1 else f"{family.alpha:.3g}"
        return [
            f"The fit holds alpha at {given}. The data give {likeliest_alpha(fit.generalized):.3g}."
        ]

    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        finding, observations = diagnosis.findings[self.name], diagnosis.fit.observations
        if finding.judged is not None and isinstance(observations, QuantileObservations):
            return Histogram(observations.standardized(finding.judged), finding.allows_for)
        model = diagnosis.model.with_terms_alone
        return Histogram(model.standardized * model.unit, finding.allows_for)


def _rests_on_a_claim(fit: Fit) -> bool:
    """Whether a fit with no distribution to draw from still takes its scale as known."""
    observations = fit.observations
    assert isinstance(observations, QuantileObservations)
    is_claimed = observations.claimed_scale is not None and not observations.has_class_weights
    return is_claimed and fit.inference.cov_type == "nonrobust"
