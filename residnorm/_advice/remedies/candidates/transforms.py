"""Transformations of the response, alone or with logs of the regressors, likeliest first."""

import math
import re

import numpy as np

from residnorm._advice.remedies.recipe import Form, Recipe, Remedy
from residnorm._base.arrays import Floats
from residnorm._core.design.linear import absorbing
from residnorm._core.design.projection import Projection
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._fit.regressors import Variable

_POWERS = {
    -1.0: "I(1 / {0})",
    -0.5: "I(1 / np.sqrt({0}))",
    1 / 3: "np.cbrt({0})",
    0.5: "np.sqrt({0})",
    2.0: "np.square({0})",
}
_LOG, _LOGIT = "np.log({0})", "np.log({0} / (1 - {0}))"
# In log-likelihood: what a transformation must gain, and a log's start for being easy to read.
_LEAST_GAIN = 1.5
_HEAD_START = 3.0
_MOST_DECADES = 60
_RESCALED = "Coefficients and predictions are then on the new scale."


def is_transformed(name: str) -> bool:
    return bool(re.search(r"\b(log\w*|sqrt|cbrt|square|bs|cr|poly)\(|\*\*|\b1 ?/", name))


def is_one_column(variable: Variable) -> bool:
    return not re.match(r"(bs|cr|cs|ns|poly)\(", variable.name)


def can_be_logged(variable: Variable) -> bool:
    """Over a narrow range, as of years, a log is all but a line."""
    low, high = variable.values.min(), variable.values.max()
    return bool(low > 0 and high > 1.2 * low and not is_transformed(variable.name))


def with_gains(diagnosis: Diagnosis) -> list[tuple[float, Remedy]]:
    """Those that raise the log-likelihood clearly, and by how much."""
    fit, model = diagnosis.fit, diagnosis.plain
    observations, name = fit.observations, fit.origin.response_name
    y = observations.response[-model.n_fit :]
    if not observations.is_recorded or is_transformed(name) or y.min() < 0:
        return []
    # Powers of values that span so much would overflow.
    if not y.max() > 0 or np.ptp(np.log10(y[y > 0])) > _MOST_DECADES:
        return []
    if fit.predictions is not None:
        return _for_forecasts(diagnosis, y)
    if np.any(observations.offset) or len(np.unique(y[:1000])) < 3:
        return []

    def gain(values: Floats, projection: Projection = model.projection) -> float:
        """`values` have a Jacobian of one."""
        return _likelihood(model, projection, values) - plain

    def remedy(template: str) -> Remedy:
        shown = re.sub(r"^I\((.*)\)$", r"\1", template).format(name)
        return Remedy(shown, Recipe(response=template), _RESCALED)

    unit = math.exp(np.log(y[y > 0]).mean())
    z = y / unit
    plain = _likelihood(model, model.projection, z)
    powers = [power for power in _POWERS if y.min() > 0 or power == 0.5]
    best, power = max((gain(z**power / power), power) for power in powers)
    found = [(best, remedy(_POWERS[power]))]
    if y.min() > 0:
        logs = np.log(z)
        found.append((gain(logs), remedy(_LOG)))
        for names in _sets_to_log(diagnosis):
            recipe = Recipe(response=_LOG, forms=tuple((n, Form.LOG) for n in names))
            which = " and ".join(names) if len(names) < 3 else "the positive regressors"
            title = f"{_LOG.format(name)} with the log{'s' * (len(names) > 1)} of {which}"
            note = "The slopes of logs are then elasticities."
            found.append((gain(logs, _logged(model, names)), Remedy(title, recipe, note)))
    if y.min() > 0 and 0.5 < y.max() < 1:
        slope = math.exp(np.log(y * (1 - y)).mean()) / unit
        found.append((gain(np.log(y / (1 - y)) * slope), remedy(_LOGIT)))
    found = [pair for pair in found if pair[0] > _LEAST_GAIN]
    return sorted(found, key=lambda p: -p[0] - _HEAD_START * (p[1].recipe.response == _LOG))


def _likelihood(model: Model, projection: Projection, values: Floats) -> float:
    left = projection.project(model.transform(values[None]))[0]
    return -model.n_fit / 2 * math.log(max(float(left @ left), 1e-300))


def _sets_to_log(diagnosis: Diagnosis) -> list[tuple[str, ...]]:
    """All that can be, and the one that curves."""
    variables = diagnosis.fit.regressors.variables
    names = tuple(v.name for v in variables if v.distinct > 3 and can_be_logged(v))
    curved = diagnosis.findings["mean"].term
    return [names] * bool(names) + [(curved,)] * (curved in names and len(names) > 1)


def _logged(model: Model, names: tuple[str, ...]) -> Projection:
    regressors = model.fit.regressors
    columns = regressors.columns.copy()
    for place, name in enumerate(regressors.names or ()):
        if name in names:
            columns[place] = np.log(columns[place])
    codes = [factor.codes for factor in regressors.absorbed]
    return absorbing(model.transform(columns).T, codes, model.row_scale)


def _for_forecasts(diagnosis: Diagnosis, y: Floats) -> list[tuple[float, Remedy]]:
    """Without a design to project on, compare the errors of the transformed forecasts."""
    forecasts = np.asarray(diagnosis.fit.predictions)
    usable = forecasts > 0
    if y.min() <= 0 or usable.mean() < 0.9:
        return []
    y, forecasts = y[usable], forecasts[usable]
    relative = np.log(y / forecasts) * math.exp(np.log(y).mean())
    gain = len(y) * math.log(np.std(y - forecasts) / max(np.std(relative), 1e-300))
    remedy = Remedy(
        _LOG.format(diagnosis.fit.origin.response_name), Recipe(response=_LOG), _RESCALED
    )
    return [(gain, remedy)] if gain > _LEAST_GAIN else []
