"""A trend or a shift of level explains serial correlation, if the model with it has none."""

import math
from dataclasses import dataclass

import numpy as np

from residnorm._checks import bases
from residnorm._checks.dependence import correlation as dependence
from residnorm._checks.dependence.pattern import Pattern
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.remedy import Remedy
from residnorm._diagnosis.scores import strongest, sum_of_squares
from residnorm._fit.recipe import Recipe
from residnorm._fit.regressors import Variable
from residnorm._fit.timeline import Timeline

# This is about the level at which the search flags dependence: 5%, shared among three checks.
_NO_CORRELATION_ABOVE = 0.02


@dataclass(frozen=True)
class Drift:
    """A drift is a straight trend in time, or a shift of level after this many distinct times."""

    name: str
    shift_after: int = 0


def explain(diagnosis: Diagnosis) -> Explanation | None:
    fit, finding, time = diagnosis.fit, diagnosis.findings["dependence"], diagnosis.fit.time
    is_serial = finding.flagged and finding.pattern is Pattern.SERIAL
    if not is_serial or time is None or time.units or not fit.has_linear_predictor:
        return None
    model = diagnosis.model.with_terms_alone
    if not model.is_untransformed or (drift := _likeliest(model, time)) is None:
        return None
    order = time.periods.codes
    is_new = not diagnosis.plain.spans(
        1.0 * (order >= drift.shift_after if drift.shift_after else order)
    )
    return Explanation(
        check="dependence",
        notes=(f"Allowing for {drift.name} leaves no serial correlation.",),
        remedies=(Remedy(drift.name, Recipe(drift=drift)),) if is_new else (),
    )


def _likeliest(model: Model, time: Timeline) -> Drift | None:
    """The trend or the shift, whichever fits better, if it leaves no serial correlation."""
    order = np.unique(time.steps, return_inverse=True)[1] * 1.0
    clock, constant = Variable("", order).standardized(), np.ones(model.n_fit)
    options = [(Drift(f"a trend in {time.name}"), clock)]
    if (step := bases.step(clock, model.residuals, beside_a_line=False)) is not None:
        first = int(np.argmin(np.where(step > 0, order, np.inf)))
        name = f"a shift of level at {time.times[[first]].astype(str)[0]}"
        options.append((Drift(name, int(order[first])), step))
    refits = [model.adding(AddedTerms(np.array([constant, column]))) for _, column in options]
    # A shift could have come at any time, and pays for that choice.
    costs = [
        model.n_fit * math.log(max(sum_of_squares(refit.residuals), 1e-300))
        + bases.PRICE_OF_A_THRESHOLD * place
        for place, refit in enumerate(refits)
    ]
    best = int(np.argmin(costs))
    if refits[best].is_exhausted:
        return None
    pvalue = strongest(dependence.serial_tests(refits[best], time))[1]
    return options[best][0] if pvalue > _NO_CORRELATION_ABOVE else None
