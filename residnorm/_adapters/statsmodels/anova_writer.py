"""This writer repeats a repeated-measures ANOVA on a new scale. Its lines call its data `df`."""

from collections.abc import Iterator

from residnorm._adapters.calls.code import (
    call,
    literal,
    mapping,
    or_words,
    require,
    test_options,
    transformed,
)
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import Line, Writer
from residnorm._inputs.options import Settings


@or_words
def anova_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    yield AnovaWriter(fit, settings)


class AnovaWriter(Writer):
    """This gives a Report, since the results of AnovaRM keep no data to diagnose."""

    changes = ("response", "resolution")

    def __init__(self, fit: Fit, settings: Settings) -> None:
        super().__init__(fit, settings, {"df": fit.origin.frame})
        model = fit.origin.results
        require(isinstance(model.depvar, str), "the label of its response is not text")
        self._response, self._labels = model.depvar, [model.subject, list(model.within)]
        self._repeats = {"aggregate_func": '"mean"'} if hasattr(model, "aggregate_func") else {}

    def line(self, recipe: Recipe) -> Line:
        values = transformed(recipe, f"df[{literal(self._response)}]")
        frame = f"df.assign(**{mapping({self._response: values})})"
        labels = map(literal, [self._response, *self._labels])
        model = call("sm.stats.AnovaRM", frame, *labels, **self._repeats)
        return Line(call("residnorm.diagnose", model, **test_options(self.settings, recipe)))
