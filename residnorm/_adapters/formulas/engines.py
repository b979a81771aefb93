"""statsmodels parses formulas with one of two engines, which get one interface here.

An engine names the factors, which are the pieces of Python between a formula's operators, and
later codes their values into columns. It never runs them: see `formula_factors`.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

Convert = Callable[[Any], Any]


class Engine(Protocol):
    """An engine holds one parsed formula."""

    #: C, I, center, bs and the like.
    functions: Mapping[str, Any]
    #: The code of each factor, by its name.
    left: dict[str, str]
    right: dict[str, str]
    booleans_are_levels: bool

    def converted(self, value: Any, plain: Convert, levels: Convert) -> Any:
        """Apply `levels` to the data inside C(), or else `plain`, and keep the engine's marks."""

    def matrices(self, values: dict[str, Any], n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The response and the regressors, indexed by the positions of the complete rows."""


def functions() -> Mapping[str, Any]:
    """Those that the engine in use knows of itself, such as C and bs."""
    return parse("y ~ 1").functions


def parse(formula: str) -> Engine:
    """With the engine that statsmodels is set to use."""
    import statsmodels.formula

    options = getattr(statsmodels.formula, "options", None)
    uses_formulaic = getattr(options, "formula_engine", "patsy") == "formulaic"
    return _Formulaic(formula) if uses_formulaic else _Patsy(formula)


class _Patsy:
    """This is the engine that statsmodels uses by default."""

    booleans_are_levels = True

    def __init__(self, formula: str) -> None:
        import patsy.builtins

        self.functions: Mapping[str, Any] = {
            name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__
        }
        parsed = patsy.ModelDesc.from_formula(formula)
        self._sides = parsed.lhs_termlist, parsed.rhs_termlist
        self.left, self.right = (
            {factor.name(): factor.code for term in side for factor in term.factors}
            for side in self._sides
        )

    def converted(self, value: Any, plain: Convert, levels: Convert) -> Any:
        mark = self.functions["C"]
        if isinstance(value, type(mark([]))):
            return mark(levels(value.data), value.contrast, value.levels)
        return plain(value)

    def matrices(self, values: dict[str, Any], n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        import patsy

        left, right = (
            [patsy.Term([patsy.LookupFactor(f.name()) for f in term.factors]) for term in side]
            for side in self._sides
        )
        endog, exog = patsy.dmatrices(patsy.ModelDesc(left, right), values, return_type="dataframe")
        return endog, exog


class _Formulaic:
    """This is the engine that statsmodels can use from version 0.15."""

    booleans_are_levels = False

    def __init__(self, formula: str) -> None:
        import formulaic.transforms

        self.functions: Mapping[str, Any] = formulaic.transforms.TRANSFORMS
        self._parsed = formulaic.Formula(formula)
        self.left, self.right = map(self._looked_up, (self._parsed.lhs, self._parsed.rhs))

    @staticmethod
    def _looked_up(side: Any) -> dict[str, str]:
        """Have the engine look each factor up by its name, and return their code."""
        factors = [f for term in side for f in term.factors if f.eval_method.value != "literal"]
        codes = {
            f.expr: f.expr if f.eval_method.value == "python" else f"Q({f.expr!r})" for f in factors
        }
        for factor in factors:
            factor.eval_method = "lookup"
        return codes

    def converted(self, value: Any, plain: Convert, levels: Convert) -> Any:
        from formulaic.materializers.types import FactorValues

        if isinstance(value, FactorValues):
            marks = value.__formulaic_metadata__
            inner = levels if marks.kind.value == "categorical" else plain
            return FactorValues(self.converted(value.__wrapped__, inner, levels), metadata=marks)
        if isinstance(value, dict):
            return {key: self.converted(part, plain, levels) for key, part in value.items()}
        return plain(value)

    def matrices(self, values: dict[str, Any], n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows = pd.DataFrame(index=pd.Index(np.arange(n)))
        both = self._parsed.get_model_matrix(rows, context=values, cluster_by="numerical_factors")
        return both.lhs, both.rhs
