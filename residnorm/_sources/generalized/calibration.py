"""A calibration plot sets the outcomes of a binary response against their predicted chances."""

import math

import numpy as np
import scipy

from residnorm._base.errors import counted
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.panels.null_bands import Curve
from residnorm._diagnosis.panels.records import Comparison

# A calibration plot has about √n / 2 groups, so that both they and their rows grow in number.
_FEWEST_GROUPS, _MOST_GROUPS = 3, 30


def calibration(model: Regression, alpha: float) -> Comparison:
    """The share of ones in groups of like prediction, with binomial limits that share alpha.

    They are a little wide, since the model was fitted to these outcomes.
    """
    count = min(max(math.isqrt(len(model.mean)) // 2, _FEWEST_GROUPS), _MOST_GROUPS)
    # Rows with one prediction stay in one group, whatever their order.
    ranks = scipy.stats.rankdata(model.mean.round(12)) - 0.5
    groups = np.unique((ranks * count / len(ranks)).astype(np.intp), return_inverse=True)[1]
    weights = np.broadcast_to(model.family.weights, len(groups))
    trials = np.bincount(groups, weights)
    observed = np.bincount(groups, weights * model.response) / trials
    expected = np.bincount(groups, weights * model.mean) / trials
    # Weights may be no true counts, so a group counts as its effective number of rows.
    rows = np.rint(trials**2 / np.bincount(groups, weights**2))
    tail = alpha / (2 * len(rows))
    lower, upper = scipy.stats.binom.ppf([[tail], [1 - tail]], rows, expected) / rows
    return Comparison(
        Curve(observed, expected, lower, upper),
        "Predicted probability",
        "Observed share of ones",
        f"Calibration: the outcomes in {counted(len(rows), 'group')}, by prediction",
    )
