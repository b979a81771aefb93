"""A new scale for the response can mend several causes at once. Likelihood ranks the scales."""

import math
import re
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._core.design.power_profile import DROP_95
from residnorm._core.design.projection import Projection
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Form, Recipe
from residnorm._fit.regressors import Variable

_POWERS = {
    -1.0: "I(1 / {0})",
    -0.5: "I(1 / np.sqrt({0}))",
    1 / 3: "np.cbrt({0})",
    0.5: "np.sqrt({0})",
    2.0: "np.square({0})",
}
_LOG, _LOGIT = "np.log({0})", "np.log({0} / (1 - {0}))"
# Powers of values that span more would overflow.
_MOST_DECADES = 60
# Over a narrower range, as of years, a log or a power is all but a line.
_LEAST_RATIO = 1.2
_RESCALED = "Coefficients and predictions are then on the new scale."


def is_transformed(name: str) -> bool:
    return bool(re.search(r"\b(log\w*|sqrt|cbrt|square|bs|cr|poly)\(|\*\*|\b1 ?/", name))


def is_one_column(variable: Variable) -> bool:
    return not re.match(r"(bs|cr|cs|ns|poly)\(", variable.name)


def spans_a_ratio(values: Floats) -> bool:
    """Whether they have a log that differs from a line."""
    return bool(0 < _LEAST_RATIO * values.min() < values.max())


def can_be_logged(variable: Variable) -> bool:
    return spans_a_ratio(variable.values) and not is_transformed(variable.name)


def with_gains(diagnosis: Diagnosis) -> list[tuple[float, Remedy]]:
    """The scales that raise the log-likelihood clearly, and by how much."""
    fit, model = diagnosis.fit, diagnosis.plain
    observations = fit.observations if fit.groups is None else fit.groups.recorded
    name, y = fit.origin.response_name, observations.response
    if fit.groups is None:
        y = y[-model.n_fit :]
    if not observations.is_recorded or is_transformed(name) or y.min() < 0:
        return []
    if y.max() <= _LEAST_RATIO * y.min() or np.ptp(np.log10(y[y > 0])) > _MOST_DECADES:
        return []
    if fit.predictions is not None:
        return _for_forecasts(diagnosis, y)
    if np.any(observations.offset) or len(np.unique(y[:1000])) < 3:
        return []

    def likelihood(values: Floats, projection: Projection = model.projection) -> float:
        """The normal log-likelihood of a new response, which is scaled to a Jacobian of one."""
        if fit.groups is not None:
            return fit.groups.log_likelihood(values)
        left = projection.project(model.transform(values[None]))[0]
        return -model.n_fit / 2 * math.log(max(float(left @ left), 1e-300))

    def remedy(template: str) -> Remedy:
        shown = re.sub(r"^I\((.*)\)$", r"\1", template).format(name)
        return Remedy(shown, Recipe(response=template), _RESCALED)

    unit = math.exp(np.log(y[y > 0]).mean())
    z = y / unit
    powers = [power for power in _POWERS if y.min() > 0 or power == 0.5]
    best, power = max((likelihood(z**power / power), power) for power in powers)
    found = [(best, remedy(_POWERS[power]))]
    if y.min() > 0:
        logs = np.log(z)
        found.append((likelihood(logs), remedy(_LOG)))
    # These powers are points of Box and Cox's profile, and its peak is no lower.
    plain = likelihood(z)
    rules_out = max(value for value, _ in found) - plain > DROP_95
    if y.min() > 0:
        for names in _sets_to_log(diagnosis):
            recipe = Recipe(response=_LOG, forms=tuple((n, Form.LOG) for n in names))
            which = " and ".join(names) if len(names) < 3 else "the positive regressors"
            title = f"{_LOG.format(name)} with the {'logs' if names[1:] else 'log'} of {which}"
            note = "The slopes of logs are then elasticities."
            found.append((likelihood(logs, model.with_logs(names)), Remedy(title, recipe, note)))
    if y.min() > 0 and 0.5 < y.max() < 1:
        slope = math.exp(np.log(y * (1 - y)).mean()) / unit
        found.append((likelihood(np.log(y / (1 - y)) * slope), remedy(_LOGIT)))
    # A new scale must gain clearly (Box and Cox 1964), and so must any other over the log.
    gains = [(value - plain, remedy) for value, remedy in found if value - plain > DROP_95]
    gains.sort(key=lambda pair: -pair[0] - DROP_95 * (pair[1].recipe.response == _LOG))
    # A lesser power is no better a scale, but only a less bad one.
    return [
        (gain, replace(r, rules_out_scale=rules_out and (not place or r.recipe.response == _LOG)))
        for place, (gain, r) in enumerate(gains)
    ]


def _sets_to_log(diagnosis: Diagnosis) -> list[tuple[str, ...]]:
    """The sets of regressors to log with the response: all that can be, and the one that curves."""
    variables = diagnosis.fit.regressors.variables
    names = tuple(v.name for v in variables if v.distinct > 3 and can_be_logged(v))
    curved = tuple(name for name in names if name == diagnosis.findings["mean"].term)
    return [some for some in dict.fromkeys([names, curved]) if some]


def _for_forecasts(diagnosis: Diagnosis, y: Floats) -> list[tuple[float, Remedy]]:
    """The log, if the forecasts' relative errors are clearly likelier than their plain ones."""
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
    return [(gain, remedy)] if gain > DROP_95 else []
