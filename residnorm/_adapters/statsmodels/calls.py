"""This chooses the refitters for a statsmodels fit, from what the fit has kept."""

import builtins
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._adapters.arch.refit import GarchRefitter
from residnorm._adapters.calls.own import SameFit
from residnorm._adapters.formulas import text
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.formulas.formula import callers_names, engine_functions
from residnorm._adapters.formulas.rows import Place
from residnorm._adapters.statsmodels import common
from residnorm._adapters.statsmodels.array_refit import ArrayRefitter
from residnorm._adapters.statsmodels.estimators import call_of
from residnorm._adapters.statsmodels.formula_refit import FormulaRefitter
from residnorm._adapters.statsmodels.series_refit import SeriesRefitter
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.refitter import NoRefitError, Refitter
from residnorm._inputs.options import Settings


def statsmodels_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    """A formula reads best. The arrays serve too where its frame or functions are out of reach."""
    yield SameFit(fit, settings)
    results = fit.origin.results
    if fit.kind == kinds.SERIES or "OLS" in foreign.ancestors(results.model, "statsmodels"):
        yield GarchRefitter(fit)
    if fit.kind == kinds.SERIES:
        yield SeriesRefitter(results)
        return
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
        yield FormulaRefitter(fit, settings, {**made[1], "fit": results}, made[0], own, results)
    size, labels = len(model.endog), fit.observations.labels
    labels = labels if len(labels) == size else common.row_labels(model, size)
    endog = pd.Series(np.ravel(model.endog), labels, name=fit.origin.response_name)
    exog = pd.DataFrame(
        common.regressors(model.exog, size), labels, fit.regressors.names, copy=False
    )
    yield ArrayRefitter(fit, settings, endog, exog, own, results)


def _formula_data(fit: Fit, details: dict[str, Any]) -> tuple[FormulaData, dict[str, Any]] | None:
    """Its formula's data, and the caller's names that it uses; None if out of reach."""
    origin, model = fit.origin, fit.origin.results.model
    formula, frame = origin.formula, origin.frame
    if formula is None or frame is None or origin.positions is None:
        return None
    if not frame.index.equals(model.data.frame.index):
        return None
    try:
        used = set().union(*map(text.names_in, text.sides(formula))) - set(frame.columns)
        captured, functions = dict(_captured_names(model)), engine_functions()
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
    except NoRefitError:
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
