"""Royston's method of maximum W."""

import itertools
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from residnorm._analyses.families import FAMILIES, Family
from residnorm._base.arrays import Floats, Ints, binary_scale, largest_magnitude, row_dots
from residnorm._base.errors import InputError, counted
from residnorm._base.streams import Purpose
from residnorm._battery.batch import Batch
from residnorm._battery.correlation import shapiro_wilk, shapiro_wilk_weights
from residnorm._battery.registry import TESTS
from residnorm._checks.evidence import method_names
from residnorm._design.projection import too_few
from residnorm._inputs.options import Resolution, Rng, checked_keywords, one_of, read_options
from residnorm._inputs.samples import from_values
from residnorm._inputs.values import has_labels, not_testable, read_sample, refuse_huge
from residnorm._nulls.draws import default_draws, simulate
from residnorm._nulls.simulated import SimulatedNull
from residnorm._rounding.entry import allow_for_rounding

FamilyName = Literal["lognormal3", "johnson_sb", "box_cox"]
_MOST_STEPS = 300


@dataclass(frozen=True, kw_only=True)
class MaxWResult:
    """A fitted transformation to normality.

    Attributes
    ----------
    family : str
    params : dict
        "shift" and "sign" in log(sign (x - shift)); "lower" and "upper" in
        log((x - lower) / (upper - x)); or "lambda" and "scale" in Box–Cox of x / scale.
    statistic : float
        Shapiro–Wilk's W of the transformed values.
    pvalue : float
        For the hypothesis that some member of the family makes the data normal.
    method : str
        "simulated", with ", tail extended" if `pvalue` is a bound past the simulated range.
    n : int
    notes : tuple of str
    """

    family: str
    params: dict[str, float]
    statistic: float
    pvalue: float
    method: str
    n: int
    notes: tuple[str, ...]
    _data: Any = field(repr=False, compare=False)

    def transform(self, x: Any = None) -> Any:
        """The transformed values: of the fitted data, unless others are given."""
        return self._apply(FAMILIES[self.family].transform, self._data if x is None else x, "x")

    def inverse(self, y: Any = None) -> Any:
        """Transformed values on the original scale."""
        return self._apply(FAMILIES[self.family].inverse, self.transform() if y is None else y, "y")

    def _apply(self, function: Any, data: Any, name: str) -> Any:
        scalar = np.isscalar(data)
        values, labels, _ = read_sample([data] if scalar else data, name)
        with np.errstate(all="ignore"):
            result = function(values, self.params)
        if len(outside := values[np.isnan(result) & ~np.isnan(values)]):
            raise InputError(
                f"{name} has {counted(len(outside), 'value')} outside the range of the fitted "
                f"transformation, such as {outside[0]:g}; its parameters are {self.params}."
            )
        if has_labels(data):
            return pd.Series(result, index=labels, name=data.name if data.ndim == 1 else None)
        return float(result[0]) if scalar else result


@checked_keywords
def max_w(
    x: Any,
    *,
    family: FamilyName = "lognormal3",
    n_resamples: int | None = None,
    rng: Rng = 0,
    nan_policy: Literal["omit", "raise"] = "omit",
    resolution: Resolution = None,
    progress: bool | None = None,
) -> MaxWResult:
    """Find the transformation that makes a sample most nearly normal, by maximizing W.

    W's ordinary p-value is too large after such a fit. This one comes from simulating the
    fitted distribution and fitting again.

    Parameters
    ----------
    x : one-dimensional array_like
    family : {"lognormal3", "johnson_sb", "box_cox"}
        The lognormal takes either direction of skew. Box–Cox needs positive values, and
        searches λ between -5 and 5.
    n_resamples : int, optional
        By default 9,999 up to n = 50, falling to 999 past n = 250.
    resolution : float or "auto", optional
        The simulated samples are rounded to this unit too.
    rng, nan_policy, progress
        As in `diagnose`.

    Returns
    -------
    MaxWResult

    References
    ----------
    Royston (1982), Applied Statistics 31, 115-124, section 5.

    Examples
    --------
    >>> import numpy as np, residnorm
    >>> weights = 12 + np.random.default_rng(1).lognormal(2, 0.5, size=600)
    >>> result = residnorm.max_w(weights)
    >>> 11 < result.params["shift"] < 13, result.params["sign"], result.pvalue > 0.05
    (True, 1.0, True)
    """
    given = {"n_resamples": n_resamples, "rng": rng, "resolution": resolution, "progress": progress}
    settings = read_options({**given, "nan_policy": nan_policy})
    chosen = FAMILIES[one_of(family, "family", FAMILIES)]
    values, labels, what = read_sample(x, "The sample")
    data = pd.Series(values, index=labels, name=getattr(x, "name", None), copy=True)
    observations = from_values(data, None, nan_policy).observations
    ordered, n = np.sort(observations.response), len(observations.response)
    if n < 4 + chosen.dimensions:
        raise not_testable(what, too_few(n, 4 + chosen.dimensions))
    observations, _, rounding = allow_for_rounding(observations, settings, undo=False)
    refuse_huge(ordered, what)
    if family == "box_cox" and ordered[0] <= 0:
        raise InputError(
            f"Box–Cox needs positive values; got {ordered[0]:g}. Use family='lognormal3'."
        )

    points, w = maximize(chosen, ordered[None] / binary_scale(largest_magnitude(ordered)), 1e-7)
    params = chosen.params(ordered, points[0])
    unit = None if resolution is None else rounding.unit
    transformed = chosen.transform(ordered, params)

    def refitted(generator: np.random.Generator, size: int) -> Floats:
        normal = _draw(chosen.image(params), transformed, generator, size)
        with np.errstate(over="ignore"):
            samples = np.clip(chosen.inverse(normal, params), -1e300, 1e300)
        if unit:
            samples += unit / 2 - np.mod(samples - ordered[0] + unit / 2, unit)
        if family == "box_cox":
            samples = np.maximum(samples, min(unit, ordered[0]) if unit else 1e-300)
        found = maximize(chosen, np.sort(samples, axis=1), 2e-3)[1]
        # After an extreme fit, the transformation that made the draws can lie outside the search.
        return found if unit else np.maximum(found, shapiro_wilk(Batch(normal)))

    draws = settings.n_resamples or default_draws(n, full_up_to=50)
    null = simulate(
        refitted, observations.projection, draws, settings.seed, Purpose.MAX_W, progress
    )
    test = TESTS["shapiro_wilk"]
    probability = SimulatedNull({test.name: null}, n).pvalue(test, w)
    pvalue = float(probability.value[0])
    return MaxWResult(
        family=family,
        params=params,
        statistic=float(w[0]),
        pvalue=pvalue,
        method=method_names(np.array([SimulatedNull.method], object), probability.extended)[0],
        n=n,
        notes=observations.notes + _fit_notes(chosen, points[0], pvalue),
        _data=data if has_labels(x) else data.to_numpy(),
    )


def _fit_notes(family: Family, point: Floats, pvalue: float) -> tuple[str, ...]:
    notes = []
    if np.isin(point, family.starts[[0, -1]]).any():
        notes.append(
            "W is greatest at the edge of the search, so a parameter is poorly determined."
        )
    if pvalue <= 0.05:
        notes.append("Even the best transformation of this family is rejected at the 5% level.")
    return tuple(notes)


def _draw(
    image: tuple[float, float], transformed: Floats, rng: np.random.Generator, size: int
) -> Floats:
    """Samples from the normal fitted to the transformed values, truncated to `image`."""
    mean, sd = transformed.mean(), transformed.std(ddof=1)
    low, high = scipy.special.ndtr((np.array(image) - mean) / sd)
    return np.asarray(
        mean + sd * scipy.special.ndtri(rng.uniform(low, high, (size, len(transformed))))
    )


def maximize(family: Family, ordered: Floats, precision: float) -> tuple[Floats, Floats]:
    """The best point for each sorted row, and its W, by a pattern search on the whole batch."""
    size, n = ordered.shape
    weights, rows = shapiro_wilk_weights(n), np.arange(size)
    best, w = np.zeros((size, family.dimensions)), np.zeros(size)

    def try_points(rows: Ints, points: Floats) -> None:
        y = curve(rows, points)
        y -= y.mean(axis=1, keepdims=True)
        trial = row_dots(y, weights) ** 2 / row_dots(y, y)
        better = trial > w[rows] + 1e-13
        best[rows[better]], w[rows[better]] = points[better], trial[better]

    # A simulated sample can be rounded to a constant; it then keeps W = 0.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        curve = family.curve(ordered)
        # The mildest start goes first, and so wins where W is the same for all.
        for start in itertools.product(sorted(family.starts, key=abs), repeat=family.dimensions):
            try_points(rows, np.tile(start, (size, 1)))
        step = np.full(size, (family.starts[1] - family.starts[0]) / 2)
        moves = [
            move for move in itertools.product((-1, 0, 1), repeat=family.dimensions) if any(move)
        ]
        for _ in range(_MOST_STEPS):
            centre, before = best[rows], w[rows]
            for move in moves:
                try_points(rows, np.clip(centre + step[rows, None] * move, *family.starts[[0, -1]]))
            step[rows[w[rows] == before]] /= 3
            if not len(rows := rows[step[rows] > precision]):
                break
    return best, np.minimum(w, 1)
