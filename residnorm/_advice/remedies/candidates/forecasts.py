"""For predictions made elsewhere: correct them, or the scale that is claimed for them."""

import numpy as np

from residnorm._advice.remedies.candidates.variance import smooth_weights
from residnorm._advice.remedies.recipe import Recipe, Remedy
from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, Pattern
from residnorm._fit.regressors import Variable

_NEW_ROWS = "It was fitted to these rows: confirm it on others."


def _errors(diagnosis: Diagnosis) -> tuple[Floats, Floats, Floats | None]:
    fit = diagnosis.fit
    assert fit.predictions is not None
    return fit.observations.response - fit.predictions, fit.predictions, fit.claimed_scale


def _setting(name: str, keyword: str, code: str) -> Remedy:
    return Remedy(name, Recipe(keywords=((keyword, code),)), _NEW_ROWS)


def for_mean(diagnosis: Diagnosis) -> list[Remedy]:
    errors, predicted, scale = _errors(diagnosis)
    bias = np.average(errors, weights=None if scale is None else scale**-2)
    found = [
        _setting(
            "removing the bias", "predicted", f"({{0}} {'+' if bias > 0 else '-'} {abs(bias):.4g})"
        )
    ]
    for degree, shape in ((1, "line"), (2, "parabola")):
        if len(np.unique(predicted)) > 2 * degree + 2:
            weights = None if scale is None else 1 / scale
            fitted = np.polyfit(predicted, predicted + errors, degree, w=weights)
            code = f"np.polyval([{', '.join(f'{c:.8g}' for c in fitted)}], {{0}})"
            found.append(_setting(f"recalibrating the predictions by a {shape}", "predicted", code))
    is_bias = diagnosis.findings["mean"].pattern is Pattern.INTERCEPT
    return found if is_bias else found[1:] + found[:1]


def for_dispersion(diagnosis: Diagnosis) -> list[Remedy]:
    errors, _, scale = _errors(diagnosis)
    factor = f"{np.std(errors / (1 if scale is None else scale)):.3g}"
    return [_setting(f"{factor} times the claimed scale", "scale", f"{factor} * {{0}}")]


def for_variance(diagnosis: Diagnosis) -> list[Remedy]:
    errors, predicted, scale = _errors(diagnosis)
    spread = diagnosis.model.allowed.variance
    if spread is None or diagnosis.findings["variance"].term != FITTED:
        return []
    found = []
    for remedy in smooth_weights(Variable("predicted", predicted), 2 * np.log(spread.sigma)):
        relative = f"np.sqrt({remedy.recipe.weights[0].template.format('predicted')})"
        scaled = errors * eval(relative, {"np": np, "predicted": predicted})
        code = f"{np.std(scaled / (1 if scale is None else scale)):.3g} * {{0}} / {relative}"
        found.append(_setting("a scale that follows the predictions", "scale", code))
    return found
