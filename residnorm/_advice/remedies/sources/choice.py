"""Which source writes the lines for a fit."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.formulas.formula import callers_names
from residnorm._advice.remedies.recipe import Recipe
from residnorm._advice.remedies.sources.accessor import Accessor
from residnorm._advice.remedies.sources.arrays import Arrays, Features, Sample
from residnorm._advice.remedies.sources.estimators import call_of
from residnorm._advice.remedies.sources.formulas import Formula
from residnorm._advice.remedies.sources.panels import Fixest, LinearModels
from residnorm._advice.remedies.sources.series import Series, Volatility
from residnorm._advice.remedies.sources.source import Source, require
from residnorm._advice.remedies.sources.values import Forecasts, Multisample, OnItsDesign, Table
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._fit.kinds import Kind


def source_of(diagnosis: Diagnosis) -> Source | None:
    """None if no line can remake the fit."""
    for choose in (_as_made, OnItsDesign):
        with contextlib.suppress(Exception):
            return choose(diagnosis)
    return None


def _as_made(diagnosis: Diagnosis) -> Source:
    origin, kind = diagnosis.fit.origin, diagnosis.fit.kind
    by_kind: dict[Kind, Callable[[Diagnosis], Source]] = {
        kinds.FORECAST: Forecasts,
        kinds.GROUPS: Multisample,
        kinds.SERIES: Series,
        kinds.VOLATILITY: Volatility,
    }
    if kind in by_kind:
        return by_kind[kind](diagnosis)
    if origin.results is not None:
        by_library: dict[str, Callable[[Diagnosis], Source]] = {
            "statsmodels": _for_results,
            "linearmodels": LinearModels,
            "pyfixest": Fixest,
            "sklearn": Features,
        }
        return by_library.get(origin.lineage[0], OnItsDesign)(diagnosis)
    if "y" in origin.arguments:
        return Sample(diagnosis, origin.arguments)
    if "table" in origin.arguments:
        return Table(diagnosis)
    require(origin.frame is not None and len(origin.frame.columns))
    return Accessor(diagnosis)


def _for_results(diagnosis: Diagnosis) -> Source:
    results = diagnosis.fit.origin.results
    own, model, formula = call_of(results), results.model, diagnosis.fit.origin.formula
    # The frame may have been changed since, and the formula's functions may be out of reach.
    if formula is not None:
        with contextlib.suppress(Exception):
            words = set(re.findall(r"\w+", formula)) - {"C", "I", "Q"}
            names = {name: item for name, item in callers_names().items() if name in words}
            names |= {**dict(_captured_names(model)), "fit": results}
            source = Formula(diagnosis, names, own, formula, "fit.model.data.frame")
            again = source.run(source.line(Recipe()).how)
            if np.allclose(again.params, results.params, rtol=1e-3, atol=0):
                return source
    endog, exog = (
        f"fit.model.data.orig_{name}"
        if isinstance(getattr(model.data, f"orig_{name}"), kind)
        else f"fit.model.{name}"
        for name, kind in (("endog", pd.Series), ("exog", pd.DataFrame))
    )
    if np.ndim(model.data.orig_endog) == 2 and np.shape(model.data.orig_endog)[1] == 2:
        endog = "fit.model.data.orig_endog"
    return Arrays(diagnosis, {"fit": results}, own, endog, exog)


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
