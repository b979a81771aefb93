"""Rows that are in no known order may still be correlated with their neighbours."""

import numpy as np

from residnorm._checks.dependence import correlation as dependence
from residnorm._checks.dependence.lag_bias import at_lag
from residnorm._diagnosis import scores
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import ordering

# The order of the rows may mean nothing, so only a clear and sizeable correlation earns a note.
_HINT_BELOW = 0.005
_LEAST_HINTED_CORRELATION = 0.2
# Rows that rise or fall this often are sorted by the response, which alone makes neighbours alike.
_SORTED_SHARE = 0.9


def row_order_correlation(diagnosis: Diagnosis) -> float | None:
    """The correlation of neighbouring rows, if it is clear and the fit knows no order."""
    fit = diagnosis.fit
    has_no_order = fit.kind.has_own_rows and fit.time is None
    if not has_no_order or fit.why_unchecked("dependence") or diagnosis.plain.is_exhausted:
        return None
    response = fit.observations.response
    before, after = response[:-1], response[1:]
    if max(np.mean(after >= before), np.mean(after <= before)) > _SORTED_SHARE:
        return None
    # A curve makes neighbours alike too, where the rows are sorted by its variable.
    model, order = diagnosis.model.allowing(variance=None), ordering.in_row_order(fit)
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
