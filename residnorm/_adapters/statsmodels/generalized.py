"""This adapter reads statsmodels' GLM, and its models of counts and of binary responses."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._adapters.formulas.regression import zero_weight_notes
from residnorm._adapters.statsmodels import common, context, generalized_estimates, least_squares
from residnorm._adapters.statsmodels import generalized_assumptions as assumptions
from residnorm._adapters.statsmodels.generalized_assumptions import is_whole
from residnorm._adapters.statsmodels.generalized_scale import source_of_scale
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError
from residnorm._core.families.continuous import Gamma, InverseGaussian, Normal
from residnorm._core.families.discrete import Counts, Discrete, Proportions
from residnorm._core.families.family import Family
from residnorm._core.families.quantile_errors import QuantileErrors
from residnorm._core.families.regression import Regression
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._inputs.values import not_testable

# More would not fit in memory, so the weights are then read as var_weights.
_MOST_REPEATED_ROWS = 10_000_000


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
    response = common.response_of(fit)
    weights = np.asarray(model.var_weights * model.n_trials, np.float64)
    repeats, notes = np.asarray(model.freq_weights, np.float64), tuple[str, ...]()
    are_trials = kinds[type(given)] is Proportions and not is_whole(response * weights)
    are_counts = is_whole(repeats) and not are_trials and repeats.sum() <= _MOST_REPEATED_ROWS
    is_binary = kinds[type(given)] is Proportions and np.isin(response, (0, 1)).all()
    by_class = bool(is_binary and assumptions.are_class_weights(response, weights * repeats))
    if is_binary and are_counts and (repeats > 1).any():
        are_counts = not by_class and assumptions.could_be_counts(response, repeats, fit.mu)
    if not are_counts:
        if (repeats != 1).any() and not by_class:
            notes = ("The freq_weights were read as var_weights, not as repeated rows.",)
        weights, repeats = weights * repeats, np.ones_like(repeats)
    family = kinds[type(given)](weights=weights)
    if isinstance(given, families.NegativeBinomial):
        family = Counts(weights=weights, alpha=float(given.alpha))
    regression = _regression(fit, family, link, np.asarray(fit.params))
    regression = replace(
        regression, keeps_sign=is_power and (link.power != 1 or not isinstance(family, Normal))
    )
    regression = _scaled(fit, regression)
    if "scale" in regression.family.free and (model.n_trials != 1).any():
        notes += (
            f"statsmodels' scale of {fit.scale:.3g} ignores the numbers of trials, so its standard "
            "errors are too small. Fit the proportions instead, with the trials as var_weights.",
        )
    return _adapted(fit, regression, repeats, notes, by_class)


def _scaled(fit: Any, regression: Regression) -> Regression:
    """With the fit's scale, which is free if the fit estimated it."""
    family, source = regression.family, source_of_scale(fit)
    if source in ("family", "given"):
        return replace(regression, family=replace(family, scale=float(fit.scale)))
    # The inverse Gaussian's deviance is exactly χ², and R's statmod uses it too.
    by_deviance = isinstance(family, InverseGaussian) or source == "deviance"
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
        family = replace(family, odds=typical, odds_pattern=odds / typical)
        family = replace(family, free=frozenset({*family.free, "odds"}))
    return _adapted(fit, _regression(fit, family, links.Log(), params[first:last]))


def _regression(fit: Any, family: Family, link: Any, params: Floats) -> Regression:
    generalized_estimates.refuse_restricted(fit)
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
        raise common.refusal(
            fit, f"its estimates are not finite. {generalized_estimates.HOW_TO_CONVERGE}"
        )
    return Regression(
        response=response,
        predictor=predictor,
        family=family,
        link=link,
        keeps_sign=False,
        columns=exog.T,
    )


def _adapted(
    fit: Any,
    regression: Regression,
    repeats: Floats | None = None,
    notes: tuple[str, ...] = (),
    has_class_weights: bool = False,
) -> Fit:
    model, weights = fit.model, regression.family.weights
    repeats = np.ones(len(weights)) if repeats is None else np.rint(repeats)
    notes += zero_weight_notes(weights * repeats)
    rows = np.repeat(np.arange(len(weights)), (repeats * (weights > 0)).astype(np.intp))
    if repeats.max() > 1:
        notes += (f"By their freq_weights, the rows were repeated to make {len(rows):,}.",)
        if not isinstance(regression.family, Discrete):
            notes += ("Such ties distort the tests. If the rows are averages, use var_weights.",)
    regression = regression.on(rows)
    claimed = regression.family
    regression, has_distribution, unchecked = assumptions.as_assumed(regression)
    if has_class_weights:
        unchecked = assumptions.UNCHECKED_IF_BINARY
    if obstacle := regression.projection.obstacle():
        raise not_testable(common.subject(model), obstacle)
    generalized_estimates.confirm(fit, regression, rows)

    family, labels = regression.family, common.row_labels(model, len(weights))[rows]
    errors = QuantileErrors(regression)
    observations = QuantileObservations(
        response=regression.response,
        design=Design(errors, None if model.data.row_labels is None else labels),
        labels=labels,
        subject=common.subject(model),
        notes=notes + assumptions.notes_on(family, has_distribution, "shape" in unchecked),
        approximate=True,
        is_recorded=False,
        regression=regression,
        has_distribution=has_distribution,
        has_class_weights=has_class_weights,
        claimed_scale=float(claimed.scale) if not (has_distribution or claimed.free) else None,
    )
    names = list(model.exog_names)[getattr(model, "k_inflate", 0) :]
    result = context.regression_fit(fit, observations, rows, regression.columns.T, names)
    is_inflated = isinstance(family, Discrete) and family.is_inflated
    why = "the coefficients depend on the model of the extra zeros too" if is_inflated else ""
    return replace(
        result,
        kind=kinds.GENERALIZED,
        inference=replace(result.inference, why_not_robust=why),
        unchecked=unchecked,
        assumed="" if isinstance(family, Normal) else f"the {family.name} distribution",
    )
