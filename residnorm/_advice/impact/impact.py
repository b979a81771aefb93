"""The coverage of one fit's intervals, or why it cannot be known."""

from dataclasses import dataclass, field

import numpy as np

from residnorm._advice.estimates.estimates import Estimates, estimates_of
from residnorm._advice.impact import prediction
from residnorm._advice.impact.confidence import Confidence, has_known_scale
from residnorm._advice.impact.estimation import estimate
from residnorm._advice.impact.handled import ROBUST, handled
from residnorm._advice.impact.process import Process
from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._diagnosis.diagnosis import Diagnosis

_UNKNOWN = np.full(2, np.nan)

_DOUBTFUL = 0.005


@dataclass(frozen=True)
class Tails:
    """For each term, the shares (below, above); and why any of them are NaN."""

    terms: list[str] = field(default_factory=lambda: ["all"])
    shares: Floats = field(default_factory=lambda: _UNKNOWN[None])
    reason: str = ""

    @property
    def coverage(self) -> Floats:
        return np.asarray(1 - self.shares.sum(axis=1))


class Impact:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis
        # The report's cost and its next step read the same simulation.
        self._known: dict[tuple[float, bytes], Tails] = {}

    @property
    def estimates(self) -> Estimates:
        return estimates_of(self._diagnosis)

    @lazy
    def obstacle(self) -> str:
        """Why no interval can be judged; empty if some can."""
        diagnosis = self._diagnosis
        observations = diagnosis.fit.observations
        if diagnosis.fit.inference.claims_scale:
            return ""
        if diagnosis.fit.part:
            return "this is one part of a mixed model, with no intervals of its own"
        if "mean" in diagnosis.causes and not self.overlooks_the_mean:
            return "the mean is wrong, so the estimates are biased by an unknown amount"
        if diagnosis.fit.random is not None:
            return "a mixed model's intervals rest on its estimated variances"
        is_linear = observations.is_recorded and observations.errors.is_linear
        if not is_linear and diagnosis.fit.generalized is None:
            return "the residuals are not those of the recorded values"
        if diagnosis.estimated_weights is not None:
            return "the weights were estimated from these rows, which makes the intervals too short"
        if diagnosis.model.allowed.names and diagnosis.model.is_exhausted:
            return "too little is left of the residuals after the findings"
        return ""

    @property
    def overlooks_the_mean(self) -> bool:
        """A slight, doubtful flaw in the mean should not hide the cost of a plainer fault."""
        causes = self._diagnosis.causes
        if self._diagnosis.fit.inference.claims_scale or "mean" not in causes[1:]:
            return False
        return self._diagnosis.findings["mean"].pvalue > _DOUBTFUL

    @lazy
    def _process(self) -> Process:
        diagnosis = self._diagnosis
        if has_known_scale(diagnosis.fit) and not diagnosis.causes:
            return Process(np.ones(diagnosis.plain.n_fit))
        return estimate(diagnosis)

    @lazy
    def _confidence(self) -> Confidence:
        diagnosis = self._diagnosis
        is_handled = "dependence" not in diagnosis.causes or "dependence" in handled(diagnosis)
        return Confidence(diagnosis.plain, self._process, is_handled)

    @lazy
    def coefficients(self) -> Ints:
        """The places of those that are printed: absorbed effects leave no intercept."""
        regressors = self._diagnosis.fit.regressors
        places = np.arange(len(regressors.names or ()))
        if not regressors.absorbed or not len(places):
            return places
        return np.asarray(places[np.ptp(regressors.columns, axis=1) > 0])

    @lazy
    def has_coefficients(self) -> bool:
        """Forecasts and tables of effects print no confidence intervals."""
        fit = self._diagnosis.fit
        return fit.kind.has_coefficients and (
            fit.regressors.names is None or len(self.coefficients) > 0
        )

    def _confidence_obstacle(self) -> str:
        fit, causes = self._diagnosis.fit, self._diagnosis.causes
        inference = fit.inference
        if not self.has_coefficients:
            return "there are no coefficients" + " but the effects" * bool(fit.regressors.absorbed)
        if fit.predictions is not None:
            return "the model's parameters are not least-squares coefficients"
        if fit.regressors.names is None:
            return "this design does not know its regressors"
        if fit.generalized is None and inference.unknown:
            return inference.unknown
        if causes and fit.generalized and getattr(fit.generalized.family, "is_inflated", False):
            return "they depend on the model of the extra zeros too"
        if inference.cov_type not in ("nonrobust", *ROBUST) and not has_known_scale(fit):
            return f"its cov_type, {inference.cov_type!r}, is not one that residnorm knows"
        if inference.has_lagged_response and "dependence" in causes:
            return "with correlated errors, the lags of the response bias the coefficients"
        if any(factor.size < 2 for factor in inference.clusters):
            return "all rows are in one cluster"
        return ""

    def confidence(self, level: float, places: Ints | None = None) -> Tails:
        """For some of `coefficients`, or all."""
        places = self.coefficients if places is None else places
        if (key := (level, places.tobytes())) not in self._known:
            self._known[key] = self._confidence_tails(level, places)
        return self._known[key]

    def _confidence_tails(self, level: float, places: Ints) -> Tails:
        names = self._diagnosis.fit.regressors.names or ()
        terms = [names[place] for place in places] or ["all"]
        shares = np.full((len(terms), 2), np.nan)
        if reason := self.obstacle or self._confidence_obstacle():
            return Tails(terms, shares, reason)
        estimable = self._confidence.influence.is_estimable[places]
        shares[estimable] = self._confidence.tails(places[estimable], level)
        if not estimable.all():
            reason = "the regressors are collinear, so some coefficients have no true value"
        elif np.isnan(shares).any():
            reason = "the fit has no standard error for some coefficients"
        return Tails(terms, shares, reason)

    def _prediction_obstacle(self) -> str:
        fit = self._diagnosis.fit
        if not fit.kind.has_prediction_intervals:
            return "a generalized linear model prints none"
        return "the fit takes its scale as known" if fit.inference.cov_type == "fixed scale" else ""

    def prediction(self, level: float) -> Tails:
        diagnosis = self._diagnosis
        by_spread, causes = "variance" in diagnosis.causes, diagnosis.causes
        if diagnosis.fit.inference.claims_scale:
            spread = diagnosis.model.allowed.variance if by_spread else None
            errors = diagnosis.fit.observations.whitened()
            found = prediction.claimed_tails(
                errors, level, None if spread is None else spread.sigma
            )
            return Tails(list(found), np.array(list(found.values())))
        if reason := self.obstacle or self._prediction_obstacle():
            terms = ["all", "least spread", "most spread"][: 3 if by_spread else 1]
            return Tails(terms, np.full((len(terms), 2), np.nan), reason)
        # The shape check does not see the clusters' effects, which a new row has too.
        rejected = diagnosis.verdict.pvalue <= diagnosis.settings.alpha
        is_normal = "shape" not in causes and not (self._process.effects and rejected)
        is_handled = bool(handled(diagnosis)) and set(causes) <= {*handled(diagnosis), "shape"}
        # No covariance is right about the effects of small units, or of its own clusters.
        plain = diagnosis.plain
        if is_handled:
            is_handled = not (plain.units or any(map(plain.absorbs, plain.fit.inference.clusters)))
        found = prediction.tails(plain, self._process, level, is_normal, is_handled, by_spread)
        return Tails(list(found), np.array(list(found.values())))
