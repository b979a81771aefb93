"""statsmodels' GLM, and its models of counts and of binary responses."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import InputError, counted
from residnorm._design.linear import Linear
from residnorm._families.continuous import Gamma, InverseGaussian, Normal
from residnorm._families.discrete import Counts, Discrete, Proportions
from residnorm._families.family import Family
from residnorm._families.quantile_errors import QuantileErrors
from residnorm._families.regression import Regression
from residnorm._inputs.design import Design
from residnorm._inputs.fit import Fit
from residnorm._inputs.quantile_observations import QuantileObservations
from residnorm._inputs.regression import zero_weight_notes
from residnorm._inputs.values import not_testable
from residnorm._models import common, context, least_squares

_MOST_REPEATED_ROWS = 10_000_000
# In units of χ²: a fit that could still gain this much is not at its maximum.
_UNCONVERGED = 0.1
_FITTED_AS_CERTAIN = 1e-3
# In standard errors below one: a quasi-likelihood's scale that no distribution here can stand for.
_CLEARLY_UNDERDISPERSED = 2.5

PENALIZED = "it is penalized, so its residuals have no known null. Diagnose the unpenalized fit()"
_BINARY = "a response of 0 or 1 has no shape to test"


def glm(fit: Any) -> Fit:
    from statsmodels.genmod import families

    model = fit.model
    given, link = model.family, model.family.link
    is_power = isinstance(link, families.links.Power)
    if isinstance(given, families.Gaussian) and is_power and link.power == 1:
        return least_squares.gaussian_glm(fit)
    kinds: dict[type, type[Family]] = {
        families.Poisson: Counts,
        families.NegativeBinomial: Counts,
        families.Binomial: Proportions,
        families.Gamma: Gamma,
        families.InverseGaussian: InverseGaussian,
        families.Gaussian: Normal,
    }
    if type(given) not in kinds:
        raise common.refusal(
            fit,
            f"the {type(given).__name__} family has no distribution function here. Diagnose its "
            "two parts: a Binomial fit of whether the response is positive, and a Gamma fit of "
            "the positive rows",
        )
    if hasattr(fit, "results_constrained"):
        raise common.refusal(
            fit,
            "it is constrained, but keeps the design of the free model. Pass "
            "fit.results_constrained, which is the same fit on the constrained design",
        )
    response = common.response_of(fit)
    weights = np.asarray(model.var_weights * model.n_trials, np.float64)
    repeats, notes = np.asarray(model.freq_weights, np.float64), tuple[str, ...]()
    are_trials = kinds[type(given)] is Proportions and not _is_whole(response * weights)
    if not _is_whole(repeats) or are_trials or repeats.sum() > _MOST_REPEATED_ROWS:
        if (repeats != 1).any():
            notes = ("The freq_weights were read as var_weights, not as repeated rows.",)
        weights, repeats = weights * repeats, np.ones_like(repeats)
    family = kinds[type(given)](weights=weights)
    if isinstance(given, families.NegativeBinomial):
        family = replace(family, alpha=float(given.alpha))
    regression = _regression(fit, family, link, np.asarray(fit.params))
    regression = replace(
        regression, keeps_sign=is_power and (link.power != 1 or not isinstance(family, Normal))
    )
    return _adapted(fit, _scaled(fit, regression), repeats, notes)


def _scaled(fit: Any, regression: Regression) -> Regression:
    """With the fit's scale, which is free if it is one of the estimates that statsmodels offers.

    A model that was fitted twice remembers only its last `scale=`, so the value has to tell.
    """
    model, family, scale = fit.model, regression.family, float(fit.scale)
    if scale == 1 and isinstance(family, Discrete):
        return regression
    with np.errstate(all="ignore"):
        deviance = model.family.deviance(
            model.endog, regression.mean, model.var_weights, model.freq_weights
        )
        parts = (regression.response - regression.mean) ** 2 / model.family.variance(
            regression.mean
        )
    pearson = np.sum(parts * model.var_weights * model.freq_weights)
    by_pearson, by_deviance = (
        math.isclose(scale * fit.df_resid, total, rel_tol=1e-6) for total in (pearson, deviance)
    )
    if not (by_pearson or by_deviance or not math.isfinite(scale)):
        return replace(regression, family=replace(family, scale=scale))
    # The inverse Gaussian's deviance is exactly χ², and R's statmod uses it too.
    by_deviance = isinstance(family, InverseGaussian) or not by_pearson
    family = replace(family, free=frozenset({"scale"}), by_deviance=by_deviance)
    return replace(regression, family=family)


def binary(fit: Any) -> Fit:
    from statsmodels.genmod.families import links

    is_probit = any(cls.__name__ == "Probit" for cls in type(fit.model).__mro__)
    family = Proportions(weights=np.ones(len(fit.model.endog)))
    link = links.Probit() if is_probit else links.Logit()
    return _adapted(fit, _regression(fit, family, link, np.asarray(fit.params)))


def counts(fit: Any) -> Fit:
    """Poisson and negative binomial models, whose parameters run: zeros, mean, alpha."""
    from statsmodels.genmod.families import links

    model, params = fit.model, np.asarray(fit.params, np.float64)
    main, first = getattr(model, "model_main", model), getattr(model, "k_inflate", 0)
    last = first + model.exog.shape[1]
    family, method = Counts(weights=np.ones(len(model.endog))), getattr(main, "loglike_method", "")
    if method == "geometric":
        family = replace(family, alpha=1.0)
    elif len(params) > last:
        power = getattr(main, "parameterization", 1 if method == "nb1" else 2)
        alpha = max(float(params[last]), 0.0)
        family = replace(family, alpha=alpha, power=float(power), free=frozenset({"alpha"}))
    if first:
        share = np.clip(model.model_infl.predict(params[:first]), 1e-12, 1 - 1e-9)
        odds = share / (1 - share)
        typical = float(share.mean() / (1 - share.mean()))
        free = family.free | {"odds"}
        family = replace(family, odds=typical, odds_pattern=odds / typical, free=free)
    return _adapted(fit, _regression(fit, family, links.Log(), params[first:last]))


def _regression(fit: Any, family: Family, link: Any, params: Floats) -> Regression:
    model, response = fit.model, common.response_of(fit)
    exog = common.regressors(model.exog, len(response))
    predictor = exog @ params
    # statsmodels has already taken the log of the exposure.
    for known in (getattr(model, name, None) for name in ("offset", "exposure")):
        predictor = predictor if known is None else predictor + np.asarray(known, np.float64)
    if not np.isfinite(exog).all() or not np.isfinite(response).all():
        raise InputError(
            "The model was fitted to missing or infinite values, or to rows with no trials, so "
            "it has no residuals. Drop those rows, and refit it."
        )
    if not np.isfinite(predictor).all():
        raise common.refusal(fit, "its estimates are not finite. " + _HOW_TO_CONVERGE)
    return Regression(
        response=response,
        predictor=predictor,
        family=family,
        link=link,
        keeps_sign=False,
        columns=exog.T,
    )


def _is_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-6 * np.maximum(np.abs(values), 1)).all())


def _adapted(
    fit: Any, regression: Regression, repeats: Floats | None = None, notes: tuple[str, ...] = ()
) -> Fit:
    model, weights = fit.model, regression.family.weights
    repeats = np.ones(len(weights)) if repeats is None else np.rint(repeats)
    notes += zero_weight_notes(weights * repeats)
    rows = np.repeat(np.arange(len(weights)), (repeats * (weights > 0)).astype(np.intp))
    if repeats.max() > 1:
        notes += (f"By their freq_weights, the rows were repeated to make {len(rows):,}.",)
    regression = regression.on(rows)
    regression, has_distribution, unchecked = _as_assumed(regression)
    if obstacle := regression.projection.obstacle():
        raise not_testable(common.subject(model), obstacle)
    _confirm(fit, regression, rows)

    family, labels = regression.family, common.row_labels(model, len(weights))[rows]
    errors = QuantileErrors(regression)
    observations = QuantileObservations(
        response=regression.response,
        design=Design(errors, None if model.data.row_labels is None else labels),
        labels=labels,
        subject=common.subject(model),
        notes=notes + _notes(family, has_distribution, "shape" in unchecked),
        approximate=True,
        is_recorded=False,
        regression=regression,
        has_distribution=has_distribution,
    )
    names = list(model.exog_names)[getattr(model, "k_inflate", 0) :]
    result = context.regression_fit(fit, observations, rows, regression.columns.T, names)
    return replace(
        result,
        unchecked=unchecked,
        assumed="" if isinstance(family, Normal) else f"the {family.name} distribution",
        inference=replace(result.inference, unknown="the fit is not one of least squares"),
    )


def _as_assumed(regression: Regression) -> tuple[Regression, bool, dict[str, str]]:
    """The fit at its scale; whether it has a distribution; the checks that it cannot have."""
    family, response = regression.family, regression.response
    df, free = regression.projection.df_resid, frozenset({"scale"})
    if "scale" in family.free:
        family = family.estimated(response, regression.mean, df)[0].settled()
        regression = replace(regression, family=family)
    if not isinstance(family, Discrete):
        is_possible = isinstance(family, Normal) or response.min() > 0
        why = "" if is_possible else f"a {family.name} distribution has only positive values"
    elif isinstance(family, Proportions) and np.isin(response, (0, 1)).all():
        others = dict.fromkeys(("variance", "dispersion", "zeros"), "the mean fixes it")
        if (family.weights == 1).all():
            family = replace(family, scale=1.0, free=frozenset())
            return replace(regression, family=family), True, others | {"shape": _BINARY}
        why = _BINARY
    elif not _is_whole(response * family.weights) or response.min() < 0:
        why = "the response is not a count, so no distribution is assumed"
        why = why if not _is_whole(response) or response.min() < 0 else _WEIGHTED
    elif isinstance(family, Proportions) and not _is_whole(family.weights):
        why = _WEIGHTED
    elif (
        family.scale < 1
        and not family.is_mixed
        and (
            not family.free
            or family.scale < 1 - _CLEARLY_UNDERDISPERSED * math.sqrt(2 / max(df, 1))
        )
    ):
        why = f"no {family.name} distribution has a scale of {family.scale:.2g}"
    else:
        weights = np.rint(family.weights) if isinstance(family, Proportions) else family.weights
        unchecked = {"dispersion": "the fit estimates it"} if family.free - {"odds"} else {}
        unchecked |= {"zeros": "the fit estimates their share"} if "odds" in family.free else {}
        return replace(regression, family=replace(family, weights=weights)), True, unchecked
    if not why:
        return regression, True, {}
    family = replace(family, free=free, by_deviance=False)
    family = family.estimated(response, regression.mean, df)[0].settled()
    unchecked = dict.fromkeys(("variance", "dispersion", "zeros"), "it needs a distribution")
    return replace(regression, family=family), False, unchecked | {"shape": why}


_WEIGHTED = "with these weights the response is not a count, so no distribution is assumed"
_HOW_TO_CONVERGE = "Centre and scale the regressors, and refit with fit(method='nm', maxiter=20000)"


def _notes(family: Family, has_distribution: bool, is_shapeless: bool) -> tuple[str, ...]:
    if not has_distribution:
        return ("The residuals are Pearson's, and the p-values are approximate.",)
    if is_shapeless:
        return ()
    how = "randomized quantile" if isinstance(family, Discrete) else "quantile"
    notes = (
        f"The tests are of {how} residuals, which are normal if the model is right. "
        "The p-values are approximate.",
    )
    if isinstance(family, Discrete) and (family.scale != 1 or "scale" in family.free):
        return (
            *notes,
            f"A quasi-likelihood names no distribution. The {family.name} stands in for one, at "
            f"{max(float(family.scale), 1):.3g} times the variance.",
        )
    return notes


def _confirm(fit: Any, regression: Regression, rows: Ints) -> None:
    """Refuse estimates that do not exist, or are not those of the model."""
    if (separated := _separated(regression)).any():
        labels = common.row_labels(fit.model, len(fit.model.endog))[np.unique(rows[separated])]
        if separated.mean() > 0.95:
            raise common.refusal(
                fit,
                "the regressors separate the outcomes perfectly, so the estimates are infinite. "
                "Leave out the regressor that does so, and refit",
            )
        raise common.refusal(
            fit,
            "it is separated: some estimates are infinite, so as to fit exactly "
            f"{counted(len(labels), 'row')}, such as {labels[:1].tolist()[0]!r}. Usually one level "
            "of a factor has only zeros, or only ones. "
            "Merge that level with another, or leave out its rows, and refit",
        )
    family, score = regression.family, regression.pearson
    if isinstance(family, Counts) and family.power != 2 and _is_whole(regression.response):
        # These are fitted by likelihood, and not by quasi-likelihood.
        up, down = (
            family.log_likelihood(regression.response, regression.mean * math.exp(step))
            for step in (1e-3, -1e-3)
        )
        score = (up - down) / 2e-3 / regression.row_scale
    explained = score - regression.projection.project(score[None])[0]
    if not explained @ explained < _UNCONVERGED:
        raise common.refusal(
            fit,
            "its estimates are not at the maximum of the likelihood, so it is unconverged, "
            "constrained or penalized. Diagnose the plain fit(); if that does not converge: "
            + _HOW_TO_CONVERGE,
        )


def _separated(regression: Regression) -> Mask:
    """The rows fitted as certain, if some coefficient rests on them alone."""
    family, response = regression.family, regression.response
    certain = np.abs(response - regression.mean) * family.weights < _FITTED_AS_CERTAIN
    certain &= (response == 0) | ((response == 1) & isinstance(family, Proportions))
    if not isinstance(family, Discrete) or not certain.any():
        return np.zeros(len(response), np.bool_)
    exog = regression.columns.T
    if certain.all():
        return certain
    ranks = [len(part) - Linear(part).df_resid for part in (exog[~certain], exog)]
    return certain & (ranks[0] < ranks[1])
