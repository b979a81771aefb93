"""This finds which kind of input a call of `diagnose` describes, and checks its arguments."""

from typing import Any

import pandas as pd

from residnorm._adapters.forecasts import from_predictions
from residnorm._adapters.formulas.regression import from_frame
from residnorm._adapters.libraries import library_of
from residnorm._adapters.registry import from_fit, is_model
from residnorm._adapters.samples import from_values
from residnorm._adapters.sklearn.fits import from_estimator
from residnorm._adapters.statsmodels.anova import refuse_table
from residnorm._base.errors import InputError
from residnorm._fit.fit import Fit
from residnorm._sources.registry import SOURCES

_PURPOSES = {
    "data": "data= is the frame after a formula or the name of a column",
    "design": "A fitted model, a formula or a forecast has its own design. "
    "Pass design= only with a response",
    "absorb": "absorb= goes with a formula and data=. "
    "For arrays, use design=Design.from_exog(X, absorb=...)",
    "weights": "weights= goes with a formula and data=, or with a scikit-learn estimator",
    "predicted": "predicted= goes with the values that were predicted: diagnose(y, predicted=...)",
    "scale": "scale= is the standard deviation claimed for forecasts, and goes with predicted=",
    "X": "X= and y= go with a scikit-learn estimator. "
    "For other predictions, use diagnose(y, predicted=...)",
}
_PURPOSES["y"] = _PURPOSES["X"]


def read_call(source: Any, nan_policy: str, **given: Any) -> Fit:
    """`given` holds the keywords that describe the data, as None where they were left out."""
    if source is None:
        raise InputError(
            "diagnose needs a fit, a one-dimensional sample or a formula as its first argument."
        )
    refuse_table(source)

    def only(*names: str) -> list[Any]:
        for name, value in given.items():
            if value is not None and name not in names:
                raise InputError(f"{_PURPOSES[name]}.")
        return [given[name] for name in names]

    for reader in SOURCES:
        if (fit := reader.read(source, nan_policy)) is not None:
            only()
            return fit
    if library_of(source) == "sklearn":
        X, y, scale, weights = only("X", "y", "scale", "weights")
        return from_estimator(source, X, y, scale, weights, nan_policy)
    if is_model(source):
        only()
        return from_fit(source, nan_policy)
    frame = _frame(source, given["data"])
    if given["predicted"] is not None:
        predicted, scale, _ = only("predicted", "scale", "data")
        return from_predictions(source, predicted, scale, nan_policy, frame)
    if frame is not None:
        absorb, weights, _ = only("absorb", "weights", "data")
        return from_frame(frame, source, absorb, weights, nan_policy)
    return from_values(source, only("design")[0], nan_policy)


def _frame(source: Any, data: Any) -> pd.DataFrame | None:
    if data is None:
        if isinstance(source, str) and "~" in source:
            raise InputError(f"A formula needs its frame: diagnose({source!r}, data=frame).")
        return None
    if not pd.api.types.is_hashable(source):
        raise InputError(f"{_PURPOSES['data']}. For a response and its regressors, use design=.")
    if isinstance(data, dict):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"data must hold columns of one length: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a pandas DataFrame; got {type(data).__name__}.")
    return data


def read_fit(data: Any, design: Any, nan_policy: str) -> Fit:
    """For the calls that take a fit, or a response and its design."""
    if not is_model(data):
        return from_values(data, design, nan_policy)
    if design is not None:
        raise InputError(f"{_PURPOSES['design']}.")
    return from_fit(data, nan_policy)
