"""Box and Cox's method chooses a power of the response by maximum likelihood."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from residnorm._analyses.transformations.families import BoxCox, box_cox_params
from residnorm._analyses.transformations.response import mapped, read_response, within_domain
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, counted
from residnorm._core.design.power_profile import PowerEstimate
from residnorm._fit.design import DesignLike
from residnorm._fit.observations import Observations
from residnorm._fit.transformable import positive_shift, power_obstacle, power_profile
from residnorm._inputs.accepted import FittedModel, Values
from residnorm._inputs.options import checked_keywords, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._report.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A share of the rows at the least value that calls for another kind of model.
_PILE = 0.15
# In smaller groups with separate variances, the estimate is over a tenth too near to 0.
_AMPLE_GROUP = 15


@dataclass(frozen=True, kw_only=True)
class BoxCoxResult:
    """This is a fitted power λ in ((x + shift) ** λ - 1) / λ, which is log(x + shift) at λ = 0.

    Attributes
    ----------
    power : float
        The maximum-likelihood estimate.
    interval : tuple of float
        Its 95% profile-likelihood interval. An end beyond the powers searched is infinite.
    rounded : float
        The simplest power inside the interval, such as 1 (no change), 0 (log) or 0.5.
    shift : float
        What was added to the response; 0 if it was positive.
    n : int
    notes : tuple of str
    """

    power: float
    interval: tuple[float, float]
    rounded: float
    shift: float
    n: int
    notes: tuple[str, ...]
    _data: Any = field(repr=False, compare=False)
    _median: float = field(repr=False, compare=False)
    _profile: tuple[Floats, Floats] = field(repr=False, compare=False)

    def transform(self, x: ArrayLike | None = None, *, power: float | None = None) -> Any:
        """The transformed values.

        Where the power would lose the digits of very large or small values, x + shift is first
        divided by its fitted median. That changes the result by a linear function only.

        Parameters
        ----------
        x : float or array_like, optional
            By default, the response that was fitted.
        power : float, optional
            Another power than the estimate, such as `rounded`.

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
        >>> round(residnorm.box_cox([1, 2, 4, 9, 20]).transform(9, power=0.5), 6)
        4.0
        """
        params = self._params(power)

        def forward(values: Floats) -> Floats:
            result = BoxCox().transform(values + self.shift, params)
            return np.where(np.isfinite(result), result, np.nan)

        data = within_domain(self._data, forward) if x is None else x
        return mapped(forward, data, "x", f"it needs finite values above {0 - self.shift:g}")

    def inverse(self, y: ArrayLike | None = None, *, power: float | None = None) -> Any:
        """Transformed values on the original scale. A fitted mean maps to a median there.

        Parameters
        ----------
        y : float or array_like, optional
            By default, the transformed response.
        power : float, optional
            The power that was given to `transform`, if any was.

        Returns
        -------
        float, ndarray or Series

        See Also
        --------
        transform

        Examples
        --------
        >>> import residnorm
        >>> round(residnorm.box_cox([1, 2, 4, 9, 20]).inverse(4, power=0.5), 9)
        9.0
        """
        params = self._params(power)
        low, high = BoxCox().image(params)
        return mapped(
            lambda values: BoxCox().inverse(values, params) - self.shift,
            self.transform(power=power) if y is None else y,
            "y",
            f"its values lie between {low:g} and {high:g}",
        )

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the profile likelihood, with the interval. Needs the `plot` extra.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.

        Returns
        -------
        Axes

        See Also
        --------
        Report.plot

        Examples
        --------
        >>> import residnorm
        >>> residnorm.box_cox([1, 2, 4, 9, 20]).plot().get_xlabel()
        'Power λ'
        """
        from residnorm._report.plots.canvas import axes_or_new
        from residnorm._report.plots.profile import draw_profile

        ax = axes_or_new(ax)
        draw_profile(ax, *self._profile, PowerEstimate(self.power, self.interval, self.rounded))
        return ax

    def _params(self, power: float | None) -> dict[str, float]:
        chosen = self.power if power is None else _finite(power, "power")
        return box_cox_params(self._median, chosen)


@checked_keywords
@shared_parameters
def box_cox(
    x: FittedModel | Report | Values,
    *,
    design: DesignLike | None = None,
    shift: float | None = None,
    nan_policy: Literal["omit", "raise"] = "omit",
) -> BoxCoxResult:
    """Find the power of the response that best fits its linear model with normal errors.

    The likelihood rewards a right mean and an even spread as well as a normal shape. The best
    power need not be good enough: refit, and diagnose the new fit.

    Parameters
    ----------
    x : fitted model, Report, or one-dimensional array_like
        A least-squares fit or its report, a response or a sample; not residuals. Weights and any
        covariance of the errors are kept as they are, and apply on the transformed scale. In a
        multisample report each group keeps its own mean, and its own variance unless `equal_var`.
    design[box_cox], shift, nan_policy

    Returns
    -------
    BoxCoxResult

    Raises
    ------
    UnsupportedModelError
        If the fit has an offset, or is not by least squares on regressors that are given.
    NotTestableError
        If the data are constant, too few, or fitted perfectly.

    See Also
    --------
    max_w : Chooses a transformation for the residuals' shape alone, and tests the result.

    References
    ----------
    Box and Cox (1964), Journal of the Royal Statistical Society B 26, 211-252.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas()
    >>> result = residnorm.box_cox(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
    >>> round(result.power, 2), [round(end, 2) for end in result.interval], result.rounded
    (0.3, [-0.19, 0.74], 0.0)
    """
    settings = read_options({"nan_policy": nan_policy})
    observations, data = read_response(x, design, settings.nan_policy, power_obstacle)
    response, notes = observations.response, observations.notes
    if shift is None:
        shift = positive_shift(response)
        if shift:
            notes += (
                f"The response has {counted(int(np.sum(response <= 0)), 'value')} at or below "
                f"zero, so {shift:.12g} was added to it. The power depends on that choice; "
                "pass shift= to try another.",
            )
    elif response.min() + (shift := _finite(shift, "shift")) <= 0:
        raise InputError(
            f"Box–Cox needs positive values, and the least is {response.min():g}, so shift must "
            f"exceed {0 - response.min():g}; got {shift:g}. Leave it out to have one chosen."
        )

    profile = power_profile(observations, shift)
    estimate = profile.estimate()
    powers = _powers_to_draw(estimate, profile.reach)
    heights = np.array([profile.log_likelihood(power) for power in powers])
    return BoxCoxResult(
        power=estimate.power,
        interval=estimate.interval,
        rounded=estimate.rounded,
        shift=shift,
        n=observations.projection.n_rows,
        notes=notes + _caveats(observations, estimate, profile.has_intercept),
        _data=data,
        _median=float(np.median(response)) + shift,
        _profile=(powers, heights - profile.log_likelihood(estimate.power)),
    )


def _powers_to_draw(estimate: PowerEstimate, reach: float) -> Floats:
    """Around the interval, and out to the log and to no change if they are near."""
    low, high = np.clip(estimate.interval, -reach, reach)
    width = high - low
    near = [power for power in (0, 1) if low - 2 * width < power < high + 2 * width]
    start = min([low - 0.6 * width, *(power - 0.1 * width for power in near)])
    stop = max([high + 0.6 * width, *(power + 0.1 * width for power in near)])
    return np.linspace(max(start, -reach), min(stop, reach), 25)


def _caveats(
    observations: Observations, estimate: PowerEstimate, has_intercept: bool
) -> tuple[str, ...]:
    notes, response = [], observations.response
    if observations.approximate and observations.whiten is not None:
        notes.append(
            "The covariance of the errors was kept as estimated on the original scale, so the "
            "power is approximate. Refit with the transformed response."
        )
    if not has_intercept:
        notes.append(
            "The model has no intercept, so the power depends on the response's units, and even "
            "a power of 1 changes the model. Add an intercept."
        )
    if (piled := int(np.sum(response == response.min()))) > max(_PILE * len(response), 4):
        notes.append(
            f"The least value occurs {piled:,} times, and no power can spread a pile. Consider a "
            "model for counts or censored values."
        )
    projection = observations.projection
    groups = projection.n_rows - projection.df_resid
    if not observations.errors.is_linear and projection.n_rows < _AMPLE_GROUP * groups:
        notes.append(
            "Small groups with their own variances pull the power towards 0, so the interval can "
            "miss 1 where no change is needed. If one scale should suit them all, use the report "
            "with equal_var=True, whose power also evens out the spread."
        )
    low, high = estimate.interval
    if math.isinf(high - low):
        notes.append("The likelihood is still high at the edge of the search: trust no power.")
    elif high - low > 6:
        notes.append("The data say little about the power: the interval is very wide.")
    return tuple(notes)


def _finite(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)
