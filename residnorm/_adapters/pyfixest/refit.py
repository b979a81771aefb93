"""This refits a `feols` fit. pyfixest keeps a copy of the frame, which lines call `df`."""

import importlib.util
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._adapters.calls.code import call, literal
from residnorm._adapters.calls.own import SameFit
from residnorm._adapters.formulas.data import FormulaData, FormulaFrame
from residnorm._adapters.formulas.editor import FormulaEditor
from residnorm._adapters.quoting import is_plain_name
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import EFFECTS, TERMS, Recipe
from residnorm._fit.refitter import Refit, Refitter, require
from residnorm._fit.regressors import Factor
from residnorm._inputs.options import Settings

_DEFAULT_SSC = {"k_adj": True, "k_fixef": "nonnested", "G_adj": True, "G_df": "min"}


class FixestRefitter(Refitter):
    """This writes `feols(...)`. That runs labels as code, so awkward ones get new columns."""

    changes = (*TERMS, "response", "cov_type", "weights", "unweighted", *EFFECTS)
    # The effects are removed by iteration.
    tolerance = 1e-4

    def __init__(
        self,
        fit: Fit,
        source: FormulaFrame,
        effects: list[str | Factor],
        weights: str,
        options: dict[str, str],
    ) -> None:
        """`effects` are text or factors, `weights` is a label, and `options` code."""
        self.fit, self._source = fit, source
        self._effects, self._weights, self._options = effects, weights, options
        self._is_own_library = fit.origin.results is not None

    @classmethod
    def for_our_fit(cls, fit: Fit, source: FormulaFrame, weights: str) -> "FixestRefitter":
        """This gives robust errors, where residnorm absorbed more effects than dummies hold."""
        # pyfixest splits a formula at its operators, even inside quotes.
        require(not re.search("['\"`]", source.formula), "pyfixest cannot read its formula")
        options = {"vcov": '"iid"', "fixef_rm": '"none"'}
        return cls(fit, source, [*fit.regressors.absorbed], weights, options)

    def refit(self, recipe: Recipe) -> Refit:
        require(importlib.util.find_spec("pyfixest"), "it needs the pyfixest package")
        data, options = FormulaData(self.fit, recipe, self._source), dict(self._options)
        editor, edits, clusters = FormulaEditor(data), data.edits, self.fit.clusters

        def label_of(factor: Factor | None) -> str:
            label = data.column_of(factor)
            return (
                str(label)
                if is_plain_name(label)
                else data.new_column("factor_", data.labels(factor))
            )

        effects = [e if isinstance(e, str) else label_of(e) for e in self._effects]
        effects += map(label_of, edits.effects)
        terms = editor.formula()
        formula = f"{terms} | {' + '.join(effects)}" if effects else terms
        if not recipe.keeps_errors_of(self.fit.inference):
            require(recipe.cov_type != "HAC", "residnorm does not write pyfixest's HAC errors")
            options.pop("vcov_kwargs", None)
            is_clustered = recipe.cov_type == "cluster"
            robust = "hetero" if effects or recipe.cov_type == "HC0" else recipe.cov_type
            options["vcov"] = literal({"CRV1": label_of(clusters)} if is_clustered else robust)
        require(
            not (effects and options["vcov"] in ('"HC2"', '"HC3"')),
            "pyfixest has no such errors with effects",
        )
        if recipe.weights or recipe.unweighted or "weights" not in options:
            require("weights_type" not in options, "its weights are frequencies")
            options.pop("weights", None)
            if weights := data.weights(self._weights and data.column(self._weights)):
                options["weights"] = literal(data.new_column("weight_", weights))
        frame = data.frame(has_arrays=False)
        how = call('__import__("pyfixest").feols', literal(formula), frame, **options)
        is_new = editor.if_new(terms) or edits.effects
        return replace(data.refit(how, formula if is_new else None), options=edits.options)

    def estimates(self, results: Any) -> tuple[Any, Any, Any] | None:
        if not self._is_own_library:
            return None
        return results._Y_untransformed, results._beta_hat, results._se


def pyfixest_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    yield SameFit(fit, settings)
    origin, results = fit.origin, fit.origin.results
    frame = getattr(results, "_data", None)
    require(
        frame is not None and origin.frame is not None,
        "it kept no data. Refit with store_data=True",
    )
    assert frame is not None and origin.positions is not None
    effects = [name.strip() for name in results._fixef.split("+")] if results._has_fixef else []
    # The user's frame lacks the columns that pyfixest made for effects such as a^b.
    frame = frame.drop(columns=[name.replace("^", "_") for name in effects if "^" in name])
    kept = np.asarray(results._Y_untransformed.index)
    source = FormulaFrame(
        formula=results.FixestFormula.second_stage,
        frame=frame,
        code=_rows_of(results),
        positions=np.searchsorted(kept, origin.positions),
        size=len(frame),
        names={**results._context, "df": frame},
    )
    if len(frame) < origin.n_given:
        # The user's `df` still has the gaps, which a spline would spread to every row.
        used = literal(sorted(source.used & source.columns))
        source = replace(source, code=f"{source.code}.dropna(subset={used})")
    weights = results._weights_name if results._has_weights else ""
    yield FixestRefitter(fit, source, [*effects], weights, _options(results))


def _rows_of(results: Any) -> str:
    """Code for the rows of `df` that `split` or `fsplit` gave this fit."""
    if (label := results._sample_split_var) is None:
        return "df"
    column, value = f"df[{literal(label)}]", results._sample_split_value
    is_all = type(value).__name__ == "_AllSampleSentinel"
    return f"df[{column}.notna()]" if is_all else f"df[{column} == {literal(value)}]"


def _options(results: Any) -> dict[str, str]:
    """The keywords of `feols` that change the estimates, where they are not the default."""
    kind = results._vcov_type_detail or "iid"
    options = {"vcov": {kind: "+".join(results._clustervar)} if results._is_clustered else kind}
    lagged = {name: getattr(results, f"_{name}", None) for name in ("time_id", "panel_id", "lag")}
    if results._vcov_type == "HAC":
        options["vcov_kwargs"] = {
            name: value for name, value in lagged.items() if value is not None
        }
    kept = {
        "weights": (results._weights_name, None),
        "weights_type": (results._weights_type if results._has_weights else "aweights", "aweights"),
        "ssc": (results._ssc_dict, _DEFAULT_SSC),
        "fixef_rm": ("singleton" if results._drop_singletons else "none", "singleton"),
        "drop_intercept": (results._drop_intercept, False),
        "collin_tol": (results._collin_tol, 1e-9),
    }
    options |= {name: value for name, (value, default) in kept.items() if value != default}
    code = {name: literal(value) for name, value in options.items()}
    return code | ({"context": "0"} if results._context else {})
