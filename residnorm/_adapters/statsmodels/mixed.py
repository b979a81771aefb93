"""A MixedLM is read as generalized least squares, with the terms behind its covariance."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import refusals
from residnorm._adapters.statsmodels import common, context
from residnorm._adapters.statsmodels.inference import name_in
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.random_effects import RandomEffects, RandomTerm, Whitener
from residnorm._fit.regressors import Factor

_UNCONVERGED = (
    'The fit did not converge, so its variances may be far off. Try fit(method="powell").'
)


def mixed_linear(fit: Any) -> Fit:
    model = fit.model
    # fit_regularized marks its results only by leaving this out.
    if not hasattr(fit, "reml") or model.fe_pen is not None:
        raise common.refusal(fit, refusals.PENALIZED)
    if not fit.scale > 0 or not np.isfinite(np.asarray(fit.params)).all():
        raise common.refusal(fit, "its variance estimates are not finite and positive")
    random = _random_effects(fit)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.asarray(fit.cov_re, np.float64)) / fit.scale)
    root = vectors * np.sqrt(np.maximum(values, 0))
    roots = [model.exog_re @ root] if model.k_re else []
    roots += [np.sqrt(term.variance) * term.columns.T for term in random.terms[model.k_re :]]
    packed = np.hstack(roots)
    whiten = Whitener(random.rows, [packed[rows] for rows in random.rows])

    response = common.response_of(fit)
    exog = whiten(common.regressors(model.exog, len(response)))
    observations = common.approximate(
        common.linear_observations(fit, response, exog, whiten=whiten),
        "they use the estimated variances",
    )
    adapted = replace(context.regression_fit(fit, observations), kind=kinds.MIXED, random=random)
    return adapted if getattr(fit, "converged", True) else adapted.noting((_UNCONVERGED,))


def _random_effects(fit: Any) -> RandomEffects:
    model, n = fit.model, len(fit.model.endog)
    rows, codes = [model.row_indices[group] for group in model.group_labels], np.empty(n, np.intp)
    for code, own in enumerate(rows):
        codes[own] = code
    variances = np.diagonal(np.atleast_2d(np.asarray(fit.cov_re, np.float64))) / fit.scale
    terms = [
        RandomTerm(
            name=str(name).removesuffix(" Var"),
            columns=np.array(model.exog_re[None, :, place], np.float64),
            variance=max(float(variances[place]), 0.0),
        )
        for place, name in enumerate(model.data.exog_re_names if model.k_re else ())
    ]
    components = model.exog_vc
    for place, name in enumerate(components.names):
        matrices = components.mats[place]
        columns = np.zeros((max(matrix.shape[1] for matrix in matrices), n))
        for own, matrix in zip(rows, matrices, strict=True):
            dense = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
            columns[: dense.shape[1], own] = dense.T
        variance, levels = float(fit.vcomp[place] / fit.scale), components.colnames[place]
        terms.append(RandomTerm(name=str(name), columns=columns, variance=variance, levels=levels))
    name = name_in(getattr(model.data, "frame", None), codes, "the groups")
    if model.k_re and terms[0].is_intercept and terms[0].name in getattr(model.data, "frame", ()):
        name = terms[0].name
    groups = Factor(name, codes, pd.Index(model.group_labels, tupleize_cols=False))
    return RandomEffects(groups, tuple(terms))
