"""A proposal holds every change that suits a diagnosis, and says which could be the next step."""

import math
from collections.abc import Callable

import numpy as np

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.remedies.cost import is_quick
from residnorm._advice.remedies.reach import obstacle
from residnorm._base.arrays import lazy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Estimator, Recipe

# A new scale leads if it gains this share of the likelihood that the other findings would. On
# the sweep the share hardly matters, but at 1, Box and Cox's own wool data lose their log.
_SHARE_TO_LEAD = 0.5
# The usual robust errors take no account of a coefficient's own degrees of freedom. With this
# many, normal 95% limits cover 92%, and they fall quickly from there.
_LEAST_DF = 10


def causes_without_rows(diagnosis: Diagnosis) -> tuple[str, ...] | None:
    """The causes of the fit without the named outliers; None if unknown, or slow to find."""
    if not diagnosis.named or not is_quick(diagnosis, Recipe()):
        return None
    rest = estimates_of(diagnosis).rest
    return None if rest is None else rest.causes


class Proposal:
    """A proposal ranks changes: those that mend several causes, each cause's, and further ones."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, explanations = diagnosis, diagnosis.explanations
        #: The causes worth mending. Bad rows can pass for a curve or a skew, which is not.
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
        for explanation in explanations:
            if explanation.leads and not explanation.is_in_the_values:
                self._leading[:0] = explanation.remedies
            elif diagnosis.causes and not (explanation.leads or explanation.check):
                self._further += explanation.remedies

    def _propose(self) -> None:
        diagnosis, kind = self._diagnosis, self._diagnosis.fit.kind
        causes = sorted(
            self.causes, key=lambda c: (diagnosis.handles(c), c not in kind.first_to_mend)
        )
        self._by_cause = {cause: self._for_cause(cause) for cause in causes}
        # A missing intercept imitates every other fault.
        intercept = [remedy for remedy in self._by_cause.get("mean", []) if remedy.recipe.intercept]
        explained = diagnosis.shape_explanation
        if intercept and kind.can_change_family:
            self._leading, self._by_cause = intercept, {}
        elif explained and explained.is_in_the_values:
            self._leading = list(explained.remedies)
        elif self._could_be_scale:
            self._add_new_scales()
            self._further += (others := diagnosis.other_families())
            # No scale makes a few distinct values normal.
            if diagnosis.plain.is_discrete:
                self._leading[:0] = [r for r in others if r.recipe.estimator is not Estimator.GAMMA]

    def _for_cause(self, cause: str) -> list[Remedy]:
        own = [found for found in self._diagnosis.explanations if found.check == cause]
        remedies = [remedy for found in own for remedy in found.remedies]
        is_replaced = any(found.cause for found in own)
        return remedies if is_replaced else remedies + self._diagnosis.remedies_for(cause)

    @property
    def _could_be_scale(self) -> bool:
        """Whether a cause is one that the wrong scale for the response can produce."""
        diagnosis, causes = self._diagnosis, self.causes
        is_shape = "shape" in causes and not diagnosis.shape_explanation
        is_shape |= diagnosis.findings["dependence"].confounded_with == "shape"
        return is_shape or "mean" in causes or "variance" in causes

    def _add_new_scales(self) -> None:
        diagnosis, fit = self._diagnosis, self._diagnosis.fit
        # What subjects' own effects leave in the residuals only seems to suit a new scale.
        dependence = diagnosis.findings["dependence"]
        is_misleading = (
            fit.kind.has_subjects and dependence.flagged and not dependence.confounded_with
        )
        if not fit.kind.can_rescale or fit.claimed_scale is not None or is_misleading:
            return
        # A strong power would hide a typo, so the scale is chosen on the other rows.
        clean = estimates_of(diagnosis).rest if diagnosis.named else diagnosis
        gains = [] if clean is None else clean.new_scales()
        # Where no term would mend the mean, a new scale is the one thing that may.
        of_findings = 0.0 if self._by_cause.get("mean") == [] else _gain_of_findings(diagnosis)
        if gains and gains[0][0] > _SHARE_TO_LEAD * of_findings:
            self._leading += [remedy for _, remedy in gains]
        else:
            self._further += [remedy for _, remedy in gains]

    def _suits(self, remedy: Remedy) -> bool:
        diagnosis, recipe = self._diagnosis, remedy.recipe
        # Under a wrong mean, weights change what is estimated.
        if "mean" in diagnosis.causes and (recipe.weights or recipe.trial_correlation):
            return False
        return not obstacle(diagnosis, recipe) and _would_hold(diagnosis, recipe)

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
        """The changes that can be made to this fit, likeliest first."""
        return self._in_order(lambda remedy: True)

    @lazy
    def steps(self) -> list[Remedy]:
        """The changes that could be the next step. With rows apart, a trial proves nothing."""
        return [] if self.causes and self.has_rows_apart else self._in_order(_changes_the_model)

    @property
    def has_rows_apart(self) -> bool:
        """Whether named outliers change an estimate. A row that only decides one is no outlier."""
        return bool(self._diagnosis.named) and estimates_of(self._diagnosis).are_rows_apart


def _changes_the_model(remedy: Remedy) -> bool:
    """Whether it is a new model. `estimates()` has robust errors and the rows left out already."""
    recipe = remedy.recipe
    if recipe.cov_type and recipe.changes_only("cov_type", "max_lag", "unweighted"):
        return False
    return not (recipe.dropped or recipe.piles or recipe.claims_no_shape or remedy.loses_a_slope)


def _gain_of_findings(diagnosis: Diagnosis) -> float:
    """In log-likelihood: what the terms, the spread and the season that were found are worth."""
    n, mean = diagnosis.plain.n_fit, diagnosis.findings["mean"]
    gain = n / 2 * math.log1p(mean.effect**2) if mean.flagged and mean.effect > 0 else 0.0
    if (spread := diagnosis.behind("variance").model.allowed.spread) is not None:
        variances = spread.sigma**2
        gain += n / 2 * float(np.log(variances.mean()) - np.log(variances).mean())
    dependence = diagnosis.findings["dependence"]
    if dependence.flagged and 0 < dependence.season == dependence.lag:
        gain -= n / 2 * math.log1p(-min(dependence.effect**2, 0.99))
    return gain


def _would_hold(diagnosis: Diagnosis, recipe: Recipe) -> bool:
    """Whether its intervals would cover. Robust ones do not, on few rows or clusters."""
    if not recipe.cov_type or recipe.estimator is not Estimator.SAME:
        return True
    # HC3 makes up for high leverage by itself, unless one row alone fixes a coefficient.
    least = 0 if recipe.cov_type in ("HC1", "HC3") else _LEAST_DF
    estimates = estimates_of(diagnosis)
    df = estimates.robust.df[estimates.is_estimable]
    return bool(len(df) and (df >= least).all())
