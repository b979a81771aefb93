"""This module finds how often a fit's own intervals cover, or why that cannot be known.

Where the faults make a simple process for the errors, the intervals are tried on it. Otherwise,
and in large samples, the robust standard error stands in for the true one (Buja and others 2019).
"""

from dataclasses import dataclass, field

import numpy as np
import scipy

from residnorm._advice.estimates.estimates import (
    LAG_BIAS,
    Estimates,
    estimates_of,
)
from residnorm._advice.estimates.method import why_not_robust
from residnorm._advice.impact import prediction
from residnorm._advice.impact.confidence import Confidence
from residnorm._advice.impact.estimation import estimate
from residnorm._advice.impact.fitted_errors import FittedErrors
from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._diagnosis.diagnosis import Diagnosis

# The ratio does as well as a simulation with more rows, if they are independent or their robust
# error has this many degrees of freedom. With few clusters it can be over ten points too hopeful.
_MANY_ROWS, _MANY_DF = 2_000, 200
# Under serial correlation it needs more, for the robust error to see past a correlation of 0.99.
_MANY_SERIAL_ROWS = 100_000


@dataclass(frozen=True)
class Tails:
    """This holds each term's shares of misses, (below, above), and why any of them are NaN."""

    terms: list[str] = field(default_factory=lambda: ["all"])
    shares: Floats = field(default_factory=lambda: np.full((1, 2), np.nan))
    reason: str = ""

    @classmethod
    def of(cls, shares: dict[str, Floats]) -> "Tails":
        return cls(list(shares), np.array(list(shares.values())))

    @property
    def coverage(self) -> Floats:
        return np.asarray(1 - self.shares.sum(axis=1))


class Impact:
    """This is the coverage of one fit's confidence and prediction intervals."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis

    @property
    def estimates(self) -> Estimates:
        return estimates_of(self._diagnosis)

    @lazy
    def obstacle(self) -> str:
        """Why no interval can be judged; empty if some can."""
        diagnosis, fit = self._diagnosis, self._diagnosis.fit
        if fit.part:
            return "this is one part of a mixed model; see the report on the whole fit"
        if not fit.inference.claims_scale and diagnosis.estimated_weights is not None:
            return (
                "the weights were estimated from these rows, which the intervals do not allow for"
            )
        return fit.inference.why_not_judged

    @lazy
    def _has_process(self) -> bool:
        """Whether a `FittedErrors` can hold the faults that were found."""
        diagnosis, fit = self._diagnosis, self._diagnosis.fit
        if "mean" in diagnosis.causes or diagnosis.model.allowed.terms or fit.kind.has_subjects:
            return False
        if diagnosis.errors_if_right is not None:
            return self._model_holds and fit.inference.is_robust
        model, found = diagnosis.model, diagnosis.model.allowed.dependence
        if not diagnosis.fitted.errors.is_linear or (model.allowed.names and model.is_exhausted):
            return False
        return not (found and (found.slopes or (found.serial and found.serial.time.is_shared)))

    @property
    def _model_holds(self) -> bool:
        """Whether the variances that a generalized or mixed model assumes can be trusted."""
        # Without a distribution, as with class weights, nothing could check them.
        return self._diagnosis.fit.has_distribution and {*self._diagnosis.causes} <= {"shape"}

    @lazy
    def _process(self) -> FittedErrors:
        return estimate(self._diagnosis)

    @property
    def _is_large(self) -> bool:
        is_serial = self._diagnosis.model.allowed.serial is not None
        if self._diagnosis.plain.n_fit <= (_MANY_SERIAL_ROWS if is_serial else _MANY_ROWS):
            return False
        return self._process.is_independent or bool(
            np.mean(self.estimates.robust.df >= _MANY_DF) > 0.5
        )

    def _confidence_obstacle(self) -> str:
        fit = self._diagnosis.fit
        if reason := self.estimates.obstacle:
            return reason
        if not fit.has_linear_predictor or not self._model_holds:
            reason = why_not_robust(fit)
        if self.estimates.is_biased_by_lags:
            return LAG_BIAS
        return reason

    def confidence(self, level: float, places: Ints | None = None) -> Tails:
        """For these places among the estimates' terms, or for all."""
        estimates = self.estimates
        is_linear = self._diagnosis.fit.has_linear_predictor
        places = np.arange(len(estimates.places) if is_linear else 0) if places is None else places
        names = estimates.terms
        terms = [names[place] for place in places] or ["all"]
        shares = np.full((len(terms), 2), np.nan)
        if reason := self.obstacle or self._confidence_obstacle():
            return Tails(terms, shares, reason)
        is_known = estimates.is_estimable[places] & np.isfinite(estimates.printed.values[places])
        inference = self._diagnosis.fit.inference
        if inference.is_robust or not self._model_holds:
            is_known &= ~np.isin(places, self._unjudged())
        if is_known.any():
            can_repeat = inference.cov_type == "nonrobust" or inference.is_robust
            is_tried = self._has_process and can_repeat and not self._is_large
            method = self._on_process if is_tried else self._by_ratio
            shares[is_known] = method(places[is_known], level)
        if len(lacking := places[np.isnan(shares[:, 0])]):
            reason = "the fit prints no standard error; refit it with another optimizer or cov_type"
            if np.isnan(estimates.robust.values[lacking[0]]):
                reason = f"{names[lacking[0]]} has no robust interval; see estimates()"
        return Tails(terms, shares, reason)

    def _unjudged(self) -> list[int]:
        """The terms whose coverage turns on the unknown errors of one cluster or row.

        A full set of dummies shares one process, unless robust errors look at each alone.
        """
        inference, method = self._diagnosis.fit.inference, self.estimates.method
        if method is None or not (method.clusters or inference.is_robust):
            return []
        rests_on = self.estimates.rests_on
        return [
            place for place in rests_on if inference.clusters or not rests_on[place].is_own_effect
        ]

    def _on_process(self, places: Ints, level: float) -> Floats:
        return Confidence(self._diagnosis, self._process).tails(
            self.estimates.places[places], level
        )

    def _by_ratio(self, places: Ints, level: float) -> Floats:
        """From the printed half-width over the estimate's true standard error."""
        estimates, fit = self.estimates, self._diagnosis.fit
        printed = estimates.printed
        if self._model_holds and (if_right := self._diagnosis.errors_if_right) is not None:
            errors, df = (values[estimates.places] for values in if_right)
        else:
            # The printed error varies too, and a robust one varies as ours does.
            errors = estimates.robust.values
            df = np.full(len(errors), self._diagnosis.df_of_scale)
            if self._model_holds and fit.inference.cov_type == "nonrobust":
                # With no fault but the shape, a robust error would only add its own noise.
                errors = printed.values
            elif fit.inference.is_robust:
                sizes = [factor.size for factor in fit.inference.clusters]
                if fit.inference.periods is not None and fit.inference.series is None:
                    sizes.append(int(fit.inference.periods.max()) + 1)
                df = np.minimum(estimates.robust.df, min(sizes, default=np.inf) - 1)
        tail = scipy.special.stdtr(df, -printed.half_widths(level) / errors)[places]
        return np.column_stack([tail, tail])

    def _prediction_obstacle(self, level: float) -> str:
        fit, n = self._diagnosis.fit, self._diagnosis.fitted.projection.n
        if not fit.kind.has_prediction_intervals:
            return "this kind of fit prints none"
        if fit.inference.cov_type == "fixed scale":
            return "the fit takes its scale as known"
        if round(n * (1 - level), 9) < 1:
            return f"{n:,} rows cannot show a miss that should come once in {1 / (1 - level):,.0f}"
        return ""

    def prediction(self, level: float) -> Tails:
        diagnosis = self._diagnosis
        by_spread, causes = "variance" in diagnosis.causes, diagnosis.causes
        if reason := self.obstacle or self._prediction_obstacle(level):
            terms = ["all", "least spread", "most spread"][: 3 if by_spread else 1]
            return Tails(terms, np.full((len(terms), 2), np.nan), reason)
        spread = diagnosis.model.allowed.spread if by_spread else None
        sigma = None if spread is None else spread.sigma
        if diagnosis.fit.inference.claims_scale:
            errors = diagnosis.fit.observations.whitened()
            return Tails.of(prediction.counted_tails(errors, np.inf, level, sigma))
        if not self._has_process:
            return Tails.of(prediction.left_out_tails(diagnosis.fitted, level, sigma))
        # The shape check does not see the clusters' effects, which a new row has too.
        rejected = diagnosis.verdict.pvalue <= diagnosis.settings.alpha
        is_normal = "shape" not in causes and not (self._process.effects and rejected)
        is_handled = bool(diagnosis.handled) and set(causes) <= {*diagnosis.handled, "shape"}
        # No covariance is right about the effects of small units, or of its own clusters.
        plain = diagnosis.plain
        if is_handled:
            is_handled = not (plain.units or any(map(plain.absorbs, plain.fit.inference.clusters)))
        return Tails.of(
            prediction.tails(plain, self._process, level, is_normal, is_handled, by_spread)
        )
