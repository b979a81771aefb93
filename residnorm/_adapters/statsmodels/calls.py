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
from residnorm._adapters.formulas.data import FormulaFrame
from residnorm._adapters.formulas.formula import callers_names, engine_functions
from residnorm._adapters.statsmodels import common
from residnorm._adapters.statsmodels.estimators import call_of
from residnorm._adapters.statsmodels.regression_refits import ArrayRefitter, FormulaRefitter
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
    if source := _formula_frame(fit):
        yield FormulaRefitter(fit, settings, source, own, results)
    size, labels = len(model.endog), fit.observations.labels
    labels = labels if len(labels) == size else common.row_labels(model, size)
    endog = pd.Series(np.ravel(model.endog), labels, name=fit.origin.response_name)
    exog = pd.DataFrame(
        common.regressors(model.exog, size), labels, fit.regressors.names, copy=False
    )
    yield ArrayRefitter(fit, settings, endog, exog, own, results)


def _formula_frame(fit: Fit) -> FormulaFrame | None:
    """Its formula and frame; None if the formula cannot be evaluated again."""
    origin, model = fit.origin, fit.origin.results.model
    formula, frame = origin.formula, origin.frame
    if formula is None or frame is None or origin.positions is None:
        return None
    if not frame.index.equals(model.data.frame.index):
        return None
    try:
        used = set().union(*map(text.names_in, text.sides(formula))) - set(frame.columns)
    except NoRefitError:
        return None
    functions = engine_functions()
    names = {name: item for name, item in callers_names().items() if name in used - {*functions}}
    names |= _captured_names(model)
    if any(n not in {"np", *names, *functions} and not hasattr(builtins, n) for n in used):
        return None
    return FormulaFrame(
        formula=formula,
        frame=frame,
        code="fit.model.data.frame",
        positions=origin.positions,
        size=len(model.endog),
        names={**names, "fit": origin.results},
        response="fit.model.endog",
        fitted="fit.fittedvalues",
    )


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
