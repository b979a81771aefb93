"""All the candidates for a diagnosis, and the likeliest among them."""

import math
from collections.abc import Callable

import numpy as np

from residnorm._advice.impact.handled import handled
from residnorm._advice.remedies.candidates import forecasts, generalized, series, shape, transforms
from residnorm._advice.remedies.candidates.dependence import for_dependence
from residnorm._advice.remedies.candidates.mean import for_mean, random_slopes
from residnorm._advice.remedies.candidates.variance import (
    for_variance,
    robust_errors,
    separate_variances,
)
from residnorm._advice.remedies.reach import LEAST_SQUARES, is_within_reach
from residnorm._advice.remedies.recipe import Recipe, Remedy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._fit import kinds
from residnorm._fit.kinds import Kind

_Finders = dict[str, Callable[[Diagnosis], list[Remedy]]]
_FOR_LEAST_SQUARES: _Finders = {
    "mean": for_mean,
    "variance": for_variance,
    "dependence": for_dependence,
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
        "variance": robust_errors,
        "dependence": generalized.for_dependence,
        "dispersion": generalized.for_dispersion,
        "zeros": generalized.for_zeros,
        "shape": generalized.for_shape,
    },
    kinds.FORECAST: {
        "mean": forecasts.for_mean,
        "variance": forecasts.for_variance,
        "dispersion": forecasts.for_dispersion,
    },
    kinds.MIXED: {
        "mean": for_mean,
        "variance": random_slopes,
        "dependence": random_slopes,
        "shape": shape.without_outliers,
    },
    kinds.MIXED_ERRORS: {},
    kinds.MIXED_EFFECTS: {},
    kinds.GROUPS: {"variance": separate_variances},
}


class Proposal:
    """`leading` would mend several causes at once; `by_cause` has the likeliest of each first."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        causes, mean = diagnosis.causes, diagnosis.findings["mean"]
        self._diagnosis, self.kind = diagnosis, diagnosis.fit.kind
        self.leading: list[Remedy] = []
        self.by_cause: dict[str, list[Remedy]] = {}
        self.others: list[Remedy] = []
        if mean.flagged and mean.pattern is Pattern.INTERCEPT and self.kind in LEAST_SQUARES:
            self.leading = for_mean(diagnosis)
        elif causes and diagnosis.piles and self.kind in LEAST_SQUARES:
            self.leading = shape.for_piles(diagnosis)
        elif causes:
            finders = FINDERS[self.kind]
            self.by_cause = {c: finders[c](diagnosis) for c in causes if c in finders}
            if diagnosis.rounded:
                self.by_cause["shape"] = shape.for_shape(diagnosis)
            open_causes = set(causes) - {
                "dependence",
                "dispersion",
                "shape" if diagnosis.rounded else "",
            }
            has_claim = diagnosis.fit.claimed_scale is not None
            if open_causes and self.kind.can_rescale and not (has_claim or diagnosis.piles):
                self._add_new_scales(diagnosis)
        if diagnosis.estimated_weights is not None:
            recipe = Recipe(unweighted=True, cov_type="HC3")
            self.leading.insert(0, Remedy("robust standard errors in place of the weights", recipe))
        self.leading, self.others = self._possible(self.leading), self._possible(self.others)
        self.by_cause = {cause: self._possible(found) for cause, found in self.by_cause.items()}

    def _possible(self, remedies: list[Remedy]) -> list[Remedy]:
        return [r for r in remedies if is_within_reach(self._diagnosis.fit, r.recipe)]

    def _add_new_scales(self, diagnosis: Diagnosis) -> None:
        gains = transforms.with_gains(diagnosis)
        rival = _gain_of_allowances(diagnosis)
        is_likely = bool(gains) and gains[0][0] + 4 > 0.6 * rival
        # Slopes that differ between groups leave residuals that a new scale only seems to suit.
        is_likely &= not (self.kind is kinds.MIXED and self.by_cause.get("dependence"))
        (self.leading if is_likely else self.others).extend(remedy for _, remedy in gains)
        families = shape.families(diagnosis) if self.kind in LEAST_SQUARES else []
        if diagnosis.plain.is_discrete:
            self.leading[:0] = families
        else:
            self.others += families

    @property
    def remedies(self) -> list[Remedy]:
        """Likeliest first."""
        firsts = [remedy for found in self.by_cause.values() for remedy in found[:1]]
        rest = [remedy for found in self.by_cause.values() for remedy in found[1:]]
        ordered = [*self.leading[:2], *firsts, *self.leading[2:], *rest, *self.others]
        return list(dict.fromkeys(ordered))

    @property
    def advised(self) -> list[list[Remedy]]:
        """At most two options to name, each of remedies to make together."""
        mended = handled(self._diagnosis)
        left = {c: found for c, found in self.by_cause.items() if found and c not in mended}
        # The shape often follows from the other causes, and so waits for them.
        if len(left) > 1:
            left.pop("shape", None)
        # Where no term would mend the mean, a new scale may.
        leading = self.leading or (self.others if self.by_cause.get("mean") == [] else [])
        lists, options = list(left.values()), [[remedy] for remedy in leading[:1]]
        if len(lists) == 1:
            options += [[remedy] for remedy in lists[0]]
        elif lists:
            first, second = lists[0][0], lists[1][0]
            if first.then(second) or second.then(first):
                options.append([first, second])
            else:
                options += [[remedy] for remedy in dict.fromkeys([first, second])]
        return options[:2] or [[remedy] for remedy in self.remedies[:1]]


def _gain_of_allowances(diagnosis: Diagnosis) -> float:
    """In log-likelihood: what the terms, the spread and the outlying rows found are worth."""
    n, mean = diagnosis.plain.n_fit, diagnosis.findings["mean"]
    gain = n / 2 * math.log1p(mean.effect**2) if mean.flagged and mean.effect > 0 else 0.0
    if (spread := diagnosis.behind("variance").model.allowed.variance) is not None:
        variances = spread.sigma**2
        gain += n / 2 * float(np.log(variances.mean()) - np.log(variances).mean())
    if diagnosis.outlying and diagnosis.causes == ("shape",):
        squares = np.sort(diagnosis.plain.residuals**2)
        rest = squares[: -len(diagnosis.outlying.labels)].mean()
        gain += n / 2 * math.log(squares.mean() / max(rest, 1e-300))
    # Terms alone leave the coefficients on their own scale, so a new one must do as well.
    return gain / 0.6 if diagnosis.causes == ("mean",) else gain
