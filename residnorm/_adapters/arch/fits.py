"""A volatility model of the arch package is tested against the distribution that it assumes."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._adapters import foreign
from residnorm._adapters.arch.refit import arch_refitters, span_of
from residnorm._adapters.statsmodels import common, context
from residnorm._base.arrays import Floats, largest_magnitude
from residnorm._base.errors import InputError, counted
from residnorm._core.design.fitted_shape import SCORES, FittedShape
from residnorm._core.design.sample import PlainSample
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.inference import Inference
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Regressors
from residnorm._inputs.values import has_labels

# By the name of a class of arch. The first parameter of each sets its tails.
_DISTRIBUTIONS = {
    "Normal": "",
    "StudentsT": "the t distribution",
    "SkewStudent": "the skewed t distribution",
    "GeneralizedError": "the generalized error distribution",
}
# The step of the central differences that give each parameter's effect on the normal scores.
_DIFFERENCE = 1e-4


def from_arch(results: Any, nan_policy: str) -> Fit:
    """arch takes no missing values, so `nan_policy` has nothing to decide."""
    kind = _distribution_of(results)
    results = copy.copy(results)  # its properties store what they compute
    model, is_estimated = results.model, hasattr(results, "convergence_flag")
    errors, deviations = (
        np.asarray(values, np.float64) / model.scale
        for values in (results.resid, results.conditional_volatility)
    )
    rows = np.arange(*span_of(results))
    errors, deviations = errors[rows], deviations[rows]
    if not (np.isfinite(errors) & np.isfinite(deviations) & (deviations > 0)).all():
        raise foreign.refusal("arch", "its errors or volatilities are not finite. Refit it")
    labels, response = results._dep_var.index[rows], np.ravel(model.y).astype(np.float64)[rows]
    own_labels = labels if has_labels(model.y) else None
    name = "y" if results._dep_var.name is None else str(results._dep_var.name)

    observations = Observations(
        response=response,
        offset=response - errors,
        row_scale=1 / deviations,
        design=Design(PlainSample(len(rows)), own_labels, whitened=True),
        labels=labels,
        subject=f"The {model.volatility.name} fit of {name}",
        notes=_notes(results, len(results.resid) - len(rows)),
    )
    # Whitened, this column is the constant that a sample's design has.
    constant, why = deviations, "the standardized errors were treated as an independent sample"
    if kind != "Normal":
        shape = np.asarray(results.params, np.float64)[-model.distribution.num_params :]
        null = _null(model, kind, shape, len(rows)) if is_estimated else observations.errors
        observations = replace(
            observations,
            response=_normal_scores(model.distribution, kind, errors / deviations, shape),
            offset=0.0,
            row_scale=None,
            design=Design(null, own_labels, whitened=True),
            is_recorded=False,
        )
        constant = np.ones(len(rows))
        why = f"they are for the errors' normal scores under {_DISTRIBUTIONS[kind]}"
        why += ", and allow for its estimation to first order" if is_estimated else ""
    fit = Fit(
        kind=kinds.VOLATILITY,
        observations=common.approximate(observations, why),
        regressors=Regressors(constant[:, None], None),
        predictions=_without_noise(response - errors, largest_magnitude(response)),
        unchecked={"mean": "the model's mean is its own forecast"},
        assumed=_DISTRIBUTIONS[kind],
        inference=Inference(
            estimates=np.array(results.params, np.float64),
            # A model with fixed parameters has no errors.
            standard_errors=np.full(len(results.params), getattr(results, "std_err", np.nan)),
            names=tuple(map(str, results.params.index)),
            df=np.inf,
            claims_scale=True,
        ),
        origin=Origin(
            results=results,
            response_name=name,
            frame=None if own_labels is None else pd.DataFrame(index=results._dep_var.index),
            positions=rows,
            n_given=len(results.resid),
            refitters=arch_refitters,
        ),
    )
    return context.in_time_order(fit, rows)


def _distribution_of(results: Any) -> str:
    name, classes = type(results).__name__, foreign.ancestors(results, "arch")
    if "ARCHModel" in classes:
        raise InputError(f"This {name} model is not fitted. Pass the result of its fit().")
    if "ARCHModelForecast" in classes:
        raise foreign.refusal(
            name,
            "it holds forecasts. Pass the values that followed, with its mean as predicted= and "
            "the square root of its variance as scale=",
        )
    if "ARCHModelFixedResult" not in classes:
        raise foreign.refusal(name, "it is not a volatility model. Pass the result of one's fit()")
    distribution = results.model.distribution
    if (kind := type(distribution).__name__) not in _DISTRIBUTIONS:
        raise foreign.refusal(
            "arch",
            f"residnorm does not know its distribution, {kind}. For a rough check, pass the normal "
            "scores of its std_resid under that distribution as a sample",
        )
    return kind


def _notes(results: Any, lost: int) -> tuple[str, ...]:
    notes = [f"Left out {counted(lost, 'row')} that the model did not fit."] if lost else []
    if getattr(results, "convergence_flag", 0):
        notes.append(
            "The optimizer did not converge, which can itself cause a rejection. Refit, with "
            "rescale=True in the model if the values are very small or large."
        )
    return tuple(notes)


def _without_noise(means: Floats, magnitude: Floats) -> Floats:
    """A constant mean must stay constant, or its ranks would follow the errors' rounding."""
    step = 1e-10 * magnitude
    return np.asarray(means[0] + np.rint((means - means[0]) / step) * step)


def _mirrored(kind: str, shape: Floats) -> Floats:
    """The parameters of minus the errors."""
    return shape * [1, -1] if kind == "SkewStudent" else shape


def _normal_scores(distribution: Any, kind: str, errors: Floats, shape: Floats) -> Floats:
    """Each tail from its own side, where the probability keeps its digits."""
    below = distribution.cdf(errors, shape)
    above = distribution.cdf(-errors, _mirrored(kind, shape))
    tail = np.maximum(np.minimum(below, above), np.finfo(np.float64).tiny)
    return np.asarray(np.sign(above - below) * scipy.special.ndtri(tail))


def _null(model: Any, kind: str, shape: Floats, n: int) -> FittedShape:
    """The tails go by the reciprocal of their parameter, in which the normal is at no distance."""
    distribution = model.distribution
    lowest, highest = np.transpose(distribution.bounds(np.zeros(1))) * 1.0
    lowest[0], highest[0] = 1 / highest[0], 1 / lowest[0]
    centre = np.clip(
        [1 / shape[0], *shape[1:]], lowest + 2 * _DIFFERENCE, highest - 2 * _DIFFERENCE
    )

    def natural(point: Floats) -> Floats:
        return np.array([1 / point[0], *point[1:]])

    def shift(step: Any = 0.0, slide: float = 0.0, stretch: float = 0.0) -> Floats:
        up, down = (
            _normal_scores(
                distribution,
                kind,
                errors - h * (slide + stretch * errors),
                natural(centre + h * step),
            )
            for h in (_DIFFERENCE, -_DIFFERENCE)
        )
        return (up - down) / (2 * _DIFFERENCE)

    errors = distribution.ppf(scipy.special.ndtr(SCORES), natural(centre))
    shifts = [shift(step) for step in np.eye(len(shape))]
    shifts += [shift(slide=1.0)] if model.num_params else []
    shifts += [shift(stretch=1.0)] if model.volatility.num_params else []
    return FittedShape(n, np.array(shifts), (lowest[0] - centre[0], highest[0] - centre[0]))
