"""A scatter plot shows residuals or their sizes, with a smooth and its null band."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import NotTestableError
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels import abscissa, smooths
from residnorm._diagnosis.panels.abscissa import Abscissa
from residnorm._diagnosis.panels.correlogram import Lags
from residnorm._diagnosis.panels.null_bands import Curve, Shuffler, banded
from residnorm._diagnosis.panels.smooths import SLOT, Smoother
from residnorm._diagnosis.sizes import OUTLYING
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import FITTED
from residnorm._fit.timeline import Timeline

# More levels cannot be named on an axis, and are sorted; more ranks of those cannot be seen.
MOST_LEVELS, _MOST_RANKS = 30, 400
# A band allows for a choice among this many terms at most, or it would hide what the check found.
_MOST_CHOICES = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Scatter:
    """This holds what one scatter plot draws.

    Points are rows, or else, where a factor has too many levels to name, its sorted levels.
    """

    x: Floats
    y: Floats
    labels: "pd.Index[Any]"
    #: Positions of the points to label, worst first.
    outliers: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    #: Where the points are among the rows of the fit, if they are rows.
    rows: Ints | None = None
    against: Abscissa
    #: `y` is the size of the residuals.
    of_sizes: bool
    #: An adjective for the residuals.
    kind: str
    allows_for: tuple[str, ...] = ()
    #: None if the check does not apply. For sorted levels, the curve is the points themselves.
    curve: Curve | None = None
    smoother: Smoother | None = None
    lags: Ints | None = None
    correlations: Curve | None = None
    #: The rows are one series, in which neighbours may be joined.
    is_series: bool = False
    #: For sorted levels: the regressor whose slopes `y` holds, if it does not hold means.
    slope_of: str = ""


#: From a shuffler, a finding and whether to plot at its term: what to plot against, and the times
#: if correlations over them belong in the plot.
Chooser: TypeAlias = Callable[[Shuffler, Finding, bool], tuple[Abscissa, Timeline | None]]


def scatter_under(
    shuffler: Shuffler, finding: Finding, choose: Chooser, against: Any, at_finding: bool
) -> Scatter:
    """A model's scatter. With `at_finding`, its band allows for the choice among terms."""
    model, alpha, time = shuffler.model, shuffler.settings.alpha, None
    if against is not None:
        x = abscissa.chosen_by_user(model, against)
    else:
        x, time = choose(shuffler, finding, at_finding and finding.pvalue <= alpha)
    if at_finding and time is None:
        regressors = model.fit.regressors
        alpha /= min(max(len(regressors.variables) + len(regressors.factors), 1), _MOST_CHOICES)
    has_null = not model.fit.why_unchecked(finding.check)
    # Rows that share a time are in no order, and have no lags.
    has_lags = time is not None and has_null and not time.is_shared
    lags = Lags(time, model.tested_rows, finding.lag) if time and has_lags else None
    if lags is None or not len(lags.lags):
        return _scatter(shuffler, x, alpha if has_null else None)
    # The two bands of one plot share its level.
    scatter = _scatter(shuffler, x, alpha / 2)
    correlations = lags.curve(shuffler, clipped_sizes if shuffler.of_sizes else None, alpha / 2)
    is_series = time is not None and time.units is None and not shuffler.of_sizes
    return replace(scatter, lags=lags.lags, correlations=correlations, is_series=is_series)


def _distances(batch: Floats) -> Floats:
    """Each residual's distance from the median, which an error in the mean cannot move."""
    return np.asarray(np.abs(batch - np.median(batch, axis=1, keepdims=True)))


def clipped_sizes(batch: Floats) -> Floats:
    distances = _distances(batch)
    return np.asarray(np.minimum(distances, OUTLYING * distances.mean(axis=1, keepdims=True)))


def _scatter(shuffler: Shuffler, against: Abscissa, alpha: float | None) -> Scatter:
    """The points, with a smooth and its band if `alpha` is given."""
    model, residuals, of_sizes = shuffler.model, shuffler.residuals, shuffler.of_sizes
    against = against.on(model.tested_rows)
    known = against.known
    against = against.on(known)
    varying = against.codes if against.values is None else against.values
    assert varying is not None
    if len(varying) < 3 or not np.ptp(varying):
        raise NotTestableError(f"{against.name} has one value or too few rows to plot against.")
    if against.codes is not None and against.levels is not None:
        present = np.bincount(against.codes, minlength=len(against.levels)) > 0
        codes = (present.cumsum() - 1)[against.codes]
        against = replace(against, codes=codes, levels=against.levels[present])
        if present.sum() > MOST_LEVELS and alpha is not None and against.values is None:
            if ranked := sorted_levels(shuffler, against, known, alpha):
                return ranked
            alpha = None

    x = _positions(against)
    points = Scatter(
        x=x,
        y=(_distances(residuals[None])[0] if of_sizes else residuals)[known],
        labels=model.fit.observations.labels[model.tested_rows][known],
        rows=np.arange(model.n_fit)[model.tested_rows][known],
        against=against,
        of_sizes=of_sizes,
        kind=shuffler.kind,
        allows_for=shuffler.model.allowed.names + shuffler.model.widened,
    )
    if alpha is None:
        return points
    if against.codes is not None:
        offsets = None if against.values is None else x - against.codes
        smoother = smooths.by_level(against.codes, offsets)
    elif against.scale == "log":
        smoother = smooths.spline(np.log(x))
        smoother = replace(smoother, points=np.exp(smoother.points))
    else:
        smoother = smooths.spline(x)
    # Shuffling would break up units whose spreads differ, and credit that to their regressors.
    if shuffler.is_large or (of_sizes and model.units is not None and against.codes is None):
        curve = _normal_curve(shuffler, smoother, known, alpha)
    else:
        curve = shuffler.curve(
            lambda r: smoother((clipped_sizes(r) if of_sizes else r)[:, known]), alpha
        )
    return points if curve.is_fixed else replace(points, curve=curve, smoother=smoother)


def _positions(against: Abscissa) -> Floats:
    """The rows' places on the axis. In a level's slot they go by value, or are spread evenly."""
    values, codes = against.values, against.codes
    if codes is None:
        assert values is not None
        return values
    if values is None:
        within = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        shares = (0.5 + within * (math.sqrt(5) - 1) / 2) % 1
        return np.asarray(codes + 0.8 * SLOT * (shares - 0.5))
    values = np.log(values) if against.scale == "log" else values
    return np.asarray(codes + 1.2 * SLOT * ((values - values.min()) / np.ptp(values) - 0.5))


def _normal_curve(shuffler: Shuffler, smoother: Smoother, known: Any, alpha: float) -> Curve:
    """The band from the covariance of the smooth's few sums, which needs no draw of every row."""
    projection, units, basis = shuffler.model.projection, shuffler.model.units, smoother.basis
    n, width, of_sizes = len(shuffler.residuals), basis.shape[1], shuffler.of_sizes
    values = clipped_sizes(shuffler.residuals[None])[0] if of_sizes else shuffler.residuals
    if not of_sizes:
        rows = np.flatnonzero(projection.tested)[known]
        scale = 1 / np.sqrt(1 - projection.leverage[rows])
        expected, covariance = np.zeros(len(rows)), np.empty((width, width))
        for place, unit in enumerate(np.eye(width)):
            column = np.zeros((1, projection.n_rows))
            column[0, rows] = basis @ unit * scale
            covariance[place] = smoother.sums(projection.project(column)[:, rows] * scale)[0]
    elif units is None:
        totals = smoother.sums(np.ones((1, basis.shape[0])))[0]
        expected = np.full(basis.shape[0], values.mean())
        covariance = values.var() * (smooths.dense(basis.T @ basis) - np.outer(totals, totals) / n)
    else:
        # The sizes within a unit go together, and their mean depends on the unit's size.
        codes = units.codes[projection.tested]
        alike = pd.Series(values).groupby(np.minimum(np.bincount(codes), 8)[codes])
        expected = alike.transform("mean").to_numpy()[known]
        entries = (values[known] - expected, (codes[known], np.arange(len(expected))))
        by_unit = scipy.sparse.csr_array(entries)
        totals = smoother.sums(np.ones((1, len(expected))))[0]
        sums = smooths.dense(by_unit @ basis) - np.outer(by_unit.sum(axis=1), totals) / n
        covariance = sums.T @ sums
    variances, directions = np.linalg.eigh(covariance)
    variances[variances < 1e-12 * n] = 0
    rng = stream(shuffler.settings.seed, Purpose.BAND, 4)
    normal = rng.standard_normal((max(1999, math.ceil(20 / alpha)), width))
    draws = normal * np.sqrt(variances) @ (smoother.weights @ directions).T
    observed, centre = smoother(np.array([values[known], expected]))
    return banded(observed, centre + draws, alpha)


def sorted_levels(
    shuffler: Shuffler,
    against: Abscissa,
    known: Any,
    alpha: float,
    regressor: Floats | None = None,
) -> Scatter | None:
    """Each level's mean or slope as a z-score, in order. None if the model fixes those."""
    assert against.codes is not None and against.levels is not None
    groups, of_sizes = Grouping(against.codes), shuffler.of_sizes
    levels, count = against.levels[np.unique(against.codes)], len(groups.sizes)
    if regressor is not None:
        groups = Grouping(against.codes, groups.remove(regressor).round(9))
    # Ranks crowd toward the ends, as the points do on the plot's normal scale.
    scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
    ranks = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_RANKS)))
    ranks = np.arange(count) if count <= _MOST_RANKS else ranks.clip(0, count - 1)

    def means(batch: Floats) -> Floats:
        if of_sizes:
            batch = clipped_sizes(batch)
            batch = (batch - batch.mean(axis=1, keepdims=True)) / batch.std(axis=1, keepdims=True)
        return groups.sums(batch[:, known] * groups.loadings)

    if regressor is None and not of_sizes and _has_means(shuffler.model, against.codes, known):
        return None
    curve = shuffler.curve(lambda batch: np.sort(means(batch), axis=1)[:, ranks], alpha)
    order = np.argsort(means(shuffler.residuals[None])[0])[ranks]
    ends = np.array([len(ranks) - 1, 0, len(ranks) - 2, 1])
    return Scatter(
        x=curve.expected,
        y=curve.observed,
        labels=levels[order],
        outliers=ends[curve.outside[ends]],
        against=against,
        of_sizes=of_sizes,
        kind=shuffler.kind,
        allows_for=shuffler.model.allowed.names + shuffler.model.widened,
        curve=curve,
    )


def _has_means(model: Model, codes: Ints, known: Any) -> bool:
    """Whether the model has a mean for each of these levels of its tested rows."""
    column = np.zeros(model.n_fit)
    column[np.arange(model.n_fit)[model.tested_rows][known]] = np.sin(1.0 + codes**2)
    return model.spans(column)


def first_of(model: Model, names: list[str]) -> Abscissa | None:
    """The first of these terms that the model can be plotted against."""
    return next(filter(None, (abscissa.of_term(model, name) for name in names)), None)


def usual_terms(fit: Fit, finding: Finding) -> list[str]:
    """The terms to plot a mean or a spread against, best first."""
    variables, factors = fit.regressors.variables, fit.regressors.factors
    is_one_way = len(factors) == 1 and not variables and factors[0].size <= MOST_LEVELS
    names = [FITTED, finding.term, *(v.name for v in variables), *(f.name for f in factors)]
    return [factors[0].name, *names] if is_one_way else names


def along_time(fit: Fit) -> Abscissa:
    """The times, for a fit that has nothing else to plot against."""
    if fit.time is None:
        raise NotTestableError(
            "There are no fitted values, regressors or times to plot against. "
            "Give a value for each row with against=."
        )
    return abscissa.of_time(fit.time)
