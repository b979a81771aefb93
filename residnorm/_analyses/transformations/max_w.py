"""Royston's method chooses the transformation that gives the largest W."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from residnorm._analyses.transformations.families import TRANSFORMATIONS, BoxCox, Transformation
from residnorm._analyses.transformations.response import mapped, read_response, within_domain
from residnorm._analyses.transformations.search import Refit, maximize
from residnorm._base.arrays import Floats, binary_scale, largest_magnitude
from residnorm._base.errors import InputError, UnsupportedModelError
from residnorm._base.streams import Purpose
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.correlation import shapiro_wilk
from residnorm._core.battery.registry import TESTS
from residnorm._core.design.power_profile import spans
from residnorm._core.design.projection import too_few
from residnorm._core.nulls.draws import default_draws, simulate
from residnorm._core.nulls.simulated import SimulatedNull
from residnorm._fit.design import Design, DesignLike
from residnorm._fit.observations import Observations
from residnorm._fit.transformable import power_profile, transformation_obstacle
from residnorm._inputs.accepted import FittedModel, Values
from residnorm._inputs.options import Resolution, Rng, checked_keywords, one_of, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._inputs.values import not_testable
from residnorm._report.report import Report
from residnorm._verdict.evidence import method_names
from residnorm._verdict.rounding.entry import allow_for_rounding

FamilyName = Literal["lognormal3", "johnson_sb", "box_cox"]


@dataclass(frozen=True, kw_only=True)
class MaxWResult:
    """This is a fitted transformation to normality.

    Attributes
    ----------
    family : str
    params : dict
        "shift" and "sign" in log(sign (x - shift)); "lower" and "upper" in
        log((x - lower) / (upper - x)); or "lambda" and "scale" in Box–Cox of x / scale.
    statistic : float
        Shapiro–Wilk's W of the transformed values, or of their residuals.
    pvalue : float
        For the hypothesis that some member of the family makes the errors normal.
    method : str
        "simulated", with ", tail extended" if `pvalue` is a bound past the simulated range,
        and ", approximate" on a design, where `pvalue` can be a little too small.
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

    def transform(self, x: ArrayLike | None = None) -> Any:
        """The transformed values.

        Parameters
        ----------
        x : float or array_like, optional
            By default, the values that were fitted.

        Returns
        -------
        float, ndarray or Series
            As `x` is. For a fit, a Series under the labels of its rows.

        See Also
        --------
        inverse

        Examples
        --------
        >>> import residnorm
        >>> residnorm.max_w([1, 2, 4, 9, 20], family="box_cox", n_resamples=19).transform().shape
        (5,)
        """
        forward = partial(TRANSFORMATIONS[self.family].transform, params=self.params)
        data = within_domain(self._data, forward) if x is None else x
        return mapped(forward, data, "x", f"its parameters are {self.params}")

    def inverse(self, y: ArrayLike | None = None) -> Any:
        """Transformed values on the original scale.

        Parameters
        ----------
        y : float or array_like, optional
            By default, the fitted values after `transform`.

        Returns
        -------
        float, ndarray or Series

        See Also
        --------
        transform

        Examples
        --------
        >>> import residnorm
        >>> result = residnorm.max_w([1, 2, 4, 9, 20], n_resamples=19)
        >>> round(result.inverse(result.transform(7)), 9)
        7.0
        """
        back = partial(TRANSFORMATIONS[self.family].inverse, params=self.params)
        data = self.transform() if y is None else y
        return mapped(back, data, "y", f"its parameters are {self.params}")


@checked_keywords
@shared_parameters
def max_w(
    x: FittedModel | Report | Values,
    *,
    design: DesignLike | None = None,
    family: FamilyName = "lognormal3",
    n_resamples: int | None = None,
    rng: Rng = 0,
    nan_policy: Literal["omit", "raise"] = "omit",
    resolution: Resolution = None,
    progress: bool | None = None,
) -> MaxWResult:
    """Find the transformation that makes a sample, or residuals, most nearly normal by W.

    W's ordinary p-value is too large after such a fit. This one comes from simulating the
    fitted model and fitting again. W judges the shape alone, so on a regression the
    transformation may bend the mean: refit, and diagnose the new fit.

    Parameters
    ----------
    x : fitted model, Report, or one-dimensional array_like
        A least-squares fit or its report, a response or a sample. It is the response that is
        transformed, and any weights apply on the new scale. In a multisample report each group
        keeps its own mean, and its own variance unless `equal_var`.
    design[max_w], family, n_resamples[max_w], rng, nan_policy, resolution[max_w], progress

    Returns
    -------
    MaxWResult

    Raises
    ------
    UnsupportedModelError
        If the fit has an offset or correlated errors, or is not by least squares.

    See Also
    --------
    box_cox : Chooses a power by likelihood, which also weighs the mean and the spread.

    References
    ----------
    Royston (1982), Applied Statistics 31, 115-124, section 5.

    Examples
    --------
    >>> import numpy as np, residnorm
    >>> weights = 12 + np.random.default_rng(1).lognormal(2, 0.5, size=600)
    >>> result = residnorm.max_w(weights, n_resamples=199)
    >>> 11 < result.params["shift"] < 13, result.params["sign"], result.pvalue > 0.05
    (True, 1.0, True)
    """
    given = {"n_resamples": n_resamples, "rng": rng, "resolution": resolution, "progress": progress}
    if resolution is None and isinstance(x, Report) and x._diagnosis.fit.groups is not None:
        given["resolution"] = x._diagnosis.settings.resolution
    settings = read_options({**given, "nan_policy": nan_policy})
    chosen = TRANSFORMATIONS[one_of(family, "family", TRANSFORMATIONS)]
    observations, data = read_response(x, design, nan_policy, transformation_obstacle)
    observations, _, rounding = allow_for_rounding(
        _checked(observations, chosen), settings, undo=False
    )
    model, ordered = Refit(observations), np.sort(observations.response)
    if family == "box_cox" and ordered[0] <= 0:
        raise InputError(
            f"Box–Cox needs positive values; got {ordered[0]:g}. Use family='lognormal3'."
        )
    if family == "box_cox":
        chosen = BoxCox(power_profile(observations, 0).reach)

    response = ordered if model.is_sample else observations.response
    points, w = maximize(
        chosen, model, response[None] / binary_scale(largest_magnitude(ordered)), 1e-7
    )
    params = chosen.params(ordered, points[0])
    unit = None if settings.resolution is None else rounding.unit
    mean, sd = model.fit(chosen.transform(response, params))

    def refitted(generator: np.random.Generator, size: int) -> Floats:
        normal = _draw(chosen.image(params), mean, sd, generator, size)
        with np.errstate(over="ignore"):
            samples = np.clip(chosen.inverse(normal, params), -1e300, 1e300)
        if unit:
            samples += unit / 2 - np.mod(samples - ordered[0] + unit / 2, unit)
        if family == "box_cox":
            samples = np.maximum(samples, min(unit, ordered[0]) if unit else 1e-300)
        found = maximize(chosen, model, samples, 2e-3)[1]
        # After an extreme fit, the transformation that made the draws can lie outside the search.
        return found if unit else np.maximum(found, shapiro_wilk(Batch(model.residuals(normal))))

    n = observations.projection.n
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
        method=method_names(
            np.array([SimulatedNull.method], object), probability.extended, not model.is_sample
        )[0],
        n=n,
        notes=observations.notes + _fit_notes(chosen, points[0], pvalue),
        _data=data,
    )


def _checked(observations: Observations, family: Transformation) -> Observations:
    """With an intercept, since the families are defined only up to a linear function."""
    subject, projection = observations.subject, observations.projection
    if observations.whiten is not None:
        raise UnsupportedModelError(
            f"{subject} has correlated errors, which max_w cannot simulate. Use box_cox."
        )
    ones = np.ones(projection.n_rows) if observations.row_scale is None else observations.row_scale
    if not spans(projection, ones):
        projection = projection.with_columns(ones[:, None])
        note = "An intercept was added to the model. Include one when you refit."
        observations = replace(
            observations, design=Design(projection), notes=(*observations.notes, note)
        )
    if projection.df_resid < (least := 3 + family.dimensions):
        rank = projection.n_rows - projection.df_resid
        raise not_testable(subject, too_few(projection.n_rows, rank + least))
    return observations


def _fit_notes(family: Transformation, point: Floats, pvalue: float) -> tuple[str, ...]:
    notes = []
    if np.isin(point, family.starts[[0, -1]]).any():
        notes.append(
            "W is greatest at the edge of the search, so a parameter is poorly determined."
        )
    if pvalue <= 0.05:
        notes.append("Even the best transformation of this family is rejected at the 5% level.")
    return tuple(notes)


def _draw(
    image: tuple[float, float], mean: Floats, sd: Floats, rng: np.random.Generator, size: int
) -> Floats:
    """Normal values with each row's mean and standard deviation, truncated to `image`."""
    low, high = ((end - mean) / sd for end in image)
    # A fitted mean can lie far outside the image, and probabilities near 1 would lose their digits.
    side = np.where(low > 0, -1, 1)
    first, last = np.sort(scipy.special.ndtr(side * np.array([low, high])), axis=0)
    uniform = np.maximum(rng.uniform(first, last, (size, len(mean))), 1e-300)
    return np.clip(
        mean + sd * side * scipy.special.ndtri(uniform), *np.nextafter(image, image[::-1])
    )
