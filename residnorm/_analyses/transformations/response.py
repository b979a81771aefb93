"""`box_cox` and `max_w` read a response here, and map values there and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, UnsupportedModelError, counted
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.transformable import to_transform
from residnorm._inputs.values import has_labels, read_sample, refuse_huge
from residnorm._report.report import Report


def read_response(
    x: Any, design: Any, nan_policy: str, obstacle_to: Callable[[Fit], str]
) -> tuple[Observations, Any]:
    """The observations, and a copy of the response for `transform` to default to."""
    from residnorm._adapters.registry import is_model

    fit, is_fitted = _fit_of(x, design, nan_policy), isinstance(x, Report) or is_model(x)
    observations = to_transform(fit)
    observations.residuals()  # raises if there is nothing to fit
    subject, response = observations.subject, observations.response
    if obstacle := obstacle_to(fit):
        error = UnsupportedModelError if is_fitted else InputError
        raise error(f"{subject} cannot be transformed: {obstacle}.")
    refuse_huge(response, subject)
    if is_fitted:
        # Whitening by an autoregression leaves no labels for the first rows.
        labelled = len(observations.labels) == len(response)
        data = pd.Series(response, observations.labels, copy=True) if labelled else response.copy()
        return observations, data
    values, labels, _ = read_sample(x, subject)
    if not has_labels(x):
        return observations, values.copy()
    return observations, pd.Series(values, labels, name=x.name if x.ndim == 1 else None, copy=True)


def _fit_of(x: Any, design: Any, nan_policy: str) -> Fit:
    from residnorm._analyses.arguments import read_fit

    if isinstance(x, str):
        raise InputError(
            "x must be a fit or a response; got text. For a formula, pass the fitted model, or "
            "the report from df.normality.diagnose(formula)."
        )
    if not isinstance(x, Report):
        return read_fit(x, design, nan_policy)
    if design is not None:
        raise InputError("A report has its own design. Pass design= only with a response.")
    if (rounding := x._diagnosis.rounding) and rounding.undone:
        raise InputError(
            "This report holds values that were moved within their rounding cells. "
            "Pass the fit, or a report made without resolution."
        )
    return x._diagnosis.fit


def mapped(function: Callable[[Floats], Floats], data: ArrayLike, name: str, fitted: str) -> Any:
    """function(data), as the same kind of object. `fitted` describes the parameters."""
    scalar = np.isscalar(data)
    values, labels, _ = read_sample([data] if scalar else data, name)
    with np.errstate(all="ignore"):
        result = function(values)
    if len(outside := values[np.isnan(result) & ~np.isnan(values)]):
        raise InputError(
            f"{name} has {counted(len(outside), 'value')} outside the range of the fitted "
            f"transformation, such as {outside[0]:g}; {fitted}."
        )
    if has_labels(data):
        return pd.Series(result, labels, name=data.name if isinstance(data, pd.Series) else None)
    return float(result[0]) if scalar else result


def within_domain(data: Any, function: Callable[[Floats], Floats]) -> Any:
    """Missing where a row that was left out of the fit cannot be transformed."""
    with np.errstate(all="ignore"):
        return data * np.where(np.isnan(function(np.asarray(data))), np.nan, 1)
