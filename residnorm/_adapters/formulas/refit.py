"""These refitters repeat a regression that residnorm fitted itself, on the columns of `df`."""

from collections.abc import Iterator
from typing import Any

from residnorm._adapters.arch.refit import GarchRefitter
from residnorm._adapters.calls.code import call, literal, settings_as_code
from residnorm._adapters.formulas.data import FormulaData, FormulaFrame
from residnorm._adapters.formulas.editor import FormulaEditor
from residnorm._adapters.pyfixest.refit import FixestRefitter
from residnorm._adapters.quoting import as_term
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.regression_refits import (
    FormulaRefitter,
    on_own_arrays,
)
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import DRIFTS, EFFECTS, TERMS, Recipe
from residnorm._fit.refitter import Refit, Refitter, require
from residnorm._inputs.frames import column_or_values, is_label
from residnorm._inputs.options import Settings


def frame_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    """Our own call; for other errors or estimators, statsmodels'; for many effects, pyfixest's."""
    origin, columns = fit.origin, dict[str, Any]()
    frame, given = origin.frame, origin.arguments
    assert frame is not None and origin.positions is not None

    def label_of(key: Any, name: str) -> str:
        """The text label of the column that holds an argument, which is added if need be."""
        values = column_or_values(frame, key, name)
        is_column = (
            isinstance(values.name, str)
            and values.name in frame
            and values.equals(frame[values.name])
        )
        if is_column or (isinstance(key, str) and name == "absorb"):
            return str(values.name)
        while is_label(frame, name) or name in columns:
            name += "_"
        columns[name] = values.array
        return name

    absorb = [label_of(key, "absorb") for key in given.get("absorb", ())]
    weights = label_of(given["weights"], "weights") if "weights" in given else ""
    formula = origin.formula
    if formula is None:
        found = [label for label in frame.columns if str(label) == origin.response_name]
        require(len(found) == 1, "its response is not one column of its frame")
        formula = f"{as_term(label_of(found[0], 'response'))} ~ 1"
    source = FormulaFrame(
        formula=formula,
        frame=frame.assign(**columns) if columns else frame,
        code="" if columns else "df",
        positions=origin.positions,
        size=len(origin.positions),
        names={**origin.namespace, "df": frame},
        other_columns=[*absorb, weights],
    )
    yield FrameRefitter(fit, settings, source, absorb, weights)
    yield GarchRefitter(fit)
    yield FormulaRefitter(fit, settings, source, Call("OLS"), weights=weights)
    if not absorb:
        # statsmodels reads no frame with pd.NA, but it takes our arrays.
        yield on_own_arrays(fit, settings)
    yield FixestRefitter.for_our_fit(fit, source, weights)


class FrameRefitter(Refitter):
    """This writes `df.normality.diagnose(...)`, which gives a Report."""

    changes = (
        *TERMS,
        *EFFECTS,
        *DRIFTS,
        *("response", "season", "lags"),
        *("weights", "unweighted", "dropped", "piles", "resolution"),
    )

    def __init__(
        self, fit: Fit, settings: Settings, source: FormulaFrame, absorb: list[str], weights: str
    ) -> None:
        """`absorb` and `weights` are labels in the frame."""
        self._fit, self._settings, self._source = fit, settings, source
        self._absorb, self._weights = absorb, weights

    def refit(self, recipe: Recipe) -> Refit:
        data, absorb = FormulaData(self._fit, recipe, self._source), list(self._absorb)
        for factor in data.edits.effects:
            absorb.append(
                data.column_of(factor) or data.new_column(factor.name, data.labels(factor))
            )
        formula = (editor := FormulaEditor(data)).formula()
        options = {"absorb": literal(absorb if absorb[1:] else absorb[0])} if absorb else {}
        if recipe.weights:
            own = self._weights and data.column(self._weights)
            options["weights"] = data.on_rows(data.weights(own))
        elif self._weights and not recipe.unweighted:
            options["weights"] = literal(self._weights)
        options |= data.options_as_code() | settings_as_code(self._settings, recipe)
        by_row = (data.options[name] for name in self._fit.origin.check_options)
        has_arrays = bool(recipe.weights) or not all(isinstance(given, str) for given in by_row)
        how = call(f"{data.frame(has_arrays)}.normality.diagnose", literal(formula), **options)
        return data.refit(how, editor.if_new(formula))
