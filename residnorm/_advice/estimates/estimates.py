"""This module sets each estimate, as the fit prints it, beside what the faults make of it."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy

from residnorm._advice.estimates.inflation import variance_inflation
from residnorm._advice.estimates.method import Method, method_for, why_no_coefficients
from residnorm._advice.estimates.robust import StandardErrors, robust_errors
from residnorm._advice.estimates.sandwiches import ROUNDING_SHARE
from residnorm._advice.estimates.skewed_mean import SkewedMean
from residnorm._advice.estimates.with_terms import shifts, weighted_sums
from residnorm._advice.remedies.running import RefitError, Runner
from residnorm._base.arrays import Floats, Ints, Mask, lazy, pair_codes, row_dots
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._fit.fit import Fit
from residnorm._fit.lags import lags_of_response
from residnorm._fit.nesting import are_same, is_nested
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import NoRefitError
from residnorm._fit.regressors import Factor, Variable

#: A robust interval over this many times as wide counts as a change, and so does an estimate that
#: moves by this share of its size. Both are conventions of what a reader would notice.
WIDER, MOVED = 1.5, 0.1
# A factor with this many levels is a set of units or periods, whose dummies few people read.
_UNITS_FROM = 10
LAG_BIAS = "with correlated errors, the lags of the response bias the coefficients"


@dataclass(frozen=True)
class Lone:
    """This is the one cluster, or row, on which a coefficient rests."""

    #: The clusters; None for a row.
    factor: Factor | None
    label: object
    #: The regressor is the intercept or one of a full set of the clusters' own dummies.
    is_own_effect: bool


def estimates_of(diagnosis: Diagnosis) -> "Estimates":
    """A diagnosis's estimates, which are kept on it as its own lazy values are."""
    known: Estimates = vars(diagnosis).setdefault("_estimates", Estimates(diagnosis))
    return known


class Estimates:
    """These are a fit's coefficients. Every array has an entry for each of `terms`."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis

    @lazy
    def method(self) -> Method | None:
        """How the robust intervals are made; None if there are none."""
        return method_for(self.diagnosis)

    @lazy
    def is_biased_by_lags(self) -> bool:
        """Whether correlated errors bias the estimates, as they do with lags of the response."""
        fit = self.diagnosis.fit
        if fit.time is None or not self.diagnosis.searched["dependence"].flagged:
            return False
        return fit.inference.has_lagged_response or bool(lags_of_response(fit))

    @lazy
    def _names(self) -> tuple[str, ...]:
        fit = self.diagnosis.fit
        return () if why_no_coefficients(fit) else fit.regressors.names or fit.inference.names

    @lazy
    def places(self) -> Ints:
        """Where the terms are among the regressors. Absorbed effects leave no intercept."""
        fit, places = self.diagnosis.fit, np.arange(len(self._names))
        if fit.regressors.absorbed and len(places):
            is_printed = fit.inference.estimates is not None
            return np.asarray(places[is_printed | (np.ptp(fit.regressors.columns, axis=1) > 0)])
        return places

    @property
    def obstacle(self) -> str:
        """Why there are no terms; empty if there are some."""
        if len(self.places):
            return ""
        return (
            why_no_coefficients(self.diagnosis.fit) or "there are no coefficients but the effects"
        )

    @property
    def terms(self) -> list[str]:
        return [self._names[place] for place in self.places]

    @lazy
    def is_constant(self) -> Mask:
        """True for an intercept or a sample's mean, whatever its name."""
        if not self.diagnosis.fit.has_linear_predictor:
            return np.zeros(len(self.places), np.bool_)
        columns = (self.diagnosis.fit.regressors.columns[place] for place in self.places)
        return np.array([not (np.ptp(x[:100]) or np.ptp(x)) for x in columns], np.bool_)

    @lazy
    def is_chief(self) -> Mask:
        """The slopes, or else the dummies of units, periods and blocks, or else the constant."""
        fit = self.diagnosis.fit
        if not fit.has_linear_predictor or not len(self.places):
            return ~self.is_constant
        is_effect = fit.regressors.dummies_of(_units_and_periods(fit))[self.places]
        is_slope = ~self.is_constant & self.is_estimable
        is_small = ~fit.regressors.dummies_of(_with_many_levels(fit))[self.places]
        choices = is_slope & ~is_effect, is_slope & is_small, is_slope
        return next((some for some in choices if some.any()), np.ones(len(is_slope), np.bool_))

    @lazy
    def recorded(self) -> Model:
        """The fit of the response as it was recorded, before any rounding was undone."""
        fit = self.diagnosis.fit
        if fit.observations.rounded_response is None:
            return self.diagnosis.plain
        observations = replace(fit.observations, response=fit.observations.rounded_response)
        return Model(replace(fit, observations=observations), observations.residuals())

    @lazy
    def weights(self) -> CoefficientWeights:
        is_plain = self.recorded is self.diagnosis.plain
        return self.diagnosis.coefficients if is_plain else CoefficientWeights(self.recorded)

    @lazy
    def is_estimable(self) -> Mask:
        if not self.diagnosis.fit.has_linear_predictor or not len(self.places):
            return np.ones(len(self.places), np.bool_)
        return self.weights.is_estimable[self.places]

    @lazy
    def _usual_errors(self) -> Floats:
        """The standard error of every regressor, as least squares gives it."""
        plain, weights = self.recorded, self.weights
        variance = row_dots(plain.residuals, plain.residuals) / plain.projection.df_resid
        return np.where(weights.is_estimable, np.sqrt(variance) * weights.units, np.nan)

    @lazy
    def values(self) -> Floats:
        if not len(self.places):
            return np.empty(0)
        if (printed := self.diagnosis.fit.inference.estimates) is not None:
            return printed[self.places]
        response, weights = self.recorded.fit.observations.whitened(), self.weights
        values = weighted_sums(weights, response / self.recorded.unit) * weights.units
        return np.asarray(np.where(weights.is_estimable, values, np.nan)[self.places])

    @lazy
    def _printed(self) -> StandardErrors:
        inference = self.diagnosis.fit.inference
        errors = inference.standard_errors
        if errors is None:
            errors = self._usual_errors if self._names else np.empty(0)
        df = self.diagnosis.fitted.projection.df_resid if inference.df is None else inference.df
        return StandardErrors(errors[: len(self._names)], np.full(len(self._names), float(df)), {})

    @lazy
    def printed(self) -> StandardErrors:
        """The fit's own standard errors."""
        return self._printed.on(self.places)

    @lazy
    def robust(self) -> StandardErrors:
        if self.method is None or not len(self.places):
            unknown = np.full(len(self.places), np.nan)
            return StandardErrors(unknown, unknown, {})
        errors = robust_errors(self.recorded, self.weights, self.method, self._printed)
        # Residuals that cancel exactly, as those of a constant group do, show no error at all.
        is_known = errors.values > ROUNDING_SHARE * self._usual_errors
        values, df = (np.where(is_known, some, np.nan) for some in (errors.values, errors.df))
        return replace(errors, values=values, df=df).on(self.places)

    @lazy
    def skewed_mean(self) -> SkewedMean | None:
        """Hall's correction, for the mean of a sample whose rows are independent."""
        method, plain = self.method, self.recorded
        is_mean = self.is_constant.tolist() == [True] and plain.projection.is_plain
        if not is_mean or method is None or not method.is_by_rows:
            return None
        if not (plain.is_untransformed and self.robust.values[0] > 0):
            return None
        skewness = np.mean(Variable("", plain.residuals).standardized() ** 3)
        sign = np.sign(plain.fit.regressors.columns[self.places[0], 0])
        return SkewedMean(self.values[0], self.robust.values[0], sign * skewness, plain.n_fit)

    def limits(self, errors: StandardErrors, level: float) -> Floats:
        """A row of (lower, upper) for each term. A mean's robust ones span Hall's too."""
        limits = self.values[:, None] + np.outer(errors.half_widths(level), [-1, 1])
        if errors is not self.printed and self.skewed_mean:
            both = np.r_[limits[0], self.skewed_mean.limits(level)]
            return np.array([[both.min(), both.max()]])
        return np.asarray(limits)

    def pvalues(self, errors: StandardErrors) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            pvalues = 2 * scipy.stats.t.sf(abs(self.values / errors.values), errors.df)
        if errors is not self.printed and self.skewed_mean:
            pvalues = np.maximum(pvalues, self.skewed_mean.pvalue)
        return np.asarray(pvalues)

    @lazy
    def vif(self) -> Floats:
        if not self.diagnosis.fit.has_linear_predictor or not len(self.places):
            return np.full(len(self.places), np.nan)
        return variance_inflation(self.recorded, self.weights)[self.places]

    @lazy
    def rest(self) -> Diagnosis | None:
        """The diagnosis of the fit without the rows that the report names, if one can be made."""
        if not len(rows := np.sort(self.diagnosis.named_positions)):
            return None
        with suppress(NoRefitError, RefitError):
            recipe = Recipe(dropped=tuple(rows.tolist()))
            return self.diagnosis.without(rows) or Runner(self.diagnosis).tried(recipe)
        return None

    def _of_the_rest(self, read: "Callable[[Estimates], Floats]") -> Floats:
        """A figure for each term from the fit without the named rows, or NaN if that lacks it."""
        if self.rest is None or not len(self.places):
            return np.full(len(self.places), np.nan)
        rest = estimates_of(self.rest)
        values = np.where(rest.is_estimable, read(rest), np.nan)
        if len(rest.terms) == len(self.terms):
            return values
        by_name = dict(zip(rest.terms, values, strict=True))
        return np.array([by_name.get(term, np.nan) for term in self.terms])

    @lazy
    def without_rows(self) -> Floats:
        return self._of_the_rest(lambda rest: rest.values)

    def moved_by_rows(self, level: float) -> Mask:
        """Whether a slope, or a sample's mean, lies outside its interval without the named rows."""

        def half_widths(rest: Estimates) -> Floats:
            # Our own refit prints the usual errors, and so needs robust ones if the fit has any.
            is_like = rest.diagnosis.fit.inference.cov_type == self.diagnosis.fit.inference.cov_type
            return (rest.printed if is_like else rest.robust).half_widths(level)

        is_moved = np.abs(self.values - self.without_rows) > self._of_the_rest(half_widths)
        is_moved |= np.isin(self.places, list(self.diagnosis.deciding)) & np.isnan(
            self.without_rows
        )
        return np.asarray(is_moved & (~self.is_constant | self.is_constant.all()))

    @lazy
    def rests_on(self) -> dict[int, Lone]:
        """The lone cluster or row behind each term that has one, by its place in `terms`."""
        regressors, lone = self.diagnosis.fit.regressors, self.robust.lone
        inner = {
            clusters: [f for f in regressors.factors if is_nested(f, clusters)]
            for clusters in {factor for factor, _ in lone.values() if factor}
        }
        found = {}
        for place, (factor, row) in lone.items():
            column = regressors.columns[self.places[place]]
            is_own = factor is not None and any(f.fixes(column) for f in inner[factor])
            found[place] = Lone(factor, self._label(factor, row), is_own)
        return found

    def _label(self, factor: Factor | None, row: int) -> object:
        if factor is not None and factor.levels is not None:
            return factor.levels[factor.codes[row : row + 1]].tolist()[0]
        label = self.diagnosis.fit.observations.labels[row : row + 1].tolist()[0]
        return label if factor is None else f"of row {label}"

    @lazy
    def _with_terms(self) -> tuple[Floats, list[tuple[str, ...]]]:
        fit, count = self.diagnosis.fit, len(self.places)
        if self.method is None or not fit.kind.can_add_terms:
            return np.full(count, np.nan), [()] * count
        values = np.where(self.is_estimable, self.values, np.nan)
        if not (terms := self.diagnosis.missing_terms):
            return values, [()] * count
        changes, is_in = shifts(self.recorded, self.weights, terms)
        names = np.array([term.title for term in terms], object)
        own = [tuple(dict.fromkeys(names[is_in[:, place]])) for place in self.places]
        return values + changes[self.places], own

    @property
    def with_terms(self) -> Floats:
        """Each estimate with the mean's missing terms added, except those that it is in."""
        return self._with_terms[0]

    @property
    def own_terms(self) -> list[tuple[str, ...]]:
        """For each regressor, the missing terms that it is in."""
        return self._with_terms[1]

    @property
    def outdo_printed(self) -> bool:
        """Whether some robust 95% interval is clearly wider, or ends in another decision."""
        return bool(np.any(list(self._changed_by_errors(0.95).values())))

    def _changed_by_errors(self, level: float) -> dict[str, Mask]:
        printed, robust = self.pvalues(self.printed), self.pvalues(self.robust)
        is_opposite = (printed < 1 - level) != (robust < 1 - level)
        return {
            "significance": is_opposite & ~np.isnan(printed + robust),
            "width": self.widening(level) > WIDER,
        }

    def widening(self, level: float) -> Floats:
        """The width of each robust interval over that of the printed one."""
        halves = self.robust.half_widths(level)
        if self.skewed_mean:
            halves = np.diff(self.limits(self.robust, level) / 2)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(halves / self.printed.half_widths(level))

    def changed(self, level: float) -> list[tuple[str, ...] | None]:
        """What changes for each term; None if it has no robust interval and no row moves it."""
        half, moved = self.robust.half_widths(level), np.abs(self.with_terms - self.values)
        changes = self._changed_by_errors(level) | {
            "estimate": (moved > half) & (moved > MOVED * np.abs(self.values)),
            "rows": self.moved_by_rows(level),
        }
        found = (tuple(name for name in changes if changes[name][p]) for p in range(len(half)))
        return [
            names if names or width >= 0 else None for names, width in zip(found, half, strict=True)
        ]

    @lazy
    def are_rows_apart(self) -> bool:
        """Whether the named rows change an estimate that a reader would look at."""
        has_rows = self.diagnosis.named or self.diagnosis.deciding
        return bool(has_rows and (self.moved_by_rows(0.95) & self.is_chief).any())


def _with_many_levels(fit: Fit) -> list[Factor]:
    factors = [factor for factor in fit.regressors.factors if factor not in fit.regressors.absorbed]
    return [factor for factor in factors if factor.size >= _UNITS_FROM]


def _units_and_periods(fit: Fit) -> list[Factor]:
    """The factors that have many levels, are the clusters or the times, or identify the rows."""
    factors, found = fit.regressors.factors, _with_many_levels(fit)
    known = [*filter(None, [fit.clusters, fit.time.periods if fit.time else None])]
    found += [factor for factor in factors if any(are_same(factor, other) for other in known)]
    for first, second in itertools.combinations(factors, 2):
        has_dummies = not {first, second} <= {*fit.regressors.absorbed}
        if has_dummies and first.size * second.size >= len(first.codes):
            cells = pair_codes(first.codes, second.codes)
            found += [first, second] if len(np.unique(cells)) == len(cells) else []
    return [factor for factor in found if factor not in fit.regressors.absorbed]
