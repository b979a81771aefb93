"""A row's influence is what leaving it out would do to the fit.

The closed forms are those of Belsley, Kuh and Welsch (1980) and Cook (1977). For a generalized
model they are Pregibon's (1981) one-step versions, on the fit's last weighted least squares.
"""

import numpy as np
import pandas as pd

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, slices
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.diagnosis import Diagnosis


def influence_table(diagnosis: Diagnosis) -> pd.DataFrame:
    """The table of `Report.influence`. A row of leverage one has no residual to judge."""
    fit, n = diagnosis.fit, diagnosis.plain.n_fit
    leverage, rows = diagnosis.plain.projection.leverage, diagnosis.row_residuals
    terms, dfbetas, apart = np.full(n, None, object), np.full(n, np.nan), np.zeros(n, np.bool_)
    notes = []
    is_named = fit.kind.has_coefficients and fit.kind.has_own_rows and fit.regressors.names
    if is_named and diagnosis.coefficients.is_estimable.any():
        places, weights = _largest_weights(diagnosis.coefficients)
        with np.errstate(invalid="ignore"):
            dfbetas = weights * rows.external / np.sqrt(1 - leverage)
        terms = np.where(np.isnan(dfbetas), terms, np.array(fit.regressors.names, object)[places])
    else:
        notes.append("There is no term or dfbetas: this fit has no known coefficients.")
    notes += rows.notes
    if fit.observations.whiten is not None:
        notes.append(
            "These are of the whitened rows, each of which holds a little of the rows that it is "
            "correlated with. The fitted covariance is taken as known."
        )
    estimates = estimates_of(diagnosis)
    apart[diagnosis.named_positions] = estimates.are_rows_apart
    if diagnosis.named and np.isnan(estimates.without_rows).all():
        notes.append("No row can be called apart: there are no estimates without the named rows.")
    columns = {
        "leverage": leverage,
        "studentized": rows.signed,
        "cooks_distance": cooks_distances(diagnosis),
    }
    table = pd.DataFrame(
        {**columns, "term": terms, "dfbetas": dfbetas, "apart": apart}, fit.observations.labels
    )
    table.attrs["notes"] = notes
    return table


def outlier_table(diagnosis: Diagnosis) -> pd.DataFrame:
    """The rows that are outliers by themselves, and then those that other rows hide."""
    fitted, found = diagnosis.fitted, diagnosis.found
    rows, t, pvalues = fitted.outliers(diagnosis.settings.alpha)
    tested = np.flatnonzero(fitted.projection.tested)
    is_new = np.isin(found.positions, np.delete(tested, rows))
    rows = np.r_[rows, np.searchsorted(tested, found.positions[is_new])]
    columns = {
        "residual": fitted.residuals[rows] * fitted.scale,
        "studentized": np.r_[t, found.t[is_new]],
        "pvalue": np.r_[pvalues, found.pvalues[is_new]],
    }
    return pd.DataFrame(columns, index=fitted.labels[rows])


def cooks_distances(diagnosis: Diagnosis) -> Floats:
    plain, internal = diagnosis.plain, diagnosis.row_residuals.internal
    leverage = plain.projection.leverage
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(internal**2 * leverage / (1 - leverage) / plain.rank)


def _largest_weights(coefficients: CoefficientWeights) -> tuple[Ints, Floats]:
    """For each row, the coefficient in which it has most weight, and that weight."""
    estimable, n = np.flatnonzero(coefficients.is_estimable), coefficients.basis.shape[1]
    directions, places, largest = (
        coefficients.directions[estimable],
        np.empty(n, np.intp),
        np.empty(n),
    )
    for rows in slices(n, CACHE_VALUES // len(estimable)):
        weights = directions @ coefficients.basis[:, rows]
        best = np.abs(weights).argmax(axis=0)
        places[rows], largest[rows] = estimable[best], weights[best, np.arange(len(best))]
    return places, largest
