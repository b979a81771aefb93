"""A GLM remembers only the `scale=` of its last fit, so an earlier fit's value has to tell."""

import math
from typing import Any, Literal

import numpy as np

_WITH_A_SCALE_OF_ONE = ("Binomial", "NegativeBinomial", "Poisson")


def has_unit_scale(model: Any) -> bool:
    return any(cls.__name__ in _WITH_A_SCALE_OF_ONE for cls in type(model.family).__mro__)


def source_of_scale(fit: Any) -> Literal["family", "pearson", "deviance", "given"]:
    """Whether the fit's scale is its family's own, one of statsmodels' estimates, or the user's."""
    model, scale = fit.model, float(fit.scale)
    if scale == 1 and has_unit_scale(model):
        return "family"
    response, mean = np.asarray(model.endog), np.asarray(fit.mu)
    with np.errstate(all="ignore"):
        deviance = model.family.deviance(response, mean, model.var_weights, model.freq_weights)
        parts = (response - mean) ** 2 / model.family.variance(mean)
    pearson, total = np.sum(parts * model.var_weights * model.freq_weights), scale * fit.df_resid
    if not math.isfinite(scale) or math.isclose(total, pearson, rel_tol=1e-6):
        return "pearson"
    return "deviance" if math.isclose(total, deviance, rel_tol=1e-6) else "given"
