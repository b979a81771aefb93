"""This makes a recipe's changes to the text of a formula."""

import re
from collections.abc import Sequence
from typing import Any

from residnorm._adapters.calls.edits import MOST_DUMMIES
from residnorm._adapters.formulas import text
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.quoting import as_term
from residnorm._fit.recipe import SPLINE_DF, Form
from residnorm._fit.refitter import require
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

# With more, the lags of the regressors would crowd the model, and the response alone is lagged.
_MOST_LAGGED_REGRESSORS = 8
_ROWS_PER_LAG = 10
# A variable whose steps vary by less than this share of their mean is a trend.
_STEADY = 0.05


class FormulaEditor:
    """This writes the new formula for some data, and adds any columns that it needs to them."""

    def __init__(self, data: FormulaData) -> None:
        self._data, self.fit, self.left, self.right = data, data.fit, data.left, data.right

    def formula(self, effects: Sequence[Factor] = ()) -> str:
        """The new formula, in which these `effects` enter as dummies."""
        require(sum(f.size for f in effects) <= MOST_DUMMIES, "it would need too many dummies")
        recipe, left, right = self._data.recipe, self.left, self._terms()
        if recipe.response:
            self.function("np")
            left = re.sub(r"^I\b", self.function("I"), recipe.response).format(text.operand(left))
        added = [self.dummies(factor) for factor in effects]
        for factor in self._data.edits.effects:
            right = self._without_constants(right, factor)
        if recipe.drifts:
            added.append(self._drift(recipe.shift_after))
        if recipe.season:
            steps = f"np.arange(len({self._any_column()}))"
            added.append(f"{self.function('C')}({steps} % {recipe.season})")
        added += self._lags(left)
        return f"{left} ~ {' + '.join(added if added and right == '1' else [right, *added])}"

    def spelt(self, name: str) -> str:
        """A regressor or a factor, as a term."""
        if code := text.spelling(self.right, name):
            return code
        absorbed = next((f for f in self.fit.regressors.absorbed if f.name == name), None)
        require(absorbed, f"{name} is not a term of its formula")
        return self.dummies(absorbed)

    def dummies(self, factor: Factor | None) -> str:
        return f"{self.function('C')}({self._in_formula(factor)})"

    def _in_formula(self, wanted: Factor | Timeline | None) -> str:
        """A factor's labels, or the times, as code within a formula."""
        data = self._data
        if (label := data.column_of(wanted)) is None and (
            level := data.level_of(wanted)
        ) is not None:
            return f"{self._any_column()}.index.get_level_values({level})"
        if label is None:
            code = data.labels(wanted)
            label = data.new_column(wanted.name if wanted else "", code)
        return self._term(label)

    def _drift(self, shift_after: int) -> str:
        """A term for a trend, or for a shift after so many times."""
        time = self.fit.time
        assert time is not None
        if time.times.dtype.kind not in "iufM":
            # Text and categories need not sort in order of time.
            label = self._data.new_column("order", self._data.passed(lambda: time.periods.codes))
            order = self._term(label)
        elif shift_after or time.times.dtype.kind == "M":
            order = f"np.unique({self._in_formula(time)}, return_inverse=True)[1]"
        else:
            order = self._in_formula(time)
        code = f"np.where({order} < {shift_after}, 0, 1)" if shift_after else order
        return code if code.isidentifier() else f"{self.function('I')}({code})"

    def function(self, name: str) -> str:
        """A function's name in a formula, unless a column hides it."""
        if name == "I" and name in self._data.columns:
            return self.function("np") + ".positive"
        require(
            name not in self._data.columns, f"the column {name} hides the function of that name"
        )
        return name

    def _term(self, label: str) -> str:
        if (term := as_term(label)) != label:
            self.function("Q")
        return term

    def _any_column(self) -> str:
        """A column of the response, through which a formula can reach the index."""
        used = sorted(text.names_in(self.left) & self._data.columns)
        require(used, "its response is not a column")
        return self._term(used[0])

    def if_new(self, formula: str) -> str | None:
        return None if formula == f"{self.left} ~ {self.right}" else formula

    def _terms(self) -> str:
        """The right side, with the changes that need no order of the rows."""
        recipe = self._data.recipe
        right = text.with_intercept(self.right) if recipe.intercept else self.right
        new: dict[str, str] = {}
        for name, form in recipe.forms:
            code = self.spelt(name)
            x = text.operand(code)
            if form is Form.SQUARE:
                x = f"({x} - {centre!r})" if (centre := self._data.edits.centre(name)) else x
                # A float exponent keeps a column of integers from overflowing.
                power = "2.0" if self._data.may_overflow(code) else "2"
                right += f" + {self.function('I')}({x}**{power})"
                continue
            if form is Form.LOG:
                new[name] = f"{self.function('np')}.log({x})"
            else:
                right = text.without_powers(right, code)
                new[name] = f"{self.function('bs')}({x}, df={SPLINE_DF})"
            right = text.replaced(right, code, new[name])
        for pair in recipe.products:
            right += " + " + ":".join(new.get(name) or self.spelt(name) for name in pair)
        return right

    def _without_constants(self, right: str, effects: Factor) -> str:
        """The right side, less the terms that these effects take up."""
        regressors = self.fit.regressors
        parts: list[tuple[str, Any]] = [(v.name, v.values) for v in regressors.variables]
        parts += [(factor.name, factor.codes) for factor in regressors.factors]
        constant = [text.spelling(right, n) for n, x in parts if effects.fixes(x)]
        return text.without_terms(right, constant.__contains__)

    def _lags(self, left: str) -> list[str]:
        time, recipe = self.fit.time, self._data.recipe
        if not recipe.lags or time is None:
            return []
        within = "" if time.units is None else f".groupby({self._in_formula(time.units)})"
        codes, earlier = [left], time.earlier(1)
        for variable in self.fit.regressors.variables:
            steps = (variable.values - variable.values[earlier])[earlier >= 0]
            code = text.spelling(self.right, variable.name)
            # The lag of a trend is the trend again.
            is_trend = steps.std() <= _STEADY * abs(steps.mean())
            if code and not is_trend and not code.startswith(("bs(", "cr(")):
                is_logged = (variable.name, Form.LOG) in recipe.forms
                codes.append(f"np.log({text.operand(code)})" if is_logged else code)
        if len(codes[1:]) * len(recipe.lags) > min(
            _MOST_LAGGED_REGRESSORS, self._data.edits.n / _ROWS_PER_LAG
        ):
            codes = codes[:1]
        shifted = (f"{text.operand(c)}{within}.shift({lag})" for c in codes for lag in recipe.lags)
        present = {re.sub(r"\s", "", term) for term in text.factors(self.right)}
        new = [code for code in shifted if not {code, f"I({code})"} & present]
        require(new, "those lags are in its formula already")
        return [f"{self.function('I')}({code})" for code in new]
