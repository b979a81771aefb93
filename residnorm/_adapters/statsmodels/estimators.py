"""A statsmodels fit's call is read here, and so are those of the estimators that can replace it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from residnorm._adapters import foreign
from residnorm._adapters.calls.code import literal
from residnorm._adapters.statsmodels.generalized_scale import has_unit_scale, source_of_scale
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.refitter import NoRefitError, require

_QUIET = {"disp": "0", "maxiter": "200"}
# MixedLM's own optimizers often stop short, above all with random slopes.
_PERSISTENT = {"method": '["bfgs", "powell"]'}
_FAMILIES = {
    Estimator.GAMMA: "sm.families.Gamma(sm.families.links.Log())",
    Estimator.POISSON: "sm.families.Poisson()",
    Estimator.FRACTIONAL: "sm.families.Binomial()",
}
_COUNT_MODELS = {
    Estimator.NEGATIVE_BINOMIAL: "NegativeBinomial",
    Estimator.ZERO_INFLATED: "ZeroInflatedPoisson",
    Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL: "ZeroInflatedNegativeBinomialP",
}
_DISCRETE = (*_COUNT_MODELS.values(), "NegativeBinomialP", "Poisson", "Logit", "Probit")
_UNWEIGHTED = {
    Estimator.ROBUST: "RLM",
    Estimator.MEDIAN: "QuantReg",
    Estimator.RANDOM_INTERCEPTS: "MixedLM",
}


@dataclass(frozen=True)
class Call:
    """A call is a class of `sm` and its arguments, as code, all but the data and the covariance."""

    model: str
    keywords: dict[str, str] = field(default_factory=dict)
    #: The model's keywords that have a value for each row.
    per_row: dict[str, str] = field(default_factory=dict)
    method: str = "fit"
    fitting: dict[str, str] = field(default_factory=dict)
    #: The response is two columns, of successes and of failures.
    has_trials: bool = False

    @property
    def from_formula(self) -> str:
        is_in_smf = not self.model.startswith("ZeroInflated") and self.model != "NegativeBinomialP"
        return f"smf.{self.model.lower()}" if is_in_smf else f"sm.{self.model}.from_formula"

    @property
    def takes_cov_type(self) -> bool:
        return self.model not in _UNWEIGHTED.values()

    @property
    def is_iterative(self) -> bool:
        return self.model in (*_DISCRETE, "MixedLM", "GLSAR")

    @property
    def weights(self) -> str:
        return self.per_row.get("weights") or self.per_row.get("var_weights", "")

    def weighted(self, weights: str) -> "Call":
        """With these weights in place of its own."""
        require(self.model in ("OLS", "WLS", "GLM"), f"{self.model} takes no weights")
        keyword = "var_weights" if self.model == "GLM" else "weights"
        per_row = {name: code for name, code in self.per_row.items() if name != keyword}
        model = "GLM" if self.model == "GLM" else "WLS" if weights else "OLS"
        return replace(self, model=model, per_row=per_row | ({keyword: weights} if weights else {}))


def call_of(results: Any) -> Call:
    """Options that `fit` took are read from the results: a later fit overwrites the model's."""
    model = results.model
    kinds = foreign.ancestors(model, "statsmodels")
    if "GLSAR" in kinds:
        is_iterated = hasattr(results, "history")
        return (
            _autoregressive(model.order) if is_iterated else Call("GLSAR", {"rho": "fit.model.rho"})
        )
    if "OLS" in kinds:
        return Call("OLS")
    if "WLS" in kinds:
        return Call("OLS").weighted("fit.model.weights" if np.ndim(model.weights) else "")
    if "GLS" in kinds and np.ndim(model.sigma) == 2:
        return Call("GLS", {"sigma": "fit.model.sigma"})
    if "GLS" in kinds:
        return Call("OLS").weighted("" if model.sigma is None else "1 / fit.model.sigma")
    if "MixedLM" in kinds:
        fitting = _PERSISTENT | ({} if results.reml else {"reml": "False"})
        fitting |= {} if results.cov_pen is None else {"cov_pen": "fit.cov_pen"}
        return Call("MixedLM", {} if results.use_sqrt else {"use_sqrt": "False"}, fitting=fitting)

    per_row = {
        name: f"fit.model.{name}"
        for name, neutral in (("offset", 0), ("var_weights", 1), ("freq_weights", 1))
        if getattr(model, name, None) is not None and np.any(getattr(model, name) != neutral)
    }
    if getattr(model, "exposure", None) is not None:
        per_row["exposure"] = "np.exp(fit.model.exposure)"
    if "GLM" in kinds:
        return _glm(results, per_row)
    if (name := next((kind for kind in kinds if kind in _DISCRETE), None)) is None:
        raise NoRefitError(f"residnorm cannot repeat a {kinds[0]} fit")
    main, keywords = getattr(model, "model_main", model), {}
    if name == "NegativeBinomial" and model.loglike_method != "nb2":
        keywords["loglike_method"] = literal(model.loglike_method)
    if getattr(main, "parameterization", 2) != 2:
        keywords["p"] = literal(main.parameterization)
    if getattr(model, "inflation", "logit") != "logit":
        keywords["inflation"] = literal(model.inflation)
    if np.any(np.asarray(getattr(model, "exog_infl", 1)) != 1):
        per_row["exog_infl"] = "fit.model.exog_infl"
    return Call(name, keywords, per_row, fitting=_QUIET)


def _glm(results: Any, per_row: dict[str, str]) -> Call:
    model, fitting = results.model, dict[str, str]()
    has_trials = np.shape(model.data.orig_endog)[1:] == (2,)
    # A binomial family stores its model's trials, so the new model must not share it.
    family = "sm.families.Binomial(fit.family.link)" if has_trials else "fit.family"
    source = source_of_scale(results)
    if source == "given":
        fitting["scale"] = literal(float(results.scale))
    elif source == "deviance" or (source == "pearson" and has_unit_scale(model)):
        fitting["scale"] = '"dev"' if source == "deviance" else '"X2"'
    if getattr(results, "method", "IRLS") != "IRLS":
        fitting |= {"method": literal(results.method), "disp": "0"}
    return Call("GLM", {"family": family}, per_row, fitting=fitting, has_trials=has_trials)


def _autoregressive(order: int) -> Call:
    return Call("GLSAR", {"rho": str(order)}, method="iterative_fit", fitting={"maxiter": "20"})


def replacement(own: Call, recipe: Recipe) -> Call:
    """The recipe's estimator, with all that it can keep of the fit's own call."""
    estimator = recipe.estimator
    if recipe.trial_correlation or (own.has_trials and estimator is Estimator.QUASI_POISSON):
        own = _as_proportions(own, recipe.trial_correlation)
    if recipe.alpha:
        require(own.model == "GLM", "only a GLM takes a link")
        family = f"sm.families.NegativeBinomial(fit.family.link, alpha={recipe.alpha!r})"
        own = replace(own, keywords={"family": family}, fitting={})
    if estimator is Estimator.SAME:
        return own
    lost = f"that estimator cannot keep all of a {own.model} fit"
    if estimator in _FAMILIES or estimator is Estimator.QUASI_POISSON:
        require(own.model in ("OLS", "WLS", "GLM", "Poisson"), lost)
        per_row = {"var_weights" if k == "weights" else k: v for k, v in own.per_row.items()}
        if estimator is Estimator.QUASI_POISSON:
            family = own.keywords.get("family", _FAMILIES[Estimator.POISSON])
            return Call("GLM", {"family": family}, per_row, fitting={"scale": '"X2"'})
        return Call("GLM", {"family": _FAMILIES[estimator]}, per_row)
    if estimator in _COUNT_MODELS:
        is_plain = set(own.per_row) <= {"offset", "exposure", "exog_infl"}
        require(is_plain and not own.model.startswith("GLS"), lost)
        model, is_inflated = _COUNT_MODELS[estimator], own.model.startswith("ZeroInflated")
        is_wide = own.model.startswith("NegativeBinomial")
        if is_inflated or (is_wide and estimator is not Estimator.NEGATIVE_BINOMIAL):
            model = _COUNT_MODELS[Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL]
        require(model != own.model, "the fit is of that kind already")
        keywords = {name: code for name, code in own.keywords.items() if name == "inflation"}
        return Call(model, keywords, own.per_row, fitting=_QUIET)
    if estimator is Estimator.AUTOREGRESSIVE:
        require(own.model == "OLS" or own.method == "iterative_fit", lost)
        return _autoregressive(recipe.max_lag + int(own.keywords.get("rho", 0)))
    require(own.model == "OLS", lost)
    is_mixed = estimator is Estimator.RANDOM_INTERCEPTS
    return Call(_UNWEIGHTED[estimator], fitting=_PERSISTENT if is_mixed else {})


def _as_proportions(own: Call, correlation: float) -> Call:
    """statsmodels estimates a binomial scale rightly only if the trials are weights."""
    counts = ["fit.model.n_trials" if own.has_trials else "", own.weights]
    trials = " * ".join(filter(None, counts))
    require(trials, "its rows have one trial each")
    if correlation:
        trials = f"{trials} / (1 + {correlation:.3g} * ({trials} - 1))"
    fitting = {name: code for name, code in own.fitting.items() if name != "scale"}
    return replace(own.weighted(trials), fitting=fitting, has_trials=False)
