"""scikit-learn's least squares is repeated by statsmodels, on what the last step sees of `X`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._adapters.calls.arrays import ArrayData
from residnorm._adapters.calls.code import or_words, require
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.writer import ArrayWriter
from residnorm._fit.fit import Fit
from residnorm._fit.writer import Writer
from residnorm._inputs.options import Settings


@or_words
def least_squares_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    origin, given = fit.origin, fit.origin.arguments
    require(len(fit.observations.labels) == origin.n_given, "some rows of X or y were left out")
    features, exog = _features(origin.results, given["X"])
    if hasattr(exog, "toarray"):
        features, exog = f"{features}.toarray()", exog.toarray()
    elif not _is_numeric(exog, pd.DataFrame):
        features, exog = f"np.asarray({features}, float)", np.asarray(exog, np.float64)
    if exog.shape[1] < len(fit.regressors.columns):
        # A pipeline's own column of ones does not stop the estimator from adding its intercept.
        has_ones = any(column.min() == column.max() for column in fit.regressors.columns[1:])
        features = f"sm.add_constant({features}" + (', has_constant="add")' if has_ones else ")")
        if isinstance(exog, pd.DataFrame):
            exog = pd.DataFrame(index=exog.index, columns=["const", *exog.columns])

    code, y = ("X[y]", given["X"][given["y"]]) if isinstance(given["y"], str) else ("y", given["y"])
    index = getattr(exog, "index", None) if isinstance(exog, pd.DataFrame) else None
    # statsmodels would refuse other labels, where the estimator pairs the rows by position.
    is_in_step = index is None or not isinstance(y, pd.Series) or y.index.equals(index)
    if not (_is_numeric(y, pd.Series) and np.ndim(y) == 1 and is_in_step):
        code, y = f"np.ravel({code}).astype(float)", np.ravel(y)
    data = ArrayData(fit, (code, y), (features, exog))
    data.fitted = "np.ravel(fit.predict(X))"
    weights = given.get("weights")
    own = (
        "" if weights is None else "X[weights]" if isinstance(weights, str) else "np.ravel(weights)"
    )
    yield ArrayWriter(
        fit, settings, {**given, "fit": origin.results}, data, Call("OLS").weighted(own)
    )


def _features(estimator: Any, X: Any) -> tuple[str, Any]:
    """Code for what the last step sees, and what that gives."""
    model, features = "fit", "X"
    while True:
        if hasattr(estimator, "best_estimator_"):
            model, estimator = f"{model}.best_estimator_", estimator.best_estimator_
        elif "Pipeline" in foreign.ancestors(estimator, "sklearn"):
            if estimator.steps[1:]:
                features, X = f"{model}[:-1].transform({features})", estimator[:-1].transform(X)
            model, estimator = f"{model}[-1]", estimator[-1]
        else:
            return features, X


def _is_numeric(values: Any, labelled: type) -> bool:
    return isinstance(values, labelled | np.ndarray) and np.asarray(values).dtype.kind in "iuf"
