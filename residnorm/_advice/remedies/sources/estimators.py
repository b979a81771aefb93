"""The statsmodels call behind a fit, and the calls of the estimators that could replace it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from residnorm._advice.remedies.recipe import Estimator, Recipe
from residnorm._advice.remedies.sources.source import UnwritableError, literal, require


@dataclass(frozen=True)
class Call:
    """All as code. `model` is a class of `sm`, and `per_row` has a value for each row."""

    model: str
    keywords: dict[str, str] = field(default_factory=dict)
    per_row: dict[str, str] = field(default_factory=dict)
    method: str = "fit"
    fitting: dict[str, str] = field(default_factory=dict)

    @property
    def weights_keyword(self) -> str:
        require(self.model in ("OLS", "WLS", "GLM"))
        return "var_weights" if self.model == "GLM" else "weights"

    @property
    def from_formula(self) -> str:
        is_in_smf = not self.model.startswith("ZeroInflated") and self.model != "NegativeBinomialP"
        return f"smf.{self.model.lower()}" if is_in_smf else f"sm.{self.model}.from_formula"

    @property
    def takes_cov_type(self) -> bool:
        return self.model not in ("RLM", "QuantReg", "MixedLM")

    def weighted(self, weights: str | None) -> "Call":
        per_row = {k: v for k, v in self.per_row.items() if k != self.weights_keyword}
        if weights is not None:
            per_row[self.weights_keyword] = weights
        model = "GLM" if self.model == "GLM" else "OLS" if weights is None else "WLS"
        return replace(self, model=model, per_row=per_row)


_QUIET = {"disp": "0", "maxiter": "200"}
# MixedLM's own optimizers often stop short, above all with random slopes.
_PERSISTENT = {"method": '["bfgs", "powell"]'}
_FAMILIES = {
    Estimator.GAMMA: "sm.families.Gamma(sm.families.links.Log())",
    Estimator.POISSON: "sm.families.Poisson()",
    Estimator.FRACTIONAL: "sm.families.Binomial()",
}

_INFLATED = {
    Estimator.ZERO_INFLATED: "ZeroInflatedPoisson",
    Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL: "ZeroInflatedNegativeBinomialP",
}


def call_of(results: Any) -> Call:
    """Raises UnwritableError for a model that is not known here."""
    model = results.model
    kinds = [cls.__name__ for cls in type(model).__mro__]
    varying = {
        name: f"fit.model.{name}"
        for name, neutral in (("offset", 0), ("var_weights", 1), ("freq_weights", 1))
        if getattr(model, name, None) is not None and np.any(getattr(model, name) != neutral)
    }
    if getattr(model, "exposure", None) is not None:
        varying["exposure"] = "np.exp(fit.model.exposure)"
    if "GLSAR" in kinds:
        return _autoregressive(model.order)
    if "OLS" in kinds:
        return Call("OLS")
    if "WLS" in kinds:
        return Call("WLS", per_row={"weights": "fit.model.weights"})
    if "GLS" in kinds and np.ndim(model.sigma) == 2:
        return Call("GLS", {"sigma": "fit.model.sigma"})
    if "GLS" in kinds:
        return Call("OLS").weighted(None if model.sigma is None else "1 / fit.model.sigma")
    if "GLM" in kinds:
        scale = {"scale": literal(model.scaletype)} if getattr(model, "scaletype", None) else {}
        return Call("GLM", {"family": "fit.family"}, varying, fitting=scale)
    if "MixedLM" in kinds:
        require(not model.k_vc)
        fitting = _PERSISTENT | ({} if results.reml else {"reml": "False"})
        return Call("MixedLM", per_row={"groups": "fit.model.groups"}, fitting=fitting)
    if "NegativeBinomial" in kinds:
        kind = {"loglike_method": literal(model.loglike_method)}
        return Call(
            "NegativeBinomial",
            {} if model.loglike_method == "nb2" else kind,
            varying,
            fitting=_QUIET,
        )
    for name in (*_INFLATED.values(), "NegativeBinomialP", "Poisson", "Logit", "Probit"):
        if name in kinds:
            require(
                getattr(model, "k_inflate", 1) == 1 and getattr(model, "parameterization", 2) == 2
            )
            return Call(name, per_row=varying, fitting=_QUIET)
    raise UnwritableError


def _autoregressive(order: int) -> Call:
    return Call("GLSAR", {"rho": str(order)}, method="iterative_fit", fitting={"maxiter": "20"})


def replacement(own: Call, recipe: Recipe) -> Call:
    """The recipe's estimator, with what it can keep of the fit's own call."""
    estimator = recipe.estimator
    if estimator is Estimator.SAME:
        return own
    if estimator in _FAMILIES or estimator is Estimator.QUASI_POISSON:
        require(own.model in ("OLS", "WLS", "GLM", "Poisson"))
        per_row = {"var_weights" if k == "weights" else k: v for k, v in own.per_row.items()}
        if estimator is Estimator.QUASI_POISSON:
            family = own.keywords.get("family", _FAMILIES[Estimator.POISSON])
            return Call("GLM", {"family": family}, per_row, fitting={"scale": '"X2"'})
        return Call("GLM", {"family": _FAMILIES[estimator]}, per_row)
    if estimator is Estimator.NEGATIVE_BINOMIAL or estimator in _INFLATED:
        require(set(own.per_row) <= {"offset", "exposure"} and not own.model.startswith("GLS"))
        is_wide = own.model.startswith("NegativeBinomial") and estimator in _INFLATED
        if is_wide or own.model.startswith("ZeroInflated"):
            estimator = Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL
        model = _INFLATED.get(estimator, "NegativeBinomial")
        require(model != own.model)
        return Call(model, per_row=own.per_row, fitting=_QUIET)
    # The rest take no weights, and to drop those would change the model unseen.
    require(own.model == "OLS" or (own.model, estimator) == ("GLSAR", Estimator.AUTOREGRESSIVE))
    if estimator is Estimator.AUTOREGRESSIVE:
        return _autoregressive(recipe.max_lag + int(own.keywords.get("rho", 0)))
    models = {
        Estimator.ROBUST: "RLM",
        Estimator.MEDIAN: "QuantReg",
        Estimator.RANDOM_INTERCEPTS: "MixedLM",
    }
    is_mixed = estimator is Estimator.RANDOM_INTERCEPTS
    return Call(models[estimator], fitting=_PERSISTENT if is_mixed else {})
