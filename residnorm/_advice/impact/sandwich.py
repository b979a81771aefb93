"""This module computes the fit's own variances of its coefficients, for a batch of residuals."""

import itertools
import math

import numpy as np
import pandas as pd

from residnorm._advice.estimates.sandwiches import jackknife_weights
from residnorm._base.arrays import Floats, Ints, lazy, pair_codes, row_dots
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.projection import Projection
from residnorm._fit.inference import Inference

_LEVERAGE_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}


class Sandwich:
    """This repeats the fit's estimator. `jackknife` is the design's basis, for CRV3."""

    def __init__(
        self, inference: Inference, projection: Projection, jackknife: Floats | None = None
    ) -> None:
        self.inference, self._projection, self._jackknife = inference, projection, jackknife

    def variances(self, weights: Floats, residuals: Floats) -> Floats:
        """A row for each set of residuals, and a column for each row of `weights`."""
        cov_type = self.inference.cov_type
        if cov_type == "nonrobust":
            squares = row_dots(residuals, residuals) / self._projection.df_resid
            return np.repeat(squares[:, None], len(weights), axis=1)
        if cov_type == "cluster":
            variances = sum(
                factor * self._by_clusters(weights, residuals, clusters)
                for factor, clusters in self._cluster_terms
            )
            return np.asarray(np.maximum(variances, 0))
        if cov_type == "HAC":
            return np.maximum(self._with_lags(weights, residuals), 0)
        return np.asarray((residuals * residuals * self._row_factors) @ (weights * weights).T)

    def _by_clusters(self, weights: Floats, residuals: Floats, clusters: Grouping) -> Floats:
        if self._jackknife is not None:
            weights = jackknife_weights(self._jackknife, weights, clusters)
        scores = (clusters.sums(residuals * row) for row in weights)
        return np.column_stack([row_dots(own, own) for own in scores])

    @lazy
    def _row_factors(self) -> Floats | float:
        """What multiplies each squared residual in HC0 to HC3."""
        projection, power = self._projection, _LEVERAGE_POWERS[self.inference.cov_type]
        if power:
            return np.where(projection.tested, 1 - projection.leverage, np.inf) ** -power
        return projection.n_rows / projection.df_resid if self.inference.cov_type == "HC1" else 1.0

    def _cluster_factor(self, clusters: Grouping) -> float:
        rows, df = self._projection.n_rows, self._projection.df_resid
        # Absorbed effects are left out of the count, as most libraries do for nested ones.
        df = max(df, rows - getattr(self._projection, "width", 0))
        return clusters.rank / max(clusters.rank - 1, 1) * (rows - 1) / df

    @lazy
    def _cluster_terms(self) -> list[tuple[float, Grouping]]:
        """Inclusion and exclusion over the factors (Cameron, Gelbach and Miller 2011)."""
        factors, terms = self.inference.clusters, []
        for count in range(1, len(factors) + 1):
            for some in itertools.combinations(factors, count):
                cells = some[0].grouping
                for other in some[1:]:
                    cells = Grouping(_cells(cells.codes, other.codes))
                terms.append((-math.pow(-1, count) * self._cluster_factor(cells), cells))
        return terms

    def _with_lags(self, weights: Floats, residuals: Floats) -> Floats:
        periods, series = self.inference.periods, self.inference.series
        if periods is None:
            return self._lagged_products(weights, residuals, series)
        span = int(periods.max()) + 1
        cells = Grouping(periods if series is None else _cells(series, periods))
        if series is not None:
            series = (series * span + periods)[cells.rows_in_order()[cells.starts]] // span
        ones = np.ones((1, cells.rank))
        return np.hstack(
            [self._lagged_products(ones, cells.sums(residuals * row), series) for row in weights]
        )

    def _lagged_products(self, weights: Floats, residuals: Floats, series: Ints | None) -> Floats:
        lags, kernel = self.inference.lags, self.inference.lag_weights
        kernel = 1 - np.arange(lags + 1) / (lags + 1) if kernel is None else kernel
        total = kernel[0] * (residuals * residuals) @ (weights * weights).T
        for lag in range(1, min(len(kernel), weights.shape[1])):
            pairs = weights[:, lag:] * weights[:, :-lag]
            if series is not None:
                pairs *= series[lag:] == series[:-lag]
            total += 2 * kernel[lag] * ((residuals[:, lag:] * residuals[:, :-lag]) @ pairs.T)
        return np.asarray(total)


def _cells(first: Ints, second: Ints) -> Ints:
    return pd.factorize(pair_codes(first, second), sort=True)[0]
