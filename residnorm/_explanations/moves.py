"""A move is a change in a coefficient that takes it outside its usual 95% interval."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.model import Model


@dataclass(frozen=True)
class Move:
    """The coefficient of `term` goes from the fit's `estimate` to a `new` one."""

    term: str
    estimate: float
    new: float


def largest_move(plain: Model, weights: CoefficientWeights, shifts: Floats) -> Move | None:
    """The largest move of a coefficient out of its 95% interval, and of a slope if any."""
    regressors, df = plain.fit.regressors, plain.projection.df_resid
    errors = weights.units * math.sqrt(plain.residuals @ plain.residuals / df)
    # Dividing the shifts cannot overflow, as multiplying the errors could.
    lengths = np.abs(shifts) / scipy.special.stdtrit(df, 0.975)
    places = np.flatnonzero(weights.is_estimable & (lengths > errors))
    if len(places) and plain.units is not None:
        # The effects of many small units are no result.
        columns = regressors.columns[places]
        within = np.abs(plain.units.grouping.remove(columns)).max(axis=1)
        places = places[within > 1e-9 * np.abs(columns).max(axis=1)]
    if not len(places) or regressors.names is None:
        return None
    with np.errstate(divide="ignore"):
        sizes = lengths[places] / errors[places]
    is_slope = [np.ptp(regressors.columns[place]) > 0 for place in places]
    place = places[np.lexsort((sizes, is_slope))[-1]]
    estimate = estimate_of(plain, weights, place)
    return Move(regressors.names[place], estimate, estimate + float(shifts[place]))


def estimate_of(plain: Model, weights: CoefficientWeights, place: int) -> float:
    coordinates = weights.basis @ (plain.fit.observations.whitened() / plain.unit)
    return float(weights.units[place]) * float(weights.directions[place] @ coordinates)
