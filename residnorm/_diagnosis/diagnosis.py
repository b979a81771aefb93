"""A diagnosis holds all that is found about one fit. Each finding is computed on first use."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from residnorm._base.arrays import Ints, lazy
from residnorm._core.design.residuals import Residuals
from residnorm._core.nulls.band import Band, simultaneous_band
from residnorm._diagnosis import plain_names, scores
from residnorm._diagnosis.allowances import Spread
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.dependence import correlation as dependence
from residnorm._diagnosis.dependence.lag_bias import at_lag
from residnorm._diagnosis.dispersion import claimed_scale
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding, Pattern
from residnorm._diagnosis.left_out import LeftOut, left_out_column
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.modes import Modes, modes_of_residuals
from residnorm._diagnosis.rows.named import Outliers, Rows, deciding_rows, with_one_variance
from residnorm._diagnosis.search import search
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit import ordering
from residnorm._fit.checks import CHECKS, IN_EVERY_REPORT
from residnorm._fit.design import Design, with_regressors
from residnorm._fit.fit import Fit
from residnorm._fit.regressors import Factor
from residnorm._fit.writer import Writer
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.piles import Pile, piles
from residnorm._verdict.rounding.entry import Rounding
from residnorm._verdict.untested import NoVerdict, Untested
from residnorm._verdict.verdict import BatteryVerdict, Verdict

# A finding this strong is no close call: such a mean ranks first among the causes.
_DECISIVE_PVALUE = 0.001
# The order of the rows may mean nothing, so only a clear and sizeable correlation earns a note.
_HINT_BELOW = 0.005
_LEAST_HINTED_CORRELATION = 0.2
# Rows that rise or fall this often are sorted by the response, which alone makes neighbours alike.
_SORTED_SHARE = 0.9
# Below this step, in standard deviations, rounding moves no statistic.
_LEAST_COARSENESS_BLAMED = 0.01
# Of the sum of squares: just over half, since the two rows of a pair hold half each.
_DOMINANT_SHARE = 0.55


class Diagnosis:
    """A diagnosis runs the checks on one fit, and keeps what they find.

    `verdict` replaces the battery's, for a design that has a test of its own.
    """

    #: Those of a mixed model, by name.
    parts: Mapping[str, "Diagnosis"] = MappingProxyType({})

    def __init__(
        self,
        fit: Fit,
        residuals: Residuals,
        settings: Settings,
        rounding: Rounding | None = None,
        verdict: Verdict | None = None,
    ) -> None:
        self._given, self._residuals, self.settings = fit, residuals, settings
        self.fitted, self.rounding = Fitted(fit.observations, residuals), rounding
        if reason := fit.unchecked.get("shape"):
            self.fitted = Untested(fit.observations, residuals, reason)
            verdict = NoVerdict(reason, len(self.fitted.residuals), settings)
        self._own_verdict = verdict
        # The null of a generalized model refits every draw, and its causes seldom need it.
        if verdict is None and not fit.kind.has_family and self.battery.obstacle:
            raise not_testable(self.fitted.subject, self.battery.obstacle)

    @property
    def verdict(self) -> Verdict:
        return self._own_verdict or self.battery

    @lazy
    def battery(self) -> BatteryVerdict:
        """The battery on the residuals as they are."""
        fitted = self.fitted
        if reason := self._given.unchecked.get("shape"):
            raise not_testable(f"The shape of the residuals of {fitted.subject}", reason)
        tie_width = None if self.rounding is None else self.rounding.tie_width
        return BatteryVerdict(
            fitted.residuals,
            fitted.noise,
            fitted.errors,
            self.settings,
            fitted.approximate,
            tie_width,
        )

    @lazy
    def band(self) -> Band:
        if not self._given.has_distribution:
            raise not_testable("The Q-Q plot", self._given.unchecked["shape"])
        return simultaneous_band(self.fitted.errors, self.settings.alpha, self.settings)

    @lazy
    def design(self) -> Design:
        """Another response on it gets the checks too."""
        return with_regressors(self.fitted.design, self._given.regressors)

    @lazy
    def _discovered(self) -> tuple[Fit, str]:
        return ordering.discover(self._given)

    @property
    def fit(self) -> Fit:
        """With the times and clusters that it implies."""
        return self._discovered[0]

    @lazy
    def writers(self) -> tuple[Writer, ...]:
        """The ways to repeat the user's call with a change, best first."""
        return tuple(self.fit.origin.writers(self.fit, self.settings))

    def __getstate__(self) -> dict[str, object]:
        # A saved report loses the user's objects, and must still give the same advice.
        writers = self.writers
        return {**vars(self), "writers": writers, "left_out": self.left_out}

    @property
    def given_clusters(self) -> Factor | None:
        """Those of `cluster=`, as opposed to any that the fit implies."""
        return self._given.clusters

    @lazy
    def plain(self) -> Model:
        """The fit as the user made it."""
        return Model(self.fit, self._residuals)

    @lazy
    def _searched(self) -> tuple[dict[str, Finding], Model]:
        findings, model = search(self.plain, self.settings.alpha)
        return self._with_reason_for_no_order(findings), model

    def _with_reason_for_no_order(self, findings: dict[str, Finding]) -> dict[str, Finding]:
        if not (reason := self._discovered[1]) or findings["dependence"].tested:
            return findings
        return findings | {"dependence": replace(findings["dependence"], reason=reason)}

    @property
    def searched(self) -> dict[str, Finding]:
        """The findings that are known before the shape is tested."""
        return self._searched[0]

    @property
    def _has_linear_rows(self) -> bool:
        """Whether a claim about some rows can be checked by a linear refit."""
        return self.fit.kind.has_own_rows and not self.fit.kind.has_family

    @lazy
    def estimated_weights(self) -> Spread | None:
        return shape.estimated_weights(self.plain) if self._has_linear_rows else None

    @lazy
    def model(self) -> Model:
        """The fit, allowing for the flagged mean, variance and dependence."""
        model = self._searched[1]
        if model.allowed.variance is None and self.estimated_weights is not None:
            return model.allowing(variance=self.estimated_weights)
        return model

    @lazy
    def shape_model(self) -> Model:
        """`model`, unless its lags would hide a gross outlier among the first rows."""
        if _loses_dominant_row(self.model, self.plain):
            return self.model.allowing(dependence=None)
        return self.model

    @lazy
    def _shape(self) -> Finding:
        return self.shape_under(self.shape_model)

    def shape_under(self, model: Model) -> Finding:
        alpha = self.settings.alpha
        if not model.allowed.names:
            return shape.finding_of(self.verdict, self.fitted.residuals, alpha, model)
        if model.is_exhausted:
            return Finding(check="shape", reason=NOTHING_LEFT, allows_for=model.allowed.names)
        verdict = shape.verdict_on(model, self.settings)
        return shape.finding_of(verdict, verdict.residuals, alpha, model)

    @lazy
    def shapes(self) -> tuple[Finding, ...]:
        """The finding on the shape, or one for each part."""
        return (self._shape,)

    def behind(self, check: str) -> "Diagnosis":
        """The diagnosis whose residuals this check judged: for a mixed model, a part's."""
        if self.fit.part and not self.fit.has_distribution:
            raise not_testable("This part", self.verdict.obstacle)
        return self

    def _further(self) -> list[Finding]:
        """The checks that only some fits have. Each is flagged at its own alpha."""
        if self.fit.claimed_scale is not None:
            return [claimed_scale.check(self.model, self._searched[0], self.settings.alpha)]
        return []

    @lazy
    def findings(self) -> dict[str, Finding]:
        found = self._searched[0] | {f.check: f for f in (*self._further(), self._shape)}
        return {name: found[name] for name in CHECKS if name in found}

    @property
    def causes(self) -> tuple[str, ...]:
        """A clearly wrong mean biases everything, and the shape matters least."""
        flagged = [finding for finding in self.findings.values() if finding.flagged]
        flagged.sort(
            key=lambda f: (
                f.check != "mean" or f.pvalue > _DECISIVE_PVALUE,
                f.check == "shape",
                f.pvalue,
            )
        )
        return tuple(finding.check for finding in flagged)

    @lazy
    def piles(self) -> tuple[Pile, ...]:
        observations = self.fit.observations
        return piles(observations.as_recorded) if observations.is_recorded else ()

    @lazy
    def rounded(self) -> plain_names.Rounded | None:
        """Rounding, if allowing for it removes the rejection."""
        rounding = self.rounding
        if rounding is None or rounding.unit is None or rounding.undone or self.piles:
            return None
        if not self._shape.flagged or rounding.coarseness < _LEAST_COARSENESS_BLAMED:
            return None
        # Noise can tip a close call by chance; a grid too fine to distort gets no credit for it.
        if not rounding.distorts and self._shape.pvalue >= _DECISIVE_PVALUE:
            return None
        return plain_names.blamed_rounding(self.model, rounding.unit, self.settings)

    @lazy
    def coefficients(self) -> CoefficientWeights:
        return CoefficientWeights(self.plain)

    @lazy
    def _outliers(self) -> Outliers | None:
        """None where the residuals have no null distribution, and so no outliers."""
        fit, fitted, alpha = self.fit, self.fitted, self.settings.alpha
        if fit.kind.has_family:
            known = np.flatnonzero(fitted.projection.tested)[fitted.outliers(alpha)[0]]
            return Outliers(self.plain, alpha, known)
        if isinstance(fitted, Untested):
            return None
        is_linear = fitted.errors.is_linear
        return Outliers(
            self.plain if is_linear else with_one_variance(fit, fit.observations), alpha
        )

    @lazy
    def named(self) -> Rows:
        """The outliers that the report names. They change no cause."""
        # Whitening for correlation spreads a bad row over its neighbours.
        is_mixed_up = not self.fit.kind.has_own_rows or self.fit.observations.whiten is not None
        if self._outliers is None or is_mixed_up:
            return Rows.none()
        return self._outliers.named(self.model.allowed)

    @lazy
    def found(self) -> Rows:
        """The outliers that the search finds, where its null is the fit's own; else those named."""
        is_own = self.fitted.errors.is_linear and not self.fit.kind.has_family
        return self._outliers.found if self._outliers and is_own else self.named

    @lazy
    def deciding(self) -> dict[int, int]:
        """For the place of each slope that one row fixes alone, that row's."""
        fit, projection = self.fit, self.fitted.projection
        has_slopes = fit.kind.has_coefficients and fit.regressors.names and not fit.part
        if not has_slopes or fit.observations.whiten or projection.n == projection.n_rows:
            return {}
        return deciding_rows(self.plain, self.coefficients)

    @property
    def named_positions(self) -> Ints:
        """Of all the rows that the report names: the outliers, and any that decide a slope."""
        rows = [*self.named.positions.tolist(), *self.deciding.values()]
        return np.array(list(dict.fromkeys(rows)), np.intp)

    @lazy
    def modes(self) -> Modes | None:
        """Two or more, if that is what is wrong with the shape."""
        is_open = self._shape.flagged and not (
            self.piles or self.parts or self.rounded or self.named
        )
        return modes_of_residuals(self.shape_model) if is_open else None

    @lazy
    def left_out(self) -> LeftOut | None:
        """A grouping column outside the formula that holds much of the residual variance."""
        return left_out_column(self.plain)

    @lazy
    def drift(self) -> plain_names.Drift | None:
        """In a regression on one series, if that is all there is to its serial correlation."""
        fit, finding = self.fit, self.findings["dependence"]
        is_series = fit.time is not None and fit.time.units is None and fit.predictions is None
        if not (is_series and finding.flagged and finding.pattern is Pattern.SERIAL):
            return None
        assert fit.time is not None
        model = self.model.allowing(variance=None, dependence=None)
        return plain_names.drift(model, fit.time) if model.is_untransformed else None

    @lazy
    def row_order_correlation(self) -> float | None:
        """With no known order, a clear correlation of neighbouring rows: a hint, never a cause."""
        fit = self.fit
        has_no_order = fit.kind.has_own_rows and fit.time is None
        if not has_no_order or "dependence" in fit.unchecked or self.plain.is_exhausted:
            return None
        response = fit.observations.response
        before, after = response[:-1], response[1:]
        if max(np.mean(after >= before), np.mean(after <= before)) > _SORTED_SHARE:
            return None
        # A curve makes neighbours alike too, where the rows are sorted by its variable.
        model, order = self.model.allowing(variance=None), ordering.in_row_order(fit)
        # The fit biases a correlation by rank / df at most, so most fits need no test.
        earlier = at_lag(model.scores, order, 1)
        raw = float(earlier @ model.scores) / max(scores.sum_of_squares(earlier), 1e-300)
        if raw + model.rank / model.projection.df_resid < _LEAST_HINTED_CORRELATION / 2:
            return None
        tests = dependence.serial_tests(model, order, most_lags=1)
        finding, pvalue = scores.strongest(tests)
        if finding is None or pvalue > _HINT_BELOW or finding.effect < _LEAST_HINTED_CORRELATION:
            return None
        return finding.effect


def untested(fit: Fit, settings: Settings, reason: str) -> Diagnosis:
    """The diagnosis of a fit that no check can judge, for this reason."""
    observations, one = replace(fit.observations, notes=()), np.ones(1)
    projection = observations.projection
    values = projection.keep_tested(projection.project(observations.whitened()[None]))
    fit = replace(fit, observations=observations, unchecked=dict.fromkeys(IN_EVERY_REPORT, reason))
    return Diagnosis(fit, Residuals(values, one, one, one, one > 0), settings)


def _loses_dominant_row(model: Model, plain: Model) -> bool:
    """Whether a row that holds most of the plain sum of squares is not among the model's."""
    squares = plain.residuals**2
    is_dominant = squares.max() > _DOMINANT_SHARE * squares.sum()
    return bool(is_dominant and squares.argmax() not in np.arange(model.n_fit)[model.rows])
