"""Departures with a plainer name than any check's: outlying rows, a pile, rounding, a drift."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._core.design.residuals import residuals_of
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.dependence import correlation as dependence
from residnorm._diagnosis.mean import splines
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import strongest, sum_of_squares
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.regressors import Variable
from residnorm._fit.timeline import Timeline
from residnorm._inputs.options import Settings
from residnorm._verdict.fitted import outlying_rows
from residnorm._verdict.rounding.entry import allow_for_rounding
from residnorm._verdict.verdict import BatteryVerdict

_MOST_ROWS_BLAMED = 10
_DOMINANT_SHARE = 0.55
_NO_CORRELATION_ABOVE = 0.02
_LEAST_PILE = 5
_LEAST_PILE_SHARE = 0.05
_LEAST_OTHER_VALUES = 6
# A pile holds this many times the rows of any of its neighbours.
_PILE_HEIGHT = 3


@dataclass(frozen=True)
class OutlyingRows:
    """Without these rows normality is not rejected, unless they are merely `dominant`.

    `pvalue` is the verdict of the refit, or NaN if the user's model was not really refitted.
    """

    #: Their positions among the fit's rows, and their labels.
    rows: Ints
    labels: "pd.Index[Any]"
    pvalue: float
    #: The other rows are fitted perfectly.
    perfect: bool = False
    #: The others are not normal either, but this row holds this share of the sum of squares.
    dominant: float | None = None


@dataclass(frozen=True)
class Pile:
    value: float
    count: int
    share: float
    is_floor: bool


@dataclass(frozen=True)
class Rounded:
    """Undoing the rounding to `unit` gives a verdict of `pvalue`, which does not reject."""

    unit: float
    pvalue: float


@dataclass(frozen=True)
class Drift:
    """A straight trend in time, or a shift of level after this many distinct times."""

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


def piles(response: Floats) -> tuple[Pile, ...]:
    """At the least and the greatest value, the larger first."""
    ends = [np.count_nonzero(response == end) for end in (response.min(), response.max())]
    least = max(_LEAST_PILE, _LEAST_PILE_SHARE * len(response))
    if max(ends) < least:
        return ()
    values, counts = np.unique(response, return_counts=True)
    if len(values) <= _LEAST_OTHER_VALUES:
        return ()
    found = [
        Pile(float(values[end]), int(counts[end]), counts[end] / len(response), end == 0)
        for end, neighbours in ((0, counts[1:4]), (-1, counts[-4:-1]))
        if counts[end] >= max(least, _PILE_HEIGHT * neighbours.max())
    ]
    return tuple(sorted(found, key=lambda pile: -pile.count))


def loses_dominant_row(model: Model, plain: Model) -> bool:
    """Whether a row that holds most of the plain sum of squares is not among the model's."""
    squares = plain.residuals**2
    is_dominant = squares.max() > _DOMINANT_SHARE * squares.sum()
    return bool(is_dominant and squares.argmax() not in np.arange(model.n_fit)[model.rows])


def blamed_rows(model: Model, settings: Settings) -> OutlyingRows | None:
    """The outliers, if they are few and the verdict on the other rows does not reject.

    A gross one hides the lesser ones, so the search goes on among the rows that are left.
    """
    residuals, whole = shape.tested_residuals(model)
    observations, errors = model.fit.observations, whole
    kept, blamed = whole.projection.tested.copy(), list[int]()
    most = min(max(2, whole.projection.n // 50), _MOST_ROWS_BLAMED)
    tested, share = np.flatnonzero(kept), float(np.max(residuals**2) / np.sum(residuals**2))

    def named(some: list[int]) -> tuple[Ints, "pd.Index[Any]"]:
        return np.arange(model.n_fit)[model.rows][some], observations.labels[model.rows][some]

    while len(rows := outlying_rows(residuals, errors, settings.alpha)[0]):
        blamed += tested[rows].tolist()
        if len(blamed) > most:
            break
        kept[blamed] = False
        errors = whole.subset(kept)
        if errors.projection.obstacle():
            break
        left = residuals_of(model.residuals[None, kept], errors)
        if left.flat[0]:
            return OutlyingRows(*named(blamed), math.nan, perfect=True)
        residuals, tested = left.values[0], np.flatnonzero(kept)[errors.projection.tested]
        pvalue = BatteryVerdict(residuals, float(left.noise[0]), errors, settings).pvalue
        if pvalue > settings.alpha:
            # Estimated weights, lags or covariances would change with the rows.
            is_refit = not (observations.approximate or observations.whiten or model.allowed.names)
            return OutlyingRows(*named(blamed), pvalue if is_refit else math.nan)
    if blamed and share > _DOMINANT_SHARE:
        return OutlyingRows(*named(blamed[:1]), math.nan, dominant=share)
    return None


def blamed_rounding(model: Model, unit: float, settings: Settings) -> Rounded | None:
    undone = replace(settings, resolution=unit)
    observations, residuals, rounding = allow_for_rounding(model.fit.observations, undone)
    # Past two standard deviations a unit, any shape would pass.
    if rounding.coarseness > 2:
        return None
    plain = type(model)(replace(model.fit, observations=observations), residuals)
    pvalue = shape.verdict_on(plain.allowing(**vars(model.allowed)), settings).pvalue
    return Rounded(unit, pvalue) if pvalue > settings.alpha else None
