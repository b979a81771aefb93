"""A call names its data as code. What has no name that the user knows is passed as an object."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from residnorm._adapters.calls.code import line, literal
from residnorm._adapters.calls.edits import Edits
from residnorm._base.arrays import lazy
from residnorm._fit.recipe import Weights
from residnorm._fit.refitter import NoRefitError, Refit
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline


class CallData:
    """These are the data of one call, with a recipe's edits.

    A call that was given any object has no line that the user could paste.
    """

    def __init__(
        self, edits: Edits, names: Mapping[str, Any], fitted: Callable[[], Any] | None
    ) -> None:
        """`names` are a line's names for the user's objects. `fitted` gives the fitted values."""
        self.edits, self.fit, self.recipe = edits, edits.fit, edits.recipe
        self._names, self._fitted = names, fitted
        self._objects: dict[str, Callable[[], Any]] = {}

    def passed(self, make: Callable[[], Any]) -> str:
        """Code for an object, which is made only when the call is run."""
        self._objects[name := f"object_{len(self._objects)}"] = make
        return f"{name}()"

    @lazy
    def rows(self) -> str:
        """Code that indexes the rows of the new fit."""
        return self.passed(lambda: self.edits.rows)

    def on_rows(self, code: str) -> str:
        return f"np.asarray({code})[{self.rows}]" if self.edits.selects else code

    def column_of(self, wanted: Factor | Timeline | None) -> str | None:
        """The label of the column that holds a factor or the times, if one does."""
        return None

    def labels(self, wanted: Factor | Timeline | None) -> str:
        """Code for a factor's labels or the times, on all of the model's rows."""
        if wanted is None or not self.edits.has_all_rows:
            raise NoRefitError("the fit has no such times or clusters for all of its rows")
        values = wanted.times if isinstance(wanted, Timeline) else wanted.labels
        return self.passed(values.to_numpy)

    def weights(self, own: str) -> str:
        """The fit's `own` weights, as the recipe changes them; empty for none."""
        factors = [own] if own and not self.recipe.unweighted else []
        return " * ".join(factors + [self._weights(new) for new in self.recipe.weights])

    def _weights(self, weights: Weights) -> str:
        return self.passed(self.edits.new_weights(weights, self._fitted))

    @property
    def options(self) -> dict[str, Any]:
        """The checks' options for the new fit."""
        return self.edits.options

    def options_as_code(self) -> dict[str, str]:
        """Those of them that the user gave."""
        options = {name: self.options[name] for name in self.fit.origin.check_options}
        return {
            name: literal(given)
            if isinstance(given, str)
            else self.passed(functools.partial(options.get, name))
            for name, given in options.items()
        }

    def refit(self, how: str, formula: str | None = None) -> Refit:
        """The refit that runs this call."""
        make = line(how, {**self._names, **self._objects})
        return Refit(make, "" if self._objects else how, formula, self.options)
