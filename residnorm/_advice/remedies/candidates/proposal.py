"""A proposal holds every change that suits a diagnosis, and says which could be the next step."""

import math
from collections.abc import Callable

import numpy as np

from residnorm._advice.estimates.estimates import estimates_of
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
from residnorm._advice.remedies.cost import is_quick
from residnorm._advice.remedies.reach import obstacle
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.arrays import lazy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._fit import kinds
from residnorm._fit.kinds import Kind
from residnorm._fit.recipe import Estimator, Recipe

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


def causes_without_rows(diagnosis: Diagnosis) -> tuple[str, ...] | None:
    """Those of the fit without the named outliers; None if that is not known, or slow to find."""
    if not diagnosis.named or not is_quick(diagnosis.fit, Recipe()):
        return None
    rest = estimates_of(diagnosis).rest
    return None if rest is None else rest.causes


class Proposal:
    """A proposal ranks changes: those that mend several causes, each cause's, and further ones."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._finders = diagnosis, FINDERS[diagnosis.fit.kind]
        #: Those worth mending. Bad rows pass for a curve or a skew, and nothing is fitted to that.
        self.causes = diagnosis.causes
        if self.causes and diagnosis.named:
            remaining = causes_without_rows(diagnosis)
            remaining = tuple({*self.causes} - {"shape"}) if remaining is None else remaining
            self.causes = tuple(cause for cause in self.causes if cause in remaining)
        self._leading: list[Remedy] = []
        self._by_cause: dict[str, list[Remedy]] = {}
        self._further: list[Remedy] = []
        if self.causes:
            self._propose()
        self._leading[:0] = variance.for_own_weights(diagnosis)
        if diagnosis.causes and diagnosis.named:
            self._further += shape.for_rows(diagnosis)

    def _propose(self) -> None:
        diagnosis, mean = self._diagnosis, self._diagnosis.findings["mean"]
        is_least_squares = self._finders is _FOR_LEAST_SQUARES
        if is_least_squares and mean.flagged and mean.pattern is Pattern.INTERCEPT:
            self._leading = for_mean(diagnosis)
            return
        # The right family, or the right random effects, can mend an interval that no term could.
        urgent = ("dependence",) if diagnosis.fit.random else ("dispersion", "zeros")
        causes = sorted(self.causes, key=lambda c: (c in handled(diagnosis), c not in urgent))
        self._by_cause = {cause: self._for_cause(cause) for cause in causes}
        if is_least_squares and diagnosis.piles:
            self._leading = [shape.two_part(diagnosis), *families(diagnosis)]
            return
        self._add_new_scales()
        if is_least_squares and self._could_be_scale:
            self._further += (others := families(diagnosis))
            # No scale makes a few distinct values normal.
            if diagnosis.plain.is_discrete:
                self._leading[:0] = [r for r in others if r.recipe.estimator is not Estimator.GAMMA]

    def _for_cause(self, cause: str) -> list[Remedy]:
        if cause == "shape" and self._diagnosis.rounded:
            return shape.for_rounding(self._diagnosis)
        return self._finders[cause](self._diagnosis) if cause in self._finders else []

    @property
    def _could_be_scale(self) -> bool:
        """Whether a cause is one that the wrong scale for the response can produce."""
        diagnosis, causes = self._diagnosis, self.causes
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
        # A strong power would hide a typo, so the scale is chosen on the other rows.
        clean = estimates_of(diagnosis).rest if diagnosis.named else diagnosis
        gains = [] if clean is None else transforms.with_gains(clean)
        # Where no term would mend the mean, a new scale is the one thing that may.
        rival = 0.0 if self._by_cause.get("mean") == [] else _gain_of_findings(diagnosis)
        if gains and gains[0][0] > _SHARE_TO_LEAD * rival:
            self._leading += [remedy for _, remedy in gains]
        else:
            self._further += [remedy for _, remedy in gains]

    def _suits(self, remedy: Remedy) -> bool:
        diagnosis, recipe = self._diagnosis, remedy.recipe
        # Under a wrong mean, weights change what is estimated.
        if "mean" in diagnosis.causes and (recipe.weights or recipe.trial_correlation):
            return False
        return not obstacle(diagnosis, recipe) and errors.would_hold(diagnosis, recipe)

    def _in_order(self, is_wanted: Callable[[Remedy], bool]) -> list[Remedy]:
        leading, *by_cause, further = (
            [remedy for remedy in found if is_wanted(remedy) and self._suits(remedy)]
            for found in (self._leading, *self._by_cause.values(), self._further)
        )
        firsts = [remedy for found in by_cause for remedy in found[:1]]
        rest = [remedy for found in by_cause for remedy in found[1:]]
        return list(
            dict.fromkeys([*leading[:2], *firsts, *further[:1], *leading[2:], *rest, *further])
        )

    @lazy
    def remedies(self) -> list[Remedy]:
        """Those that a line of Python can make, likeliest first."""
        return self._in_order(lambda remedy: True)

    @lazy
    def steps(self) -> list[Remedy]:
        """Those that could be the next step. A trial on rows that are apart would prove nothing."""
        return [] if self.causes and self.has_rows_apart else self._in_order(_changes_the_model)

    @property
    def has_rows_apart(self) -> bool:
        """Whether named outliers change an estimate. A row that only decides one is no outlier."""
        return bool(self._diagnosis.named) and estimates_of(self._diagnosis).are_rows_apart


def _changes_the_model(remedy: Remedy) -> bool:
    """Robust errors and leaving rows out do not, and `estimates()` has both already."""
    recipe = remedy.recipe
    if recipe.cov_type and recipe.changes_only("cov_type", "max_lag", "unweighted"):
        return False
    return not (recipe.dropped or recipe.piles or recipe.claims_no_shape or remedy.loses_a_slope)


def _gain_of_findings(diagnosis: Diagnosis) -> float:
    """In log-likelihood: what the terms, the spread and the season that were found are worth."""
    n, mean = diagnosis.plain.n_fit, diagnosis.findings["mean"]
    gain = n / 2 * math.log1p(mean.effect**2) if mean.flagged and mean.effect > 0 else 0.0
    if (spread := diagnosis.behind("variance").model.allowed.variance) is not None:
        variances = spread.sigma**2
        gain += n / 2 * float(np.log(variances.mean()) - np.log(variances).mean())
    dependence = diagnosis.findings["dependence"]
    if dependence.flagged and dependence.pattern is Pattern.SEASONAL:
        gain -= n / 2 * math.log1p(-min(dependence.effect**2, 0.99))
    return gain
