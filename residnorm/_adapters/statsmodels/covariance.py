"""A statsmodels fit's standard errors are asked for again here, with the options that it kept."""

from dataclasses import dataclass, field
from typing import Any

from residnorm._adapters.calls.code import literal, mapping
from residnorm._adapters.calls.data import CallData
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._fit.recipe import Estimator
from residnorm._fit.refitter import require

_DEFAULT_CORRECTIONS = {"hac": False, "hac-panel": "hac", "hac-groupsum": "cluster"}


@dataclass(frozen=True)
class Covariance:
    """These are the options of `fit` that set its standard errors. The default is plain."""

    cov_type: str = "nonrobust"
    #: The entries of `cov_kwds`, as code. Those in `per_row` have a value for each row.
    options: dict[str, str] = field(default_factory=dict)
    per_row: tuple[str, ...] = ()
    #: None for the model's default.
    use_t: bool | None = None

    @classmethod
    def of(cls, results: Any) -> "Covariance":
        cov_type, kept = getattr(results, "cov_type", "nonrobust"), getattr(results, "cov_kwds", {})
        kind, options = cov_type.lower(), {}
        if "maxlags" in kept:
            options["maxlags"] = literal(kept["maxlags"])
        for name in ("scale", "scaling_factor"):
            if kept.get(name) is not None:
                options[name] = literal(kept[name])
        if getattr(kept.get("weights_func"), "__name__", "") not in ("", "weights_bartlett"):
            options["weights_func"] = 'fit.cov_kwds["weights_func"]'
        default = _DEFAULT_CORRECTIONS.get(kind, True)
        if kept.get("use_correction", default) != default:
            options["use_correction"] = literal(kept["use_correction"])
        per_row = tuple(name for name in ("groups", "time") if kept.get(name) is not None)
        if per_row and not kept["adjust_df"]:
            options["df_correction"] = "False"
        usual_t = kind == "nonrobust" and hasattr(results, "wresid")
        return cls(cov_type, options, per_row, None if results.use_t == usual_t else not usual_t)

    def keywords(self, data: CallData, estimator: Call) -> dict[str, str]:
        """The keywords of `fit`, for the recipe's standard errors or else for these."""
        fit, recipe = data.edits.fit, data.edits.recipe
        if not estimator.takes_cov_type:
            allows_for_dependence = self.per_row or "maxlags" in self.options
            is_replaced = recipe.estimator is Estimator.RANDOM_INTERCEPTS
            require(
                not recipe.cov_type and (is_replaced or not allows_for_dependence),
                f"{estimator.model} has no such standard errors",
            )
            return {}
        if recipe.keeps_errors_of(fit.inference):
            cov_type, options, use_t = self.cov_type, dict(self.options), self.use_t
            is_rescaled = recipe.response or recipe.weights or recipe.estimator != Estimator.SAME
            require(not ("scale" in options and is_rescaled), "its fixed scale would not hold")
            per_row = {name: f"fit.cov_kwds[{literal(name)}]" for name in self.per_row}
            is_reordered = data.edits.is_reordered and cov_type.lower() == "hac-panel"
            require(not is_reordered, "it would sort the panel")
        else:
            cov_type, use_t = recipe.cov_type, recipe.cov_type == "cluster" or None
            options = {"maxlags": str(recipe.max_lag)} if cov_type == "HAC" else {}
            per_row = {"groups": data.labels(fit.clusters)} if cov_type == "cluster" else {}
        for name, code in per_row.items():
            options[name] = self._after_lags(data, estimator, data.on_rows(code))
        keywords = {} if cov_type == "nonrobust" else {"cov_type": literal(cov_type)}
        keywords |= {"cov_kwds": mapping(options)} if options else {}
        return keywords | ({} if use_t is None else {"use_t": literal(use_t)})

    @staticmethod
    def _after_lags(data: CallData, estimator: Call, code: str) -> str:
        """statsmodels does not drop from the clusters the rows that it drops from the data."""
        recipe, reason = data.edits.recipe, "its clusters would fall out of step with its rows"
        require(estimator.model != "GLSAR" or recipe.estimator is Estimator.SAME, reason)
        if not recipe.lags or (time := data.edits.fit.time) is None:
            return code
        if time.units is None:
            return f"np.asarray({code})[{max(recipe.lags)}:]"
        require(data.column_of(time.units) and not data.edits.selects, reason)
        units = data.labels(time.units)
        later = f"{units}.groupby({units}).cumcount() >= {max(recipe.lags)}"
        return f"np.asarray({code})[{later}]"
