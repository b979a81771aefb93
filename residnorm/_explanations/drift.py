"""A trend or a shift of level explains serial correlation, if the model with it has none."""

import numpy as np

from residnorm._checks import bases
from residnorm._checks.dependence import correlation as dependence
from residnorm._checks.dependence.pattern import Pattern
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.remedy import Remedy
from residnorm._diagnosis.scores import strongest, sum_of_squares
from residnorm._fit.recipe import Recipe
from residnorm._fit.regressors import Variable

# This is about the level at which the search flags dependence: 5%, shared among three checks.
_NO_CORRELATION_ABOVE = 0.02


def explain(diagnosis: Diagnosis) -> Explanation | None:
    fit, finding, time = diagnosis.fit, diagnosis.findings["dependence"], diagnosis.fit.time
    is_serial = finding.flagged and finding.pattern is Pattern.SERIAL
    if not is_serial or time is None or time.units or not fit.has_linear_predictor:
        return None
    model = diagnosis.model.with_terms_alone
    if not model.is_untransformed:
        return None
    order, constant = time.periods.codes, np.ones(model.n_fit)
    clock = Variable("", 1.0 * order).standardized()
    options = [(Remedy(f"a trend in {time.name}", Recipe(trend=True)), clock, 0.0)]
    if (step := bases.step(clock, model.residuals, beside_a_line=False)) is not None:
        first = int(np.argmin(np.where(step > 0, order, np.inf)))
        name = f"a shift of level at {time.times[[first]].astype(str)[0]}"
        # A shift could have come at any time, and pays for that choice.
        shift = Remedy(name, Recipe(shift_after=int(order[first])))
        options.append((shift, step, bases.PRICE_OF_A_THRESHOLD))
    refits = [model.adding(AddedTerms(np.array([constant, column]))) for _, column, _ in options]
    squares = np.maximum([sum_of_squares(refit.residuals) for refit in refits], 1e-300)
    best = int(np.argmin(model.n_fit * np.log(squares) + [price for *_, price in options]))
    (remedy, column, _), refit = options[best], refits[best]
    if (
        refit.is_exhausted
        or not strongest(dependence.serial_tests(refit, time))[1] > _NO_CORRELATION_ABOVE
    ):
        return None
    return Explanation(
        check="dependence",
        notes=(f"Allowing for {remedy.name} leaves no serial correlation.",),
        remedies=() if diagnosis.plain.spans(column - column.min()) else (remedy,),
    )
