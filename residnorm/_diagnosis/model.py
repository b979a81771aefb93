"""A model is the fit, refitted to allow for some faults, so that a check can look for another.

The response here is the fit's own residual. It differs from the user's response by something
that the regressors span, so any linear refit leaves the same residuals, and keeps more digits.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.grouping import find_dummies
from residnorm._core.design.linear import Linear, absorbing
from residnorm._core.design.projection import Projection
from residnorm._core.design.residuals import Residuals
from residnorm._core.design.span import Span
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.allowances import AddedTerms, Allowance, Allowances, Dependence
from residnorm._diagnosis.extension import Columns, Extension, widened
from residnorm._diagnosis.fitted_values import FittedValues
from residnorm._diagnosis.ranking import Ranking
from residnorm._diagnosis.scores import negligible_gain, sum_of_squares
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.random_effects import OwnSlopes
from residnorm._fit.regressors import Factor, Variable

#: With this many, a statistic is judged by its own spread over the units.
ENOUGH_UNITS = 50
#: With fewer degrees of freedom, a model is not checked.
LEAST_DF_LEFT = 5
#: A factor with this many is taken for units, rather than for a few kinds of row.
MANY_LEVELS = 30
# With more columns, a design's dummies are better absorbed than written out.
_MOST_COLUMNS_WRITTEN_OUT = 64
# Models that have the same terms in their mean share these.
_SET_BY_THE_MEAN = ("_span", "fitted")
# For `is_large` and `can_merge`.
_LARGE_DF, _BEARABLE_SHIFT = 5000, 1 / 3
# A response is discrete with this few values, or with this share and number of its rows at an end.
_FEW_VALUES, _PILE_SHARE, _LEAST_PILE = 15, 0.1, 5
# Residuals within this many times their rounding error are those of a perfect fit.
_PERFECT_FIT = 100


class Model:
    """This is a fit with its allowances, which `allowed` lists.

    `residuals` and the projection cover `rows` of the fit, since lags can cost the first ones.
    """

    #: The checks whose faults it allows for by a wider family of distributions.
    widened: tuple[str, ...] = ()
    #: For a generalized model, its refit.
    regression: Regression | None = None

    def __init__(self, fit: Fit, residuals: Residuals) -> None:
        self.fit, self.allowed, self._plain = fit, Allowances(), self
        self.projection: Projection = fit.observations.projection
        self.n_fit = self.projection.n_rows
        self.rows: Ints | slice = slice(None)
        #: Residuals are in this many of the whitened response's units.
        self.unit, self.noise = float(residuals.scale[0]), float(residuals.noise[0])
        self.residuals: Floats = np.zeros(self.n_fit)
        self.residuals[self.projection.tested] = residuals.values[0]

    def allowing(self, **changes: Allowance | None) -> "Model":
        """The model with the allowances for some checks replaced. None removes one."""
        allowed = self.allowed.changing(**changes)
        if allowed == self.allowed or not allowed.names:
            return self if allowed.names else self._plain
        model = object.__new__(type(self))
        model.fit, model.allowed, model._plain = self.fit, allowed, self._plain
        model.n_fit, model.unit, model.noise = self.n_fit, self.unit, self.noise
        model.widened = self.widened
        if allowed.terms is self.allowed.terms:
            vars(model).update({k: v for k, v in vars(self).items() if k in _SET_BY_THE_MEAN})
        is_whitened_alike = not {*changes} & {*allowed.beyond_terms, *self.allowed.beyond_terms}
        if is_whitened_alike and "_own" in vars(self) and model._absorbed == self._absorbed:
            vars(model)["_own"] = self._own
        model._refit()
        return model

    @property
    def plain(self) -> "Model":
        """The fit with no allowance."""
        return self._plain

    @property
    def with_terms_alone(self) -> "Model":
        """The model with the terms that were added to its mean, and no other allowance."""
        return self.allowing(**dict.fromkeys(self.allowed.beyond_terms))

    @lazy
    def kept(self) -> dict[type, Any]:
        """What a check found about this model, and will need again to allow for it."""
        return {}

    def adding(self, terms: AddedTerms) -> "Model":
        """The model with more terms in its mean."""
        own = self.allowed.by_check.get("mean")
        return self.allowing(mean=own.plus(terms) if isinstance(own, AddedTerms) else terms)

    def _refit(self) -> None:
        self.rows = slice(None)
        if processes := self.allowed.processes:
            self.rows = np.delete(
                np.arange(self.n_fit), np.concatenate([p.lost_rows for p in processes])
            )
        self.projection = self._borrowed() or self._factorized()
        response = self._apply_allowances(self._plain.residuals[None])
        self.residuals = self.projection.project(response)[0]

    def _borrowed(self) -> Projection | None:
        """The projection from the plain fit's basis, if no factor or filter stands in the way."""
        is_filtered = self.allowed.dependence or self.allowed.processes
        if is_filtered or self._absorbed or self.own_slopes or self._span is None:
            return None
        spread = self.allowed.spread
        return self._span if spread is None else self._span.reweighted(1 / spread.sigma)

    @lazy
    def _span(self) -> Span | None:
        """The regressors and the added columns, whitened as the fit is."""
        plain, added, own = self._plain, self.allowed.terms, self._plain.projection
        if self is not plain:
            if plain._span is None or added is None:
                return plain._span
            return cast(Span, widened(plain._span, plain.transform(added.columns)))
        if isinstance(own, Linear) and own.is_written_out:
            return Span([own.basis])
        if len(columns := self.fit.regressors.columns) > _MOST_COLUMNS_WRITTEN_OUT:
            return None
        return Span([orthonormal_basis(self.transform(columns).T, None)[0]])

    def _factorized(self) -> Projection:
        added = self.allowed.terms
        return self._own if added is None else widened(self._own, self.transform(added.columns))

    @lazy
    def _own(self) -> Projection:
        """The projection without the added columns, which models that differ in those share."""
        plain = self._plain
        is_alike = self._only_adds_terms and self._absorbed == plain._absorbed
        if is_alike and isinstance(plain.projection, Linear):
            return plain.projection
        return self._projection_on(self.transform(self.fit.regressors.columns))

    @property
    def _only_adds_terms(self) -> bool:
        return bool(self.allowed.names) and not self.allowed.beyond_terms

    def _projection_on(self, columns: Floats) -> Projection:
        if self.own_slopes is not None:
            return self.own_slopes.projection(columns, self._absorbed, self.transform, self.rows)
        codes = [factor.codes[self.rows] for factor in self._absorbed]
        # A model that only adds terms keeps its dummies, since their coefficients are read.
        is_wide = len(columns) > _MOST_COLUMNS_WRITTEN_OUT and not self._only_adds_terms
        if codes and is_wide and (found := find_dummies(columns.T, self.level_scale)):
            codes, columns = [*codes, found[0]], columns[~found[1]]
        return absorbing(columns.T, codes, self.level_scale)

    @property
    def own_slopes(self) -> OwnSlopes | None:
        """The columns for which each group has a coefficient of its own, if it has slopes."""
        dependence, random = self.allowed.dependence, self.fit.random
        if dependence is not None and dependence.own_slopes is not None:
            return dependence.own_slopes
        return random.own_slopes if random and self.fit.kind == kinds.MIXED_ERRORS else None

    @property
    def has_own_slopes(self) -> bool:
        """Then differences of a unit's residuals are not those of its errors."""
        return self.own_slopes is not None

    @lazy
    def level_scale(self) -> Floats | None:
        """What the whitening makes of a level's dummy. Uneven gaps give each row its own."""
        if all(process.keeps_dummies for process in self.allowed.processes):
            return self.row_scale
        return np.asarray(self.transform(np.ones((1, self.n_fit)))[0])

    def transform(self, columns: Floats) -> Floats:
        """Columns on the fit's rows, one a row, whitened as the regressors are."""
        observations = self.fit.observations
        if observations.whiten is not None:
            whitened = self._whitened_with_padding(columns)
            if lost := len(observations.response) - self.n_fit:
                whitened[:, :lost] += columns @ self._plain._padding_correction
            columns = whitened
        elif observations.row_scale is not None:
            columns = columns * self._own_scale
        return self._apply_allowances(columns)

    def _whitened_with_padding(self, columns: Floats) -> Floats:
        """A whitening that uses up the first rows needs as many again."""
        observations = self.fit.observations
        assert observations.whiten is not None
        padding = (0, 0), (len(observations.response) - self.n_fit, 0)
        return observations.whiten(np.pad(columns, padding, "edge").T).T

    @lazy
    def _padding_correction(self) -> Floats:
        """What each value adds to the first whitened ones, so that the regressors come out exact.

        The fit saw their true first rows, which are those that put them back in its design.
        """
        own, lost = self.fit.regressors.columns, len(self.fit.observations.response) - self.n_fit
        left = self.projection.project(self._whitened_with_padding(own))
        firsts = self.projection.project(np.eye(lost, self.n_fit))
        errors = np.linalg.lstsq(firsts.T, left.T, rcond=None)[0].T
        lengths = np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-300)
        return np.asarray(-np.linalg.lstsq(own / lengths, errors / lengths, rcond=None)[0])

    def extended_by(self, columns: Columns, values: Floats) -> Extension:
        """What these columns would add to the model, and how they explain some of its residuals."""
        scale = self.row_scale
        if self.fit.observations.whiten is not None or self.allowed.processes:
            return Extension(self.projection, lambda r: self.transform(columns(r)), values, False)
        if scale is None:
            return Extension(self.projection, columns, values)
        return Extension(self.projection, lambda rows: columns(rows) * scale[rows], values)

    def column_of(self, variable: Variable) -> Floats:
        """A variable's column, standardized and then whitened as the regressors are."""
        return np.asarray(self.transform(variable.standardized()[None])[0])

    @property
    def is_untransformed(self) -> bool:
        """Whether `transform` leaves columns as they are."""
        is_whitened = self.fit.observations.whiten is not None or self.row_scale is not None
        return not is_whitened and not self.allowed.processes

    def _apply_allowances(self, columns: Floats) -> Floats:
        spread = self.allowed.spread
        if spread is not None and spread.scales_errors:
            columns = columns / spread.sigma
        for process in self.allowed.processes:
            columns = process.whiten(columns)
        columns = columns[:, self.rows]
        if spread is not None and not spread.scales_errors:
            columns = columns / spread.sigma[self.rows]
        return columns

    @property
    def _own_scale(self) -> Floats:
        scale = self.fit.observations.row_scale
        return np.ones(self.n_fit) if scale is None else scale / scale.max()

    @lazy
    def row_scale(self) -> Floats | None:
        """What each row was multiplied by."""
        if self.allowed.spread is None:
            return None if self.fit.observations.row_scale is None else self._own_scale[self.rows]
        return (self._own_scale / self.allowed.spread.sigma)[self.rows]

    @property
    def _absorbed(self) -> list[Factor]:
        mean, dependence = self.allowed.terms, self.allowed.dependence
        clusters = [dependence.clusters] if dependence and dependence.clusters else []
        return [*self.fit.regressors.absorbed, *(mean.factors if mean else ()), *clusters]

    def spans(self, column: Floats) -> bool:
        """Whether the model has this regressor, given on the fit's rows."""
        whitened = self.transform(column[None])
        return bool(np.sum(self.projection.project(whitened) ** 2) <= 1e-10 * np.sum(whitened**2))

    @lazy
    def has_constant(self) -> bool:
        if self is not self._plain and self._plain.has_constant:
            return True
        return bool(self.fit.regressors.absorbed) or self.spans(np.ones(self.n_fit))

    def absorbs(self, factor: Factor) -> bool:
        """Whether the model has a mean for each level."""
        if factor in self._absorbed:
            return True
        return self.spans(np.sin(1.0 + np.arange(factor.codes.max() + 1) ** 2)[factor.codes])

    def absorbing(self, factor: Factor) -> Projection:
        """Its projection with a mean for each cluster too, at the same weights."""
        return self.allowing(dependence=Dependence(factor)).projection

    def with_logs(self, names: tuple[str, ...]) -> Projection:
        """The fit's own projection, were these regressors replaced by their logs."""
        regressors = self.fit.regressors
        columns = regressors.columns.copy()
        for place, name in enumerate(regressors.names or ()):
            if name in names:
                columns[place] = np.log(columns[place])
        return self._projection_on(self.transform(columns))

    @lazy
    def across_clusters(self) -> "Model | None":
        """The model without its means for dependent clusters; None if it has no such means."""
        dependence = self.allowed.dependence
        if dependence is None or dependence.clusters is None:
            return None
        return self.allowing(dependence=dependence.serial and Dependence(None, dependence.serial))

    def claimed_neg_log_p(self, basis: Floats, has_lead: bool) -> float | None:
        """-log p for orthonormal further columns, if the model claims each row's variance."""
        return None

    def residual_name(self, of_sizes: bool) -> str:
        """An adjective for the residuals that are plotted, or whose sizes are."""
        return "standardized"

    def own_errors(self, of_sizes: bool) -> Callable[[np.random.Generator, int], Floats] | None:
        """What draws errors for a plot's band, if shuffling the residuals would not do."""
        return None

    @lazy
    def units(self) -> Factor | None:
        """A factor with a mean for each of many levels, whose residuals are tied together."""
        factors = [*self._absorbed, *self.fit.regressors.factors]
        largest = max(factors, key=lambda factor: factor.size, default=None)
        if largest is None or not has_many_levels(largest) or not self.absorbs(largest):
            return None
        return largest.on(self.rows)

    @property
    def negligible_neg_log_p(self) -> float:
        """The -log p below which a further term would change nothing that is reported."""
        return negligible_gain(self.units.size if self.units else self.n_fit) / 2

    @property
    def is_large(self) -> bool:
        """Whether a few parameters more or less count for nothing."""
        return self.projection.df_resid >= _LARGE_DF

    def can_merge(self, count: int) -> bool:
        """Whether a term of so many columns may be kept as one, its fitted function.

        That keeps the refits of a large model narrow. The parameters that go uncounted move a
        statistic by less than count / √n of its standard deviation.
        """
        return self.is_large and count <= _BEARABLE_SHIFT * math.sqrt(self.projection.df_resid)

    @lazy
    def standardized(self) -> Floats:
        """The tested residuals, each rescaled to the variance of its error."""
        return self.projection.keep_tested(self.residuals) / self.projection.residual_deviations()

    @lazy
    def _ranking(self) -> Ranking:
        return Ranking(self.projection, self.residuals, self.standardized)

    @property
    def resistant(self) -> Floats:
        """The standardized residuals of a fit that a few large errors do not tilt."""
        return self.standardized if self.is_discrete else self._ranking.resistant

    @lazy
    def resistant_order(self) -> Ints:
        return np.argsort(self.resistant)

    @property
    def rank(self) -> int:
        return self.projection.n_rows - self.projection.df_resid

    @lazy
    def tested_rows(self) -> Ints | slice:
        """Where the tested residuals are among the rows of the fit."""
        if self.projection.n == self.projection.n_rows:
            return self.rows
        return np.arange(self.n_fit)[self.rows][self.projection.tested]

    @lazy
    def scores(self) -> Floats:
        """The residuals' normal scores, projected again, on which F tests hold for any errors."""
        return self.residuals if self.is_discrete else self._ranking.scores()

    @lazy
    def is_discrete(self) -> bool:
        """Whether few values, or a pile of them, make the errors' shape change with the mean."""
        if self is not self._plain:
            return self._plain.is_discrete
        response = self.fit.observations.response
        distinct = Variable("", response).distinct
        piled = max(np.count_nonzero(response == end) for end in (response.min(), response.max()))
        few = distinct <= min(_FEW_VALUES, len(response) / 3)
        return bool(few or piled >= max(_PILE_SHARE * len(response), _LEAST_PILE))

    @property
    def is_exhausted(self) -> bool:
        """Whether the allowances have left nothing to test."""
        spread = np.sqrt(np.mean(self.residuals**2))
        return self.projection.df_resid < LEAST_DF_LEFT or not spread > _PERFECT_FIT * self.noise

    @lazy
    def fitted(self) -> FittedValues:
        """The fitted values, with the terms added to the mean and no other allowance."""
        if self.allowed.beyond_terms:
            return self.with_terms_alone.fitted
        observations, scale = self.fit.observations, self._own_scale
        if self.fit.predictions is not None:
            return FittedValues(self.fit.predictions, 0, np.inf)
        if not observations.errors.is_linear:
            return FittedValues(np.zeros(self.n_fit), 0, 0.0)
        if observations.whiten is None:
            whitened = observations.whitened() / self.unit - self.residuals
            values = whitened / (1.0 if observations.row_scale is None else observations.row_scale)
        else:
            columns = self.fit.regressors.columns
            target = observations.whitened() / self.unit - self._plain.residuals
            values = np.linalg.lstsq(self.transform(columns).T, target, rcond=None)[0] @ columns
            whitened = target
        rank = max(self.rank, 1)
        signal = np.sum((whitened - scale * (scale @ whitened) / sum_of_squares(scale)) ** 2)
        noise = max(rank - 1, 1) * sum_of_squares(self.residuals) / self.projection.df_resid
        # Rows with one fitted value must stay tied, or their ranks would follow rounding error.
        if signal < 1e-12 * noise:
            values = np.full(len(values), values.mean())
        step = max(
            1e-9 * float(np.ptp(values)),
            1e3 * self.noise * np.ptp(values) / (np.ptp(whitened) or 1),
            1e-300,
        )
        values = np.rint((values - values.min()) / step) * step + values.min()
        with np.errstate(over="ignore"):  # Rounding can carry a value past the largest float.
            values = np.nan_to_num(values * self.unit + observations.offset, nan=np.nan)
        return FittedValues(values, rank - 1, signal / noise)


def has_many_levels(factor: Factor) -> bool:
    """Whether its levels are enough to judge a statistic by, or each too small to trust."""
    return factor.size >= MANY_LEVELS or 10 <= factor.size > len(factor.codes) / 10
