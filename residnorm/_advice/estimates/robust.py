"""This module applies a method's sandwiches to one fit, with its effects and its whitening."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from residnorm._advice.estimates import sandwiches
from residnorm._advice.estimates.method import FEWEST_CLUSTERS, Method
from residnorm._advice.estimates.sandwiches import NULL_EIGENVALUE, ROUNDING_SHARE
from residnorm._base.arrays import Floats, Ints, pair_codes, row_dots
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.linear import absorbing
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.model import Model
from residnorm._fit.nesting import is_nested
from residnorm._fit.regressors import Factor

# Absorbed effects that cross the clusters are written out as dummies, up to these sizes.
_MOST_DUMMIES, _MOST_DUMMY_VALUES = 100, 20_000_000
# A lone cluster holds at least half of a coefficient's squared weights in a balanced panel.
_SUSPECT_SHARE = 0.25
# Enough to shrink any part of leverage under 0.8 to rounding error.
_POWER_STEPS = 40

APPROXIMATE = (
    "The robust intervals are approximate: the many absorbed levels that cross the clusters are "
    "allowed for by their number alone."
)
TOO_FEW_CLUSTERS = f"many absorbed levels cross fewer than {FEWEST_CLUSTERS} clusters"


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """These are standard errors in the coefficients' units, NaN where there can be none."""

    values: Floats
    df: Floats
    #: For each coefficient that rests on one cluster, its factor and a row of it. A lone row has
    #: no factor.
    lone: dict[int, tuple[Factor | None, int]]
    is_approximate: bool = False

    def half_widths(self, level: float) -> Floats:
        return np.asarray(self.values * scipy.stats.t.isf((1 - level) / 2, self.df))

    def on(self, places: Ints) -> "StandardErrors":
        lone = {new: self.lone[old] for new, old in enumerate(places.tolist()) if old in self.lone}
        return StandardErrors(self.values[places], self.df[places], lone, self.is_approximate)

    def or_wider(self, other: "StandardErrors") -> "StandardErrors":
        """Judged at 95%, so that every level has the same standard error."""
        keeps = np.isnan(self.values) | (self.half_widths(0.95) >= other.half_widths(0.95))
        return StandardErrors(
            np.where(keeps, self.values, other.values),
            np.where(keeps, self.df, other.df),
            other.lone | self.lone,
            self.is_approximate or other.is_approximate,
        )


def robust_errors(
    model: Model, weights: CoefficientWeights, method: Method, printed: StandardErrors
) -> StandardErrors:
    """`printed` holds the fit's own errors, for a method that passes them through."""
    if not len(weights.basis):
        return replace(printed, values=np.full(len(printed.values), np.nan))
    ways = []
    if method.own:
        # Its own clusters can no more judge a lone one than ours can.
        lone: dict[int, tuple[Factor | None, int]] = {}
        for factor in model.fit.inference.clusters:
            lone |= _one_way(model, weights, factor).lone
        is_known = weights.is_estimable & ~np.isin(np.arange(len(printed.values)), list(lone))
        ways.append(replace(printed, values=np.where(is_known, printed.values, np.nan), lone=lone))
    if len(method.clusters) > 1:
        ways.append(_crossed(model, weights, method.clusters))
    elif method.clusters:
        ways.append(_one_way(model, weights, method.clusters[0]))
    if method.time or not ways:
        ways.append(_one_way(model, weights, None, method.time.steps if method.time else None))
    errors = ways[0]
    for other in ways[1:]:
        errors = errors.or_wider(other)
    return errors


def _one_way(
    model: Model, weights: CoefficientWeights, clusters: Factor | None, steps: Ints | None = None
) -> StandardErrors:
    basis, inflation = basis_across(model, weights, clusters)
    residuals, groups = model.residuals, model.fit.whitened_together
    source = None
    # Whitening mixes the rows of a group, and so would mix clusters that cut across it.
    if clusters and groups and not is_nested(groups, clusters):
        source = model.transform(weights.basis)
        basis = orthonormal_basis(model.fit.regressors.columns.T, None)[0]
        residuals = model.fit.observations.response / model.unit
        residuals = residuals - residuals @ basis.T @ basis

    if steps is not None:
        found = sandwiches.by_cosines(basis, weights.directions, residuals, steps)
    elif clusters is None:
        found = sandwiches.by_rows(basis, weights.directions, residuals)
    else:
        found = sandwiches.by_clusters(
            basis, weights.directions, residuals, clusters.grouping, source
        )
    values, lone_rows = found.values, found.lone_rows
    if clusters and inflation != 1:
        lone_rows = np.maximum(lone_rows, _lone(model, weights, clusters))
        values = values if clusters.size >= FEWEST_CLUSTERS else np.full(len(values), np.nan)
    lone_rows = np.where(weights.is_estimable, lone_rows, -1)
    values = (
        np.sqrt(np.where(weights.is_estimable & (lone_rows < 0), values * inflation, np.nan))
        * weights.units
    )
    lone = {
        int(place): (clusters, int(lone_rows[place])) for place in np.flatnonzero(lone_rows >= 0)
    }
    return StandardErrors(values, found.df, lone, inflation != 1)


def basis_across(
    model: Model, weights: CoefficientWeights, clusters: Factor | None
) -> tuple[Floats, float]:
    """A basis for the design less the effects that are nested in the clusters, and a factor for
    the variance, which is over 1 if the other effects are too many to be in that basis."""
    absorbed, n = model.fit.regressors.absorbed, model.n_fit
    nested = [f for f in absorbed if clusters and is_nested(f, clusters)]
    others = [factor for factor in absorbed if factor not in nested and factor.size > 1]
    if not others:
        return weights.basis, 1.0
    within = absorbing(np.empty((n, 0)), [factor.codes for factor in nested], model.row_scale)
    levels = sum(factor.size for factor in others)
    if levels > min(_MOST_DUMMIES, _MOST_DUMMY_VALUES / n):
        return weights.basis, within.df_resid / (model.projection.df_resid + len(weights.basis))
    # Once the constant is spanned, each factor has one level too many.
    dummies = [
        factor.grouping.codes == np.arange(int(bool(nested or place)), factor.size)[:, None]
        for place, factor in enumerate(others)
    ]
    columns = model.transform(np.vstack(dummies).astype(np.float64))
    return np.vstack([weights.basis, orthonormal_basis(columns.T, within)[0]]), 1.0


def _lone(model: Model, weights: CoefficientWeights, clusters: Factor) -> Ints:
    """As `Variances.lone_rows`, for a basis that lacks some of the absorbed effects.

    Fitting a cluster's weights over and over leaves only the part that the design fits exactly.
    """
    lone_rows = np.full(len(weights.units), -1)
    for place in np.flatnonzero(weights.is_estimable):
        a = weights.weights(np.array([place]))
        if (shares := clusters.grouping.sums(a[0] ** 2)).max() <= _SUSPECT_SHARE:
            continue
        is_member = clusters.grouping.codes == shares.argmax()
        part = a * is_member
        for _ in range(_POWER_STEPS):
            left = model.projection.project(part)
            if (length := float(row_dots(part, part)[0])) <= ROUNDING_SHARE:
                break
            if row_dots(left, left)[0] < NULL_EIGENVALUE * length:
                lone_rows[place] = is_member.argmax()
                break
            part = (part - left) * is_member
    return lone_rows


def _crossed(
    model: Model, weights: CoefficientWeights, factors: tuple[Factor, ...]
) -> StandardErrors:
    """The factors' variances less what they count twice (Cameron, Gelbach and Miller 2011).

    That difference can fall short in few clusters, so no one factor's interval is ever wider.
    """
    ways = [_one_way(model, weights, factor) for factor in factors]
    codes = factors[0].codes
    for factor in factors[1:]:
        codes = pd.factorize(pair_codes(codes, factor.codes))[0]
    cells = _one_way(model, weights, Factor("cells", codes))
    # In units of the largest error, so that fourth powers do not overflow.
    unit = np.max([way.values for way in ways], axis=0)
    unit[unit == 0] = np.nan
    squares = np.array([way.values / unit for way in ways]) ** 2
    total = np.maximum(squares.sum(axis=0) - (len(ways) - 1) * (cells.values / unit) ** 2, 1)
    df = total**2 / np.sum(squares**2 / [way.df for way in ways], axis=0)
    errors = StandardErrors(np.sqrt(total) * unit, df, {})
    for way in ways:
        errors = errors.or_wider(way)
    return errors
