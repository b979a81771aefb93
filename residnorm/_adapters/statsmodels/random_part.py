"""A mixed model's groups and random effects are written here as the keywords of MixedLM.

The model keeps their matrices but not their formulas. So a formula is written only from terms
that are known to be code, and the matrices are passed on otherwise.
"""

from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import call, literal
from residnorm._adapters.calls.data import CallData
from residnorm._adapters.calls.edits import MOST_DUMMIES
from residnorm._adapters.formulas import text
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.formulas.editor import FormulaEditor
from residnorm._adapters.quoting import as_term, is_plain_name
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import NoRefitError, require
from residnorm._fit.regressors import Factor
from residnorm._inputs.labels import combined_codes

# MixedLM takes crossed factors as one group, with a dense column for each level.
_MOST_CROSSED_VALUES = 500_000


class RandomPart:
    """This is the random part of one MixedLM fit."""

    def __init__(self, fit: Fit, results: Any) -> None:
        assert fit.random is not None
        model = results.model
        self._fit, self._groups = fit, fit.random.groups
        self._has_intercept = bool(model.k_re and (model.exog_re[:, 0] == 1).all())
        self._slopes = list(model.data.exog_re_names[self._has_intercept :]) if model.k_re else []
        self._has_components = bool(model.k_vc)
        self.has_fixed_parameters = results.freepat is not None

    def in_formula(self, data: FormulaData) -> dict[str, str]:
        recipe = data.recipe
        require(not self._has_components, "the fit does not keep its vc_formula")
        terms = [
            *(self._term(data, name) for name in self._slopes),
            *map(FormulaEditor(data).spelt, recipe.random_slopes),
        ]
        slopes = " + ".join([str(int(self._has_intercept)), *dict.fromkeys(terms)])
        if recipe.cluster_variance:
            return self._with_component(data, slopes)
        keywords = {"groups": _groups(data, self._groups)}
        return keywords | ({} if slopes == "1" else {"re_formula": literal(slopes)})

    @staticmethod
    def _term(data: FormulaData, name: str) -> str:
        """A column's name may end in a level, as in arm[T.b], and that is no code."""
        for term in (name, name.partition("[")[0] if ":" not in name else name):
            if code := text.spelling(data.right, term):
                return code
            if is_plain_name(term) and term in data.columns:
                return as_term(term)
        require(False, f"the fit does not keep the formula of its random term {name}")
        return ""

    def _with_component(self, data: FormulaData, slopes: str) -> dict[str, str]:
        groups, clusters = self._groups, self._fit.clusters
        if clusters is None:
            raise NoRefitError("the fit has no clusters")
        require(self._fit.observations.labels.is_unique, "vc_formula needs unique row labels")
        cells = len(np.unique(combined_codes([groups.codes, clusters.codes])))
        require(cells > min(groups.size, clusters.size), "those are its groups already")
        if cells == clusters.size:
            keywords = {"groups": _groups(data, groups), "re_formula": literal(slopes)}
            components = [clusters]
        elif cells == groups.size:
            keywords = {"groups": _groups(data, clusters), "re_formula": '"1"'}
            components = [groups]
        else:
            levels = groups.size + clusters.size
            is_small = levels <= MOST_DUMMIES and levels * data.edits.n <= _MOST_CROSSED_VALUES
            require(is_small, "MixedLM is too slow for crossed factors of this size")
            keywords = {"groups": data.on_rows(f"np.ones({data.edits.n})")}
            components = [groups, clusters]
        require(slopes == "1" or groups not in components, "its random slopes would be lost")
        formulas = {
            factor.name: f"0 + {FormulaEditor(data).dummies(factor)}" for factor in components
        }
        return keywords | {"vc_formula": literal(formulas)}

    def in_arrays(self, data: CallData, exog: pd.DataFrame) -> dict[str, str]:
        model, slopes = self._fit.origin.results.model, data.recipe.random_slopes
        require(not data.recipe.cluster_variance, "a new variance component needs a formula")
        require({*slopes} <= {*exog}, "that slope is not one column of its regressors")
        require(not (model.k_vc and data.edits.selects), "its variance components cover every row")
        keywords = {"groups": data.on_rows("fit.model.groups")}
        if blocks := ([model.exog_re] if model.k_re else []) + [exog[name] for name in slopes]:
            keywords["exog_re"] = data.on_rows(data.passed(lambda: np.column_stack(blocks)))
        return keywords | ({"exog_vc": "fit.model.exog_vc"} if model.k_vc else {})

    @staticmethod
    def fitted_as_free(model: str, fitting: dict[str, str], recipe: Recipe) -> str:
        """`free` has an entry for each fixed effect, so it is made again for the new model."""
        require(
            not (recipe.random_slopes or recipe.cluster_variance), "it holds some variances fixed"
        )
        pattern = "np.ones(model.k_fe), fit.freepat.cov_re, vcomp=fit.freepat.vcomp"
        free = f"fit.freepat.from_components({pattern})"
        # The parameters that are not free stay where they start.
        start = {"start_params": "fit.params_object"}
        return f"(lambda model: {call('model.fit', **(fitting | start), free=free)})({model})"


def _groups(data: FormulaData, groups: Factor) -> str:
    if (label := data.column_of(groups)) is not None:
        return literal(label)
    is_own = data.fit.random is not None and groups is data.fit.random.groups
    return data.on_rows("fit.model.groups" if is_own else data.labels(groups))
