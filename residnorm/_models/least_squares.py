"""OLS, WLS, GLS and the Gaussian GLM, which are exact; and GLSAR, which is not."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._inputs.observations import Observations
from residnorm._models import common


def ordinary(fit: Any) -> Observations:
    observations = common.confirmed(fit, common.weighted_observations(fit, 1.0), fit.wresid)
    if (np.asarray(fit.model.weights) == 1).all():
        return observations
    note = "OLS ignores weights, so the unweighted fit was tested. To use them, fit by WLS."
    return replace(observations, notes=(*observations.notes, note))


def weighted(fit: Any) -> Observations:
    weights = fit.model.weights
    observations = common.weighted_observations(fit, weights)
    own = np.asarray(fit.wresid).reshape(-1)
    return common.confirmed(
        fit, observations, own[np.broadcast_to(np.ravel(weights), len(own)) > 0]
    )


def generalized(fit: Any) -> Observations:
    sigma = fit.model.sigma
    if sigma is None or np.ndim(sigma) < 2:
        observations = common.weighted_observations(fit, 1.0 if sigma is None else 1 / sigma)
        return common.confirmed(fit, observations, fit.wresid)
    gain = np.sqrt(np.median(np.square(fit.model.cholsigmainv).sum(axis=0)))
    return replace(_whitened_by_model(fit), whitening_gain=float(gain))


def autocorrelated(fit: Any) -> Observations:
    why = "the residuals were whitened with an estimated autocorrelation"
    notes = common.burn_in_notes(fit.model, len(fit.model.wendog))
    return common.approximate(_whitened_by_model(fit, notes), why)


def _whitened_by_model(fit: Any, notes: tuple[str, ...] = ()) -> Observations:
    model = fit.model
    exog = common.regressors(model.wexog, len(model.wendog))
    observations = common.linear_observations(
        fit, common.response_of(fit), exog, whiten=model.whiten, notes=notes
    )
    return common.confirmed(fit, observations, fit.wresid)


def gaussian_glm(fit: Any) -> Observations:
    from statsmodels.genmod import families

    model = fit.model
    family, link = model.family, model.family.link
    if not isinstance(family, families.Gaussian):
        raise common.refusal(
            fit, f"the {type(family).__name__} family does not assume normal errors"
        )
    if not (isinstance(link, families.links.Power) and link.power == 1):
        raise common.refusal(
            fit,
            f"with the {type(link).__name__} link the mean is not linear in the parameters. "
            "For a rough check, pass its resid_response as a sample",
        )
    if (np.asarray(model.freq_weights) != 1).any():
        raise common.refusal(
            fit,
            "freq_weights stand for repeated rows, whose errors are not independent draws. "
            "Use var_weights if the rows are averages, or fit the repeated rows themselves",
        )
    if hasattr(fit, "results_constrained"):
        raise common.refusal(
            fit,
            "it is constrained, but keeps the residuals and the design of the free model. "
            "Pass fit.results_constrained, which is the same fit on the constrained design",
        )
    offset = getattr(model, "offset", None)
    weights = np.asarray(model.var_weights)
    observations = common.weighted_observations(fit, weights, 0.0 if offset is None else offset)
    own = (common.response_of(fit) - np.asarray(fit.fittedvalues)) * np.sqrt(weights)
    return common.confirmed(fit, observations, own[weights > 0])
