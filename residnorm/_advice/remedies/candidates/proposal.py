"""A proposal holds every change that suits a diagnosis, and picks those that the report names."""

import math
from collections.abc import Callable

import numpy as np

from residnorm._advice.impact.handled import handled
from residnorm._advice.remedies.candidates import (
    dependence,
    errors,
    forecasts,
    generalized,
    mixed,
    series,
    shape,
    transforms,
    variance,
)
from residnorm._advice.remedies.candidates.families import families
from residnorm._advice.remedies.candidates.mean import for_mean
from residnorm._advice.remedies.reach import obstacle
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.arrays import lazy
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.scores import sum_of_squares
from residnorm._fit import kinds
from residnorm._fit.kinds import Kind
from residnorm._fit.recipe import Estimator

_Finders = dict[str, Callable[[Diagnosis], list[Remedy]]]
_FOR_LEAST_SQUARES: _Finders = {
    "mean": for_mean,
    "variance": variance.for_variance,
    "dependence": dependence.for_dependence,
    "shape": shape.for_shape,
}
#: For each kind of fit, what finds the remedies for each cause.
FINDERS: dict[Kind, _Finders] = {
    kinds.SAMPLE: _FOR_LEAST_SQUARES,
    kinds.TABLE: _FOR_LEAST_SQUARES,
    kinds.REGRESSION: _FOR_LEAST_SQUARES,
    kinds.SERIES: {
        "variance": series.for_spread,
        "dependence": series.for_dependence,
        "shape": series.for_spread,
    },
    kinds.VOLATILITY: {
        "variance": series.for_volatility,
        "dependence": series.for_mean_lags,
        "shape": series.for_innovations,
    },
    kinds.GENERALIZED: {
        "mean": for_mean,
        "variance": generalized.for_variance,
        "dependence": generalized.for_dependence,
        "dispersion": generalized.for_dispersion,
        "zeros": generalized.for_zeros,
        "shape": errors.for_spread,
    },
    kinds.FORECAST: {
        "mean": forecasts.for_mean,
        "variance": forecasts.for_variance,
        "dispersion": forecasts.for_dispersion,
    },
    kinds.MIXED: {
        "mean": mixed.for_mean,
        "dependence": mixed.for_dependence,
        "shape": shape.without_outliers,
    },
    kinds.PATH: {},
    kinds.REPEATED: {},
    kinds.MIXED_ERRORS: {},
    kinds.MIXED_EFFECTS: {},
    kinds.GROUPS: {"variance": variance.separate_variances},
}
# A new scale leads if it gains this share of the likelihood that the other findings would. On
# the sweep the share hardly matters, but at 1, Box and Cox's own wool data lose their log.
_SHARE_TO_LEAD = 0.5


class Proposal:
    """A proposal ranks changes: those that mend several causes, each cause's, and further ones."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._finders = diagnosis, FINDERS[diagnosis.fit.kind]
        self._leading: list[Remedy] = []
        self._by_cause: dict[str, list[Remedy]] = {}
        self._further: list[Remedy] = []
        causes, mean = diagnosis.causes, diagnosis.findings["mean"]
        is_least_squares = self._finders is _FOR_LEAST_SQUARES
        if is_least_squares and mean.flagged and mean.pattern is Pattern.INTERCEPT:
            self._leading = for_mean(diagnosis)
        elif apart := diagnosis.apart:
            # Those rows pass for a curve or a skew, so nothing is fitted to what they cause.
            self._by_cause = {c: self._for_cause(c) for c in causes if c in apart.remaining}
            self._further = shape.for_shape(diagnosis)
        elif is_least_squares and causes and diagnosis.piles:
            self._leading = [shape.two_part(diagnosis), *families(diagnosis)]
        else:
            self._by_cause = {cause: self._for_cause(cause) for cause in causes}
            self._add_new_scales()
            if is_least_squares and self._could_be_scale:
                self._further += (others := families(diagnosis))
                # No scale makes a few distinct values normal.
                if diagnosis.plain.is_discrete:
                    self._leading[:0] = [
                        r for r in others if r.recipe.estimator is not Estimator.GAMMA
                    ]
        self._leading[:0] = variance.for_own_weights(diagnosis)

    def _for_cause(self, cause: str) -> list[Remedy]:
        if cause == "shape" and self._diagnosis.rounded:
            return shape.for_rounding(self._diagnosis)
        return self._finders[cause](self._diagnosis) if cause in self._finders else []

    @property
    def _could_be_scale(self) -> bool:
        """Whether a cause is one that the wrong scale for the response can produce."""
        diagnosis, causes = self._diagnosis, self._diagnosis.causes
        is_shape = "shape" in causes and not (diagnosis.rounded or diagnosis.modes)
        is_shape |= diagnosis.findings["dependence"].rival == "shape"
        return is_shape or "mean" in causes or "variance" in causes

    def _add_new_scales(self) -> None:
        diagnosis, fit = self._diagnosis, self._diagnosis.fit
        if not (self._could_be_scale and fit.kind.can_rescale):
            return
        # What subjects' own effects leave in the residuals only seems to suit a new scale.
        has_subjects = fit.kind in (kinds.MIXED, kinds.REPEATED)
        dependence = diagnosis.findings["dependence"]
        is_misleading = has_subjects and dependence.flagged and not dependence.rival
        if fit.claimed_scale is not None or diagnosis.piles or is_misleading:
            return
        gains = transforms.with_gains(diagnosis)
        # Where no term would mend the mean, a new scale is the one thing that may.
        rival = 0.0 if self._by_cause.get("mean") == [] else _gain_of_findings(diagnosis)
        if gains and gains[0][0] > max(_SHARE_TO_LEAD * rival, _gain_of_rows(diagnosis)):
            self._leading += [remedy for _, remedy in gains]
        else:
            self._further += [remedy for _, remedy in gains]

    @lazy
    def _candidates(self) -> list[Remedy]:
        firsts = [remedy for found in self._by_cause.values() for remedy in found[:1]]
        rest = [remedy for found in self._by_cause.values() for remedy in found[1:]]
        ordered = [*self._leading[:2], *firsts, *self._leading[2:], *rest, *self._further]
        return list(dict.fromkeys(ordered))

    def has_line(self, remedy: Remedy) -> bool:
        diagnosis, recipe = self._diagnosis, remedy.recipe
        return not obstacle(diagnosis, recipe) and errors.would_hold(diagnosis, recipe)

    @lazy
    def remedies(self) -> list[Remedy]:
        """Those that a line of Python can make, likeliest first."""
        return [remedy for remedy in self._candidates if self.has_line(remedy)]

    @property
    def starts_with_errors(self) -> bool:
        """Whether better intervals are a likelier remedy than any change of the model."""
        return not self._candidates or errors.are_only_errors(self._candidates[0].recipe)

    def _worth_naming(self, remedies: list[Remedy]) -> list[Remedy]:
        models = [r for r in remedies if not (errors.are_only_errors(r.recipe) or r.recipe.dropped)]
        return [remedy for remedy in models if self._needs_no_line(remedy) or self.has_line(remedy)]

    def _needs_no_line(self, remedy: Remedy) -> bool:
        """Whether its name is enough to follow it by, in any library."""
        # Only its writer knows which parts a model of a series has, or can take.
        if self._diagnosis.fit.kind in (kinds.SERIES, kinds.VOLATILITY):
            return False
        return remedy.recipe.estimator is Estimator.SAME and not remedy.recipe.weights

    @lazy
    def steps(self) -> list[list[Remedy]]:
        """What the report names: one step with up to two options, or two steps in turn."""
        causes, mended = list(self._by_cause), handled(self._diagnosis)
        # The shape often follows from the other causes, and so waits for them.
        causes = [cause for cause in causes if cause != "shape"] or causes
        # The right family, or the right random effects, can mend an interval that no term could.
        urgent = ("dependence",) if self._diagnosis.fit.random else ("dispersion", "zeros")
        causes.sort(key=lambda cause: (cause in mended, cause not in urgent))
        lists = [found for c in causes if (found := self._worth_naming(self._by_cause[c]))]
        if leading := self._worth_naming(self._leading):
            return [[leading[0], *(remedies[0] for remedies in lists[:1])]]
        if len(lists) < 2:
            return [remedies[:2] for remedies in lists]
        first, second = lists[0][0], lists[1][0]
        return [[first], [second]] if first.then(second) else [list(dict.fromkeys([first, second]))]

    @property
    def named(self) -> list[Remedy]:
        """The rows of `remedies` that the report names."""
        return [remedy for step in self.steps for remedy in step if self.has_line(remedy)]


def _gain_of_findings(diagnosis: Diagnosis) -> float:
    """In log-likelihood: what the terms and the spread found are worth."""
    n, mean = diagnosis.plain.n_fit, diagnosis.findings["mean"]
    gain = n / 2 * math.log1p(mean.effect**2) if mean.flagged and mean.effect > 0 else 0.0
    if (spread := diagnosis.behind("variance").model.allowed.variance) is not None:
        variances = spread.sigma**2
        gain += n / 2 * float(np.log(variances.mean()) - np.log(variances).mean())
    return gain


def _gain_of_rows(diagnosis: Diagnosis) -> float:
    """Likewise for outlying rows that are the only fault. A strong power would hide a typo."""
    if diagnosis.causes != ("shape",) or not diagnosis.outlying:
        return 0.0
    plain = diagnosis.plain
    dummies = 1.0 * (diagnosis.outlying.rows[:, None] == np.arange(plain.n_fit))
    left = sum_of_squares(plain.adding(AddedTerms(dummies)).residuals)
    return plain.n_fit / 2 * math.log(sum_of_squares(plain.residuals) / max(left, 1e-300))
