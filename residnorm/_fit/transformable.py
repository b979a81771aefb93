"""A response can be transformed on some designs only. These give it a Box–Cox likelihood."""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.design.power_profile import PowerProfile
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._fit.design import whitening_notes
from residnorm._fit.fit import Fit
from residnorm._fit.groups import normal_likelihood
from residnorm._fit.observations import Observations


def to_transform(fit: Fit) -> Observations:
    """Those that a transformation applies to. For groups, that is the values as recorded."""
    if fit.groups is None:
        return fit.observations
    groups = fit.groups
    return replace(groups.recorded, notes=groups.notes)


def transformation_obstacle(fit: Fit) -> str:
    """Why the design does not apply to a transformed response, and what to do; else empty."""
    if fit.groups is not None:
        return ""
    observations = fit.observations
    is_whitened = observations.whiten is not None or observations.row_scale is not None
    has_lags = hasattr(fit.origin.results, "ar_lags")
    if has_lags or (fit.predictions is not None and fit.why_unchecked("mean")):
        return (
            "it predicts the series from its own past, which a transformation would change too. "
            "Pass the series itself, with any trend and seasons as design=; or refit the model "
            "to its logarithm, and diagnose both fits"
        )
    is_least_squares = fit.predictions is None and observations.errors.is_linear
    if is_least_squares and not observations.is_recorded and fit.generalized is None:
        return (
            "it models values derived from the response, such as differences or means. Pass a "
            "least-squares fit of the response itself, with any effects absorbed"
        )
    if not (is_least_squares and observations.is_recorded):
        return (
            "its response is not modelled by least squares. Pass a least-squares fit of the same "
            "terms, or the response with design="
        )
    if np.any(observations.offset):
        return (
            "its offset is in the units of the response, and means nothing on another scale. "
            "Refit with the offset as a regressor, or subtract it from the response"
        )
    if whitening_notes(observations.design) and not is_whitened:
        return (
            "this design is for whitened values, but a transformation comes before the weights. "
            "Pass the weighted fit itself, or its report"
        )
    return ""


def power_obstacle(fit: Fit) -> str:
    """As `transformation_obstacle`, for estimating a power by likelihood."""
    response = to_transform(fit).response
    if np.isin(response, [response.min(), response.max()]).all():
        return (
            "it takes only two values, and so keeps its shape under any transformation. "
            "Use a model for a binary response, such as a logit"
        )
    return transformation_obstacle(fit)


def positive_shift(response: Floats) -> float:
    """A short number to add that makes every value positive; 0 if they already are."""
    least = float(response.min())
    if least > 0:
        return 0.0
    # A start near zero would turn the least values into outliers. This one lies as far below
    # the lower quartile, on the log scale, as that lies below the upper.
    lower, upper = np.quantile(response[response > least] - least, [0.25, 0.75])
    start = max(float(lower * (lower / upper)), -1e-9 * least)
    decimals = -math.floor(math.log10(start))
    return round(start - least, decimals)


class _ProfileOfGroups(PowerProfile):
    """Each group has its own variance, so the likelihood is the product of the groups' own."""

    def __init__(self, response: Floats, errors: SeparateVariances) -> None:
        super().__init__(response, np.asarray, errors.projection)
        # Divided by its geometric mean, each group has a Jacobian of one.
        self._grouping = errors.grouping
        self._within = errors.grouping.remove(np.log(response))

    def log_likelihood(self, power: float) -> float:
        values = self._within * scipy.special.exprel(power * self._within)
        return normal_likelihood(values, self._grouping, equal_var=False)


def power_profile(observations: Observations, shift: float) -> PowerProfile:
    """For observations with no obstacle, whose response is positive after the shift."""
    if isinstance(errors := observations.errors, SeparateVariances):
        return _ProfileOfGroups(observations.response + shift, errors)
    return PowerProfile(
        observations.response + shift,
        lambda values: replace(observations, response=values).whitened(),
        observations.projection,
    )
