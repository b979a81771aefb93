"""MixedLM: generalized least squares with the fitted covariance of each group."""

from typing import Any

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._inputs.fit import Fit
from residnorm._models import common, context


def mixed_linear(fit: Any) -> Fit:
    model = fit.model
    # fit_regularized marks its results only by leaving this out.
    if not hasattr(fit, "reml") or model.fe_pen is not None:
        raise common.refusal(fit, common.PENALIZED)
    if not fit.scale > 0 or not np.isfinite(np.asarray(fit.params)).all():
        raise common.refusal(fit, "its variance estimates are not finite and positive")
    values, vectors = np.linalg.eigh(np.atleast_2d(np.asarray(fit.cov_re, np.float64)))
    root = vectors * np.sqrt(np.maximum(values, 0))

    # A group's covariance is scale × (I + FF'). Its symmetric inverse root keeps each whitened
    # value closest to its own row, and does not depend on the order of the rows.
    blocks = []
    for place, group in enumerate(model.group_labels):
        rows = model.row_indices[group]
        effects = [model.exog_re[rows] @ root] if model.k_re else []
        for variance, matrices in zip(fit.vcomp, model.exog_vc.mats, strict=True):
            matrix = matrices[place]
            effects.append(
                np.sqrt(variance) * (matrix.toarray() if hasattr(matrix, "toarray") else matrix)
            )
        left, singular, _ = np.linalg.svd(
            np.hstack(effects) / np.sqrt(fit.scale), full_matrices=False
        )
        blocks.append((rows, left, 1 - 1 / np.hypot(1, singular)))

    def whiten(data: Floats) -> Floats:
        whitened = data.copy()
        for rows, left, shrinkage in blocks:
            whitened[rows] -= (left * shrinkage) @ (left.T @ data[rows])
        return whitened

    response = common.response_of(fit)
    exog = whiten(common.regressors(model.exog, len(response)))
    observations = common.approximate(
        common.linear_observations(fit, response, exog, whiten=whiten),
        "the residuals were whitened with the estimated covariance, and they mix the errors "
        "with the random effects",
    )
    return context.regression_fit(fit, observations)
