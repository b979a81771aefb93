"""A scikit-learn regressor keeps no data, so it is read together with its rows."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._adapters.forecasts import from_predictions, per_row
from residnorm._adapters.formulas.regression import least_squares, zero_weight_notes
from residnorm._adapters.statsmodels import common
from residnorm._adapters.statsmodels.regression_refits import least_squares_refitters
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, UnsupportedModelError
from residnorm._fit.fit import Fit
from residnorm._fit.regressors import Regressors
from residnorm._inputs.frames import column_or_values
from residnorm._inputs.values import has_labels, read_matrix

# Sparse features are made dense, and this many values take 400 MB.
_MOST_DENSE_VALUES = 50_000_000


def from_estimator(
    estimator: Any, X: Any, y: Any, scale: Any, weights: Any, nan_policy: str
) -> Fit:
    """Least squares on its training rows is known by its residuals. The rest are forecasts."""
    steps, model, is_tuned = _parts(estimator)
    name = type(model).__name__
    _check_regressor(estimator, name)
    if X is None or y is None:
        raise InputError(
            f"A {name} keeps no data. Pass its rows too: `residnorm.diagnose(fit, X=X, y=y)`."
        )
    predicted = _predicted(estimator, X, y, name)
    frame = X if isinstance(X, pd.DataFrame) else None
    observed, notes = y, tuple[str, ...]()
    if frame is not None and has_labels(y) and not y.index.equals(frame.index):
        observed = y.set_axis(frame.index)
        notes = (
            "X and y have different row labels. They were paired by position, as in scikit-learn.",
        )
    observed = observed if frame is None else column_or_values(frame, observed, "y")
    fit = from_predictions(observed, predicted, scale, nan_policy, frame).noting(notes)
    subject = f"The {name} fit of {fit.origin.response_name}"
    fit = replace(
        fit,
        observations=replace(fit.observations, subject=subject),
        origin=replace(fit.origin, results=estimator),
    )
    exact = None if scale is not None else _least_squares(fit, steps, model, X, weights, predicted)
    if exact is None and weights is not None:
        raise InputError(
            f"With these weights, this {name} is not the least-squares fit of these rows. "
            "weights= is for the sample_weight of such a fit; for forecasts, use scale=."
        )
    if exact is None:
        note = (
            "The errors were tested as those of forecasts, so these rows must be new to the "
            f"{name}. Errors on its training rows are too small, and have another shape."
        )
        if "LinearRegression" in foreign.ancestors(model, "sklearn") and scale is None:
            note += " If it was fitted to them with sample_weight, pass that as weights=."
        return fit.noting((note,))
    if is_tuned or _learns_from_the_response(steps):
        why = "the features or the settings were chosen with the same response"
        return replace(exact, observations=common.approximate(exact.observations, why))
    return exact


def _parts(estimator: Any) -> tuple[list[Any], Any, bool]:
    """The transformers, the model that ends them, and whether a search chose it."""
    steps, is_tuned = list[Any](), False
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator, is_tuned = estimator.best_estimator_, True
        elif "Pipeline" in foreign.ancestors(estimator, "sklearn"):
            *first, estimator = (step for _, step in estimator.steps)
            steps += [step for step in first if hasattr(step, "transform")]
        else:
            return steps, estimator, is_tuned


def _check_regressor(estimator: Any, name: str) -> None:
    from sklearn.base import is_classifier, is_regressor
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    if is_classifier(estimator):
        raise UnsupportedModelError(
            f"Cannot test this {name}: a classifier has no errors that could be normal. To check "
            "the mean of a logistic regression, fit and diagnose statsmodels' Logit."
        )
    if not is_regressor(estimator):
        raise UnsupportedModelError(
            f"Cannot test this {name}, which is not a regressor. For any predictions, use "
            "diagnose(y, predicted=...)."
        )
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        raise InputError(f"This {name} is not fitted. Call its fit() first.") from None


def _predicted(estimator: Any, X: Any, y: Any, name: str) -> Any:
    try:
        predicted = np.asarray(estimator.predict(X))
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"This {name} cannot predict from X: {error}") from error
    if predicted.ndim == 2 and predicted.shape[1] > 1:
        raise UnsupportedModelError(
            f"Cannot test this {name}: it predicts {predicted.shape[1]:,} responses. Test one at a "
            "time, on rows that are new to it: "
            "`residnorm.diagnose(np.asarray(y)[:, 0], predicted=np.asarray(fit.predict(X))[:, 0])`."
        )
    if hasattr(y, "__len__") and not isinstance(y, str) and len(y) != len(predicted):
        raise InputError(f"y has {len(y):,} rows, but X has {len(predicted):,}.")
    return predicted.reshape(-1)


def _least_squares(
    forecast: Fit, steps: list[Any], model: Any, X: Any, weights: Any, predicted: Any
) -> Fit | None:
    """None unless the predictions are the least-squares fit of these very rows."""
    observations, origin, rows = forecast.observations, forecast.origin, forecast.origin.positions
    assert rows is not None
    if not hasattr(model, "coef_") or (features := _features(steps, X)) is None:
        return None
    exog, names = features[0][rows], features[1]
    if getattr(model, "fit_intercept", True):
        exog, names = np.column_stack([np.ones(len(exog)), exog]), ["Intercept", *names]
    if not np.isfinite(exog).all() or not len(exog):
        return None

    weight, notes, used = None, observations.notes, np.ones(len(rows), np.bool_)
    if weights is not None:
        index = pd.RangeIndex(origin.n_given) if origin.frame is None else origin.frame.index
        weights = np.ravel(weights) if has_labels(weights) else weights  # by position, as y is
        weight = per_row(weights, pd.Series(0.0, index), "weights", origin.frame)[rows]
        notes, used = notes + zero_weight_notes(weight), weight > 0
        weight = weight[used]
    errors = (observations.response - observations.offset)[used]
    errors = errors if weight is None else errors * np.sqrt(weight)

    regressors = Regressors(exog[used], names)
    fitted = least_squares(
        observations.response[used],
        regressors,
        weight,
        observations.labels[used],
        observations.subject,
        notes,
    )
    # New rows miss their own least-squares fit by about sqrt(columns / rows) of the errors' size.
    noise = 1e-5 if predicted.dtype == np.float32 else 1e-11
    if not foreign.reproduces(fitted, errors, 1e-4, noise):
        return None
    origin = replace(origin, positions=rows[used], refitters=least_squares_refitters)
    return Fit(observations=fitted, regressors=regressors, origin=origin)


def _features(steps: list[Any], X: Any) -> tuple[Floats, list[str]] | None:
    """What the last step sees, and its names; None if it is too large to hold."""
    names = list(X.columns) if hasattr(X, "columns") else None
    for step in steps:
        X = step.transform(X)
        try:
            names = list(step.get_feature_names_out(names))
        except (AttributeError, TypeError, ValueError):
            names = list(X.columns) if hasattr(X, "columns") else None
    if hasattr(X, "toarray"):
        if X.shape[0] * X.shape[1] > _MOST_DENSE_VALUES:
            return None
        X = X.toarray()
    exog = read_matrix(X, "X")
    if names is None or len(names) != exog.shape[1]:
        return exog, [f"x{place}" for place in range(exog.shape[1])]
    return exog, list(map(str, names))


def _learns_from_the_response(steps: list[Any]) -> bool:
    """Whether a step, or one inside it, selects features or cannot be fitted without y."""
    nested = [part for step in steps for part in getattr(step, "get_params", dict)().values()]
    for part in (*steps, *nested):
        classes = foreign.ancestors(part, "sklearn")
        if "SelectorMixin" in classes and "VarianceThreshold" not in classes:
            return True
        if classes and hasattr(part, "fit"):
            response = inspect.signature(part.fit).parameters.get("y")
            if response is not None and response.default is response.empty:
                return True
    return False
