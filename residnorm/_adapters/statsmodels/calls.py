"""This chooses the writers for a statsmodels fit, from what the fit has kept."""

import builtins
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.arrays import ArrayData
from residnorm._adapters.calls.code import or_words
from residnorm._adapters.calls.data import Place
from residnorm._adapters.calls.values import SameFitWriter
from residnorm._adapters.formulas import engines, text
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.formulas.formula import callers_names
from residnorm._adapters.statsmodels import common
from residnorm._adapters.statsmodels.estimators import call_of
from residnorm._adapters.statsmodels.series_writer import ErrorsWriter, SeriesWriter
from residnorm._adapters.statsmodels.writer import ArrayWriter, FormulaWriter
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.writer import UnwritableError, Writer
from residnorm._inputs.options import Settings


@or_words
def statsmodels_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    """A formula reads best. The arrays serve too where its frame or functions are out of reach."""
    yield SameFitWriter(fit, settings)
    if fit.kind is kinds.SERIES:
        yield ErrorsWriter(fit, settings)
        yield SeriesWriter(fit, settings)
        return
    results = fit.origin.results
    model, own = results.model, call_of(results)
    groups = {
        'fit.cov_kwds["groups"]': getattr(results, "cov_kwds", {}).get("groups"),
        "fit.model.groups": getattr(model, "groups", None),
    }
    details: dict[str, Any] = {
        "places": [Place(code, values) for code, values in groups.items() if values is not None]
    }
    if common.dropped_rows(model):
        details["kept"] = (
            f"np.delete(np.arange({fit.origin.n_given}), fit.model.data.missing_row_idx)"
        )

    if made := _formula_data(fit, details):
        yield FormulaWriter(fit, settings, {**made[1], "fit": results}, made[0], own, results)
    endog = _as_kept(model, "endog", pd.Series)
    endog = ("fit.model.data.orig_endog", model.data.orig_endog) if own.has_trials else endog
    arrays = ArrayData(fit, endog, _as_kept(model, "exog", pd.DataFrame), **details)
    arrays.fitted = "fit.fittedvalues"
    yield ArrayWriter(fit, settings, {"fit": results}, arrays, own, results)


def _as_kept(model: Any, name: str, labelled: type) -> tuple[str, Any]:
    """With its labels, if the user has not changed the labelled original since."""
    given, values = getattr(model.data, f"orig_{name}"), getattr(model, name)
    if name == "endog" and isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        code, given = "fit.model.data.orig_endog.squeeze()", given.iloc[:, 0]
    else:
        code = f"fit.model.data.orig_{name}"
    if isinstance(given, labelled) and np.array_equal(np.asarray(given), values):
        return code, given
    return f"fit.model.{name}", values


def _formula_data(fit: Fit, details: dict[str, Any]) -> tuple[FormulaData, dict[str, Any]] | None:
    """With the caller's names that the formula uses; None if it cannot be evaluated again."""
    origin, model = fit.origin, fit.origin.results.model
    formula, frame = origin.formula, origin.frame
    if formula is None or frame is None or origin.positions is None:
        return None
    if not frame.index.equals(model.data.frame.index):
        return None
    try:
        used = set().union(*map(text.names_in, text.sides(formula))) - set(frame.columns)
        captured, functions = dict(_captured_names(model)), engines.functions()
        callers = {
            name: item for name, item in callers_names().items() if name in used - {*functions}
        }
        names = callers | captured
        if any(n not in {"np", *names, *functions} and not hasattr(builtins, n) for n in used):
            return None
        source = ("fit.model.data.frame", frame)
        data = FormulaData(
            fit, formula, source, origin.positions, len(model.endog), names, **details
        )
    except UnwritableError:
        return None
    data.endog, data.fitted = "fit.model.endog", "fit.fittedvalues"
    return data, names


def _captured_names(model: Any) -> Iterator[tuple[str, Any]]:
    """patsy keeps the caller's objects that the regressors use."""
    design = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    infos: Mapping[Any, Any] = getattr(design, "factor_infos", {})
    for info in infos.values():
        if "eval_env" in info.state:
            namespace = info.state["eval_env"].namespace
            for name in compile(info.state["eval_code"], "", "eval").co_names:
                if name in namespace:
                    yield name, namespace[name]
