"""A plot of the residuals that a check judged labels the rows that deserve a look."""

import numpy as np

from residnorm._base.arrays import Ints
from residnorm._core.design.error_model import ErrorModel
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._verdict.fitted import outlying_rows


def labelled(diagnosis: Diagnosis, model: Model, shown: Ints) -> Ints:
    """Their places among the `shown` rows of the fit, worst first.

    Named rows make good ones look outlying, and so take their place. A count's residuals
    have long tails and jumps, and no row is an outlier for that.
    """
    if diagnosis.named:
        rows = diagnosis.named.positions
    elif diagnosis.fit.kind.has_family:
        return shown[:0]
    else:
        tested, errors = model.projection.keep_tested(model.residuals), ErrorModel(model.projection)
        rows = outlying_rows(tested, errors, diagnosis.settings.alpha)[0]
        rows = np.arange(model.n_fit)[model.tested_rows][rows]
    return np.searchsorted(shown, rows[np.isin(rows, shown)])
