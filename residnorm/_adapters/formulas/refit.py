"""These refitters repeat a regression that residnorm fitted itself, on the columns of `df`."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from residnorm._adapters.arch.refit import GarchRefitter
from residnorm._adapters.calls.code import call, line, literal, settings_as_code
from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.pyfixest.refit import FixestRefitter
from residnorm._adapters.quoting import as_term
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.formula_refit import FormulaRefitter
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import EFFECTS, TERMS, Recipe
from residnorm._fit.refitter import Refit, Refitter, require
from residnorm._fit.regressors import Factor
from residnorm._inputs.frames import column_or_values, is_label
from residnorm._inputs.options import Settings


def frame_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    """Our own call; for other errors or estimators, statsmodels'; for many effects, pyfixest's."""
    origin = fit.origin
    assert origin.frame is not None and origin.positions is not None
    given, columns = {**origin.arguments, **origin.check_options}, _Columns(origin.frame)
    absorbed = list(given.get("absorb", ()))
    given["absorb"] = absorbed[0] if len(absorbed) == 1 else absorbed
    absorb = [
        columns.label(key, f"absorb[{place}]" if absorbed[1:] else "absorb")
        for place, key in enumerate(absorbed)
    ]
    labels = {
        n: columns.label(given[n], n) for n in ("weights", *origin.check_options) if n in given
    }
    formula = origin.formula or f"{as_term(columns.response(origin.response_name))} ~ 1"
    data = FormulaData(
        fit,
        formula,
        (call("df.assign", **columns.added) if columns.added else "df", columns.frame),
        origin.positions,
        len(origin.positions),
        origin.namespace,
        [*absorb, *labels.values()],
    )
    names = {**origin.namespace, **given, "df": origin.frame}
    weights = data.column(labels["weights"]) if "weights" in labels else ""
    yield FrameRefitter(fit, settings, names, data, absorb, labels)
    yield GarchRefitter(fit)
    yield FormulaRefitter(fit, settings, names, data, Call("OLS").weighted(weights))
    yield FixestRefitter.for_our_fit(fit, names, data, weights)


class _Columns:
    """This gives each argument a column with a text label, adding one where it has none."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._given, self.frame = frame, frame
        self.added: dict[str, str] = {}

    def label(self, key: Any, argument: str) -> str:
        frame = self._given
        if (
            isinstance(key, pd.Series)
            and is_label(frame, key.name)
            and key.equals(column_or_values(frame, key.name, argument))
        ):
            key = key.name
        if isinstance(key, str) and (argument != "weights" or key in frame.columns):
            return key
        if not is_label(frame, key):
            is_aligned = isinstance(key, pd.Series) and key.index.equals(frame.index)
            is_labelled = (
                isinstance(key, pd.Series)
                and key.index.is_unique
                and frame.index.isin(key.index).all()
            )
            is_whole = (
                not isinstance(key, pd.Series)
                and pd.api.types.is_list_like(key)
                and len(key) == len(frame)
            )
            require(
                is_aligned or is_labelled or is_whole,
                f"its {argument} are not a column of its frame",
            )
            code, values = argument, key
        elif key in frame.columns:
            code, values = f"df[{literal(key)}]", frame[key]
        else:
            code, values = (
                f"df.index.get_level_values({literal(key)})",
                frame.index.get_level_values(key),
            )
        label = argument.replace("[", "_").rstrip("]")
        while is_label(self.frame, label):
            label += "_"
        self.added[label], self.frame = code, self.frame.assign(**{label: values})
        return label

    def response(self, name: str) -> str:
        labels = [label for label in self._given.columns if str(label) == name]
        require(len(labels) == 1, f"its response, {name}, is not one column of its frame")
        return self.label(labels[0], "response")


class FrameRefitter(Refitter):
    """This writes `df.normality.diagnose(...)`, which gives a Report."""

    changes = (
        *TERMS,
        *EFFECTS,
        *("response", "drift", "season", "lags"),
        *("weights", "unweighted", "dropped", "piles", "resolution"),
    )

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        names: dict[str, Any],
        data: FormulaData,
        absorb: list[str],
        labels: dict[str, str],
    ) -> None:
        self.fit, self.settings, self._names = fit, settings, names
        self._data, self._absorb, self._labels = data, absorb, labels

    def refit(self, recipe: Recipe) -> Refit:
        data, labels, edits = self._data, self._labels, Edits(self.fit, recipe, self._data.size)
        rows, absorb, effects = data.selection(edits), list[Any](self._absorb), list[Factor]()
        for factor in edits.effects:
            place = data.place_of(factor)
            levels = self.fit.observations.labels.names
            label = place.column if place.level is None else levels[place.level]
            absorb += [] if label is None else [label]
            effects += [factor] if label is None else []
        formula = data.formula(edits, effects)
        options = {"absorb": literal(absorb if absorb[1:] else absorb[0])} if absorb else {}
        options |= {name: literal(label) for name, label in labels.items()}
        if recipe.unweighted or recipe.weights:
            own = data.column(labels["weights"]) if options.pop("weights", "") else ""
            if weights := data.weights(own, edits):
                options["weights"] = rows.of_array(weights)
        frame = data.frame(edits, rows, has_arrays=bool(recipe.weights))
        options |= settings_as_code(self.settings, recipe)
        how = call(f"{frame}.normality.diagnose", literal(formula), **options)
        return Refit(line(how, self._names), how, data.if_new(formula))
