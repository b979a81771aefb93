"""A competing model is a plainer reason than bad data why some rows lie far from the fit.

The far rows of a curve are outliers too, as are those with most spread, the largest values of a
response that needs a log, and the ends of a heavy tail. Naming them would invite deleting good
data. So each of these is fitted to all the rows. It explains the far ones if it is about as likely
as the model in which they are bad, and they are no outliers under it.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask, lazy
from residnorm._core.design.projection import Projection
from residnorm._diagnosis.allowances import AddedTerms, Allowances, Spread
from residnorm._diagnosis.model import LEAST_DF_LEFT, Model
from residnorm._diagnosis.rows import tail
from residnorm._diagnosis.rows.deletion import Deletion, as_linear, bonferroni
from residnorm._diagnosis.scores import normal_scores, sum_of_squares
from residnorm._fit.regressors import Factor, Variable

# Among many rows even a slight gap is beyond chance, so the sizes must differ by this factor.
_LEAST_RATIO = 1.3
# In log-likelihood: bad rows must win by this, which is odds of 20. Few degrees of freedom ask for
# more, since the other rows can then be close by chance. docs/calibration/rows.md has the rates.
_MARGIN = 3.0
# Each model costs a refit, so only the regressors in which the rows are most unusual get one.
_MOST_VARIABLES = 3
# Some curve or spread reaches any remote row that turns back, so the other rows must show it by
# this gain in log-likelihood, which is p = 0.001.
_CLEAR_GAIN = 5.4
# Nor do they reach it from further than this many times the others' range. The largest of 30
# lognormal values lies that far out in about 3% of samples.
_REMOTE = 3
# The tail of a count often skips a value, so a row must lie this many steps past the others.
_STEPS = 2.5
# A group's own variance is pooled with this many degrees of freedom of the usual one (Smyth 2004),
# since two or three values can be close by chance.
_POOLED_DF = 4


def above_the_gap(sizes: Floats, outliers: Ints) -> Ints:
    """The outliers above the clearest gap in the sizes of the errors, if there is a gap.

    In a Pareto tail, the k-th gap between the logs shrinks as 1 / k (Rényi 1953).
    """
    count = min(len(outliers), len(sizes) - 1)
    top = np.argpartition(-sizes, count)[: count + 1]
    top = top[np.argsort(-sizes[top])]
    gaps = -np.diff(np.log(np.maximum(sizes[top], 1)))
    clear = np.r_[0, gaps * np.arange(1, count + 1) * (gaps >= math.log(_LEAST_RATIO))]
    return np.intersect1d(top[: clear.argmax()], outliers)


def _spread_by_group(found: Deletion, factor: Factor) -> Floats:
    """Each row's relative standard deviation, from all of its level but the farthest row."""
    groups, squares = factor.grouping, found.errors**2 * (found.df / found.squares)
    largest = np.maximum.reduceat(squares[groups.rows_in_order()], groups.starts)
    others = np.maximum(groups.sums(squares) - largest, 0)
    return groups.to_rows(np.sqrt((others + _POOLED_DF) / (groups.sizes - 1 + _POOLED_DF)))


def _weighted(plain: Model, sigma: Floats) -> Model:
    return plain.allowing(variance=Spread(sigma, AddedTerms(np.empty((0, plain.n_fit)))))


class CompetingModels:
    """These are the models that compete with bad data, for the rows that `found` leaves out."""

    def __init__(self, model: Model, found: Deletion, alpha: float) -> None:
        self._model, self._found, self._alpha, self._n = model, found, alpha, found.design.n
        self._errors = np.copysign(found.sizes, found.errors)
        self._of_rows = tail.bad_rows_likelihood(self._errors[found.rows], self._n)
        self._margin = _MARGIN * (1 + 2 * model.rank / found.df)
        #: Schwarz's, for one further parameter.
        self._price = math.log(self._n) / 2

    def explain(self, checked: Allowances) -> bool:
        """Whether any of them explains the rows. `checked` holds the checks' curve and spread."""
        if self._is_next_value() or any(self._logs()):
            return True
        if self._found.df < LEAST_DF_LEFT:
            return False
        return self.tail_explains() or any(self._curves(checked)) or any(self._spreads(checked))

    def _is_next_value(self) -> bool:
        """Whether the rows merely hold the next value of a discrete response."""
        found, response = self._found, self._model.fit.observations.as_recorded
        if not self._model.is_discrete or len(response) != self._model.n_fit:
            return False
        step = np.diff(np.unique(response)).min(initial=np.inf)
        return _is_most((np.abs(_beyond(response, found)) < _STEPS * step) & ~self._is_remote)

    def tail_explains(self) -> bool:
        """Whether the rows are the end of a heavy tail that the other rows have too."""
        found = self._found
        others = self._errors[found.kept & found.design.tested]
        alone, whole = tail.johnson_likelihoods(others, self._errors[found.rows])
        normal = tail.normal_likelihood(float(others.var()) * len(others), len(others))
        return self._of_rows + max(normal + self._price, alone) - whole < self._margin

    @lazy
    def _least_likelihood(self) -> float:
        found, count = self._found, len(self._found.rows)
        as_bad = self._of_rows - count / 2 * math.log(found.squares / found.df)
        return as_bad + tail.normal_likelihood(found.squares, self._n - count) - self._margin

    def _explains(
        self,
        design: Projection,
        residuals: Floats,
        slopes: Floats,
        cost: int,
        is_bent: bool = False,
    ) -> bool:
        """Whether one model explains the rows, given its log Jacobians and its parameters' `cost`.

        A check's own finding `is_bent` to the far rows, so the other rows must bear it out.
        """
        found = self._found
        likelihood = tail.normal_likelihood(sum_of_squares(residuals), self._n) + slopes.sum()
        if likelihood - cost * self._price < self._least_likelihood:
            return False
        other = Deletion(as_linear(design), residuals, found.rows)
        is_near = np.abs(other.t[found.rows]) <= bonferroni(self._n, other.df, self._alpha)
        if cost:
            gain = (self._n - len(found.rows)) / 2 * math.log(found.squares / other.squares)
            is_borne_out = gain + slopes[found.kept].sum() >= _CLEAR_GAIN + cost - 1
            is_near &= is_borne_out | ~(self._turns_back | is_bent)
            is_near &= ~(self._turns_back & self._is_remote)
        return _is_most(is_near)

    @lazy
    def _variables(self) -> list[Variable]:
        variables = [v for v in self._model.fit.regressors.variables if v.distinct > 2]
        variables.sort(key=lambda v: -np.abs(v.standardized(self._found.rows)).mean())
        return variables[:_MOST_VARIABLES]

    def _logs(self) -> Iterator[bool]:
        model, observations = self._model, self._model.fit.observations
        response, predictions = observations.response, model.fit.predictions
        if response.min() <= 0 or len(response) != model.n_fit or not observations.is_recorded:
            return
        logs = np.log(response)
        slopes = (math.log(model.unit) - logs) * self._found.design.tested
        if observations.row_scale is not None:
            slopes -= math.log(observations.row_scale.max())
        if predictions is not None and predictions.min() > 0:
            logs = logs - np.log(predictions)
        elif np.any(observations.offset):
            return
        has_room = self._found.df >= LEAST_DF_LEFT
        positive = tuple(v.name for v in self._variables if has_room and v.values.min() > 0)
        for names in dict.fromkeys([(), positive]):
            design = model.with_logs(names) if names else model.projection
            yield self._explains(design, design.project(model.transform(logs[None]))[0], slopes, 0)

    def _curves(self, checked: Allowances) -> Iterator[bool]:
        flat = np.zeros(self._model.n_fit)
        for place, variable in enumerate(self._variables):
            z = variable.standardized()
            terms: list[Floats] = [z * other.standardized() for other in self._variables[place:]]
            # Its normal scores stand for any curve that levels off.
            terms += [normal_scores(variable.values)]
            for term in terms + ([np.log(variable.values)] if variable.values.min() > 0 else []):
                curved = self._model.adding(AddedTerms(term[None]))
                yield self._explains(curved.projection, curved.residuals, flat, 1)
        if checked.terms is not None and len(columns := checked.terms.columns.copy()):
            # A spline can turn to reach any remote row, so for those it is held level.
            back, others = self._found.rows[self._turns_back], columns[:, self._found.kept]
            ends = others.min(axis=1, keepdims=True), others.max(axis=1, keepdims=True)
            columns[:, back] = columns[:, back].clip(*ends)
            curved = self._model.adding(AddedTerms(columns))
            yield self._explains(curved.projection, curved.residuals, flat, len(columns), True)

    @lazy
    def _fitted(self) -> Floats:
        """The fitted values without the rows, in the units of the residuals."""
        model, observations = self._model, self._model.fit.observations
        if model.fit.predictions is not None:
            return model.fit.predictions / model.unit
        fitted = observations.whitened() / model.unit - self._found.errors
        return fitted if observations.row_scale is None else fitted / observations.row_scale

    @lazy
    def _turns_back(self) -> Mask:
        """Whether each row is predicted beyond all the others, and lies back toward them."""
        found, scale = self._found, self._model.fit.observations.row_scale
        beyond = _beyond(self._fitted, found) * (1 if scale is None else scale[found.rows])
        return np.asarray(beyond * (beyond + found.errors[found.rows]) < 0)

    @lazy
    def _is_remote(self) -> Mask:
        found, remote = self._found, np.zeros(len(self._found.rows), np.bool_)
        for values in (variable.values for variable in self._variables):
            remote |= np.abs(_beyond(values, found)) > _REMOTE * np.ptp(values[found.kept])
        return remote

    def _spreads(self, checked: Allowances) -> Iterator[bool]:
        def explains(sigma: Floats, is_bent: bool = False) -> bool:
            model = _weighted(self._model, sigma)
            slopes = -np.log(sigma) * self._found.design.tested
            return self._explains(model.projection, model.residuals, slopes, 1, is_bent)

        if checked.spread is not None:
            sigma = checked.spread.sigma
            yield explains(np.minimum(sigma, sigma[self._found.kept].max()), is_bent=True)
        yield from map(explains, self._sigmas())

    def _sigmas(self) -> Iterator[Floats]:
        model = self._model
        for factor in model.fit.regressors.factors:
            yield _spread_by_group(self._found, factor)
        for variable in self._variables:
            yield self._along(normal_scores(variable.values))
            if variable.values.min() > 0:
                yield self._along(Variable("", np.log(variable.values)).standardized())
        if model.fit.predictions is not None or model.rank > 2:
            yield self._along(normal_scores(self._fitted))

    def _along(self, scores: Floats) -> Floats:
        """The likeliest spread exp(b × score)."""
        scores, sigma, residuals = scores - scores.mean(), np.ones(len(scores)), self._found.errors
        # The rows with most spread tilt an unweighted fit, so a second step follows a weighted one.
        for step in range(2):
            residuals = _weighted(self._model, sigma).residuals if step else residuals
            sigma = sigma * np.exp(_slope_of_spread(residuals**2, scores) * scores)
        return sigma


def _slope_of_spread(squares: Floats, scores: Floats) -> float:
    def misfit(slope: float) -> float:
        return math.log(squares @ np.exp(-2 * slope * scores) + 1e-300)

    # Beyond, the weights would span more digits than a refit can keep.
    reach = 8 / max(float(np.ptp(scores)), 1)
    return float(scipy.optimize.minimize_scalar(misfit, bounds=(-reach, reach)).x)


def _beyond(values: Floats, found: Deletion) -> Floats:
    """How far the value of each row that is left out lies outside the range of the others'."""
    others, own = values[found.kept], values[found.rows]
    return np.asarray(own - own.clip(others.min(), others.max()))


def _is_most(chosen: Mask) -> bool:
    return bool(2 * np.count_nonzero(chosen) > len(chosen))
