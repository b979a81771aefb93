"""Some departures have a plainer name than any check's: rounding, or a drift."""

import math
from dataclasses import dataclass, replace

import numpy as np

from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.dependence import correlation as dependence
from residnorm._diagnosis.mean import splines
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import strongest, sum_of_squares
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.regressors import Variable
from residnorm._fit.timeline import Timeline
from residnorm._inputs.options import Settings
from residnorm._verdict.rounding.entry import allow_for_rounding
from residnorm._verdict.verdict import pvalue_if_passing

# This is about the level at which the search flags dependence: 5%, shared among three checks.
_NO_CORRELATION_ABOVE = 0.02


@dataclass(frozen=True)
class Rounded:
    """This says that rounding alone explains a rejection.

    Undoing the rounding to `unit` gives a verdict of `pvalue`, which does not reject.
    """

    unit: float
    pvalue: float


@dataclass(frozen=True)
class Drift:
    """A drift is a straight trend in time, or a shift of level after this many distinct times."""

    name: str
    shift_after: int = 0


def drift(model: Model, time: Timeline) -> Drift | None:
    """Whichever of the two fits better, if it leaves no serial correlation."""
    order = np.unique(time.steps, return_inverse=True)[1] * 1.0
    clock, constant = Variable("", order).standardized(), np.ones(model.n_fit)
    options = [(Drift(f"a trend in {time.name}"), clock)]
    if (step := splines.step(clock, model.residuals, beside_a_line=False)) is not None:
        first = int(np.argmin(np.where(step > 0, order, np.inf)))
        name = f"a shift of level at {time.times[[first]].astype(str)[0]}"
        options.append((Drift(name, int(order[first])), step))
    refits = [model.adding(AddedTerms(np.array([constant, column]))) for _, column in options]
    # A shift could have come at any time, and pays for that choice.
    costs = [
        model.n_fit * math.log(max(sum_of_squares(refit.residuals), 1e-300))
        + splines.PRICE_OF_A_THRESHOLD * place
        for place, refit in enumerate(refits)
    ]
    best = int(np.argmin(costs))
    if refits[best].is_exhausted:
        return None
    pvalue = strongest(dependence.serial_tests(refits[best], time))[1]
    return options[best][0] if pvalue > _NO_CORRELATION_ABOVE else None


def blamed_rounding(model: Model, unit: float, settings: Settings) -> Rounded | None:
    undone = replace(settings, resolution=unit)
    observations, residuals, rounding = allow_for_rounding(model.fit.observations, undone)
    # Past two standard deviations a unit, any shape would pass.
    if rounding.coarseness > 2:
        return None
    plain = type(model)(replace(model.fit, observations=observations), residuals)
    tested, errors = shape.tested_residuals(plain.allowing(**vars(model.allowed)))
    pvalue = pvalue_if_passing(tested, plain.noise, errors, settings)
    return Rounded(unit, pvalue) if pvalue else None
