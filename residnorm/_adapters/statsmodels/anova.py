"""A repeated-measures ANOVA is read from its model. Tables and test results keep no data."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.calls.own import OwnCall
from residnorm._base.errors import InputError, UnsupportedModelError, counted
from residnorm._core.design.linear import absorbing
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import cells_of
from residnorm._fit.origin import Origin
from residnorm._fit.refitter import Refitter
from residnorm._fit.regressors import Factor, Regressors, named_factor
from residnorm._fit.repeated import RepeatedObservations, within_effects
from residnorm._inputs.frames import one_column
from residnorm._inputs.options import Settings
from residnorm._inputs.values import as_floats, refuse_infinite

RESULTS = (
    "it keeps only its table, and no data. Pass the model itself, without .fit(): "
    "residnorm.diagnose(AnovaRM(data, depvar, subject, within))"
)
_TABLE = (
    "it keeps no data. Pass the fit that you gave to anova_lm, or the largest of several: "
    "residnorm.diagnose(fit)"
)


def refuse_table(data: object) -> None:
    if not isinstance(data, pd.DataFrame):
        return
    columns = set(data.columns)
    if {"F Value", "Num DF", "Den DF"} <= columns:
        raise UnsupportedModelError(f"Cannot test this AnovaRM result: {RESULTS}.")
    if {"sum_sq", "df"} <= columns or {"df_resid", "ssr", "ss_diff"} <= columns:
        raise UnsupportedModelError(f"Cannot test an anova_lm table: {_TABLE}.")


def repeated_measures(model: Any, nan_policy: str) -> Fit:
    """The residuals are the error term of the highest interaction: all else is absorbed."""
    frame, names = model.data, [str(name) for name in model.within]
    title = f"The repeated-measures ANOVA of {model.depvar} on {' and '.join(names)}"
    response = as_floats(one_column(frame, model.depvar), title)
    subjects, *within = (
        _in_order(named_factor(one_column(frame, label), str(label)))
        for label in (model.subject, *model.within)
    )
    cells = _crossing(within)
    filled = cells_of(subjects, cells).on(~np.isnan(response)).size
    if filled != len(frame) or filled != subjects.size * cells.size:
        raise InputError(
            f"{title} needs one value for each {subjects.name} in each cell, but has "
            f"{counted(subjects.size * cells.size - filled, 'empty cell')}. Drop those subjects, "
            "or diagnose a mixed model."
        )
    refuse_infinite(response, title)

    lower = itertools.combinations(within, len(within) - 1)
    absorbed = [cells, *(_crossing([subjects, *some]) for some in lower)]
    projection = absorbing(np.empty((len(frame), 0)), [factor.codes for factor in absorbed])
    note = (
        f"The residuals are the error term of {cells.name}. For that of a main effect, "
        "diagnose an AnovaRM with that factor alone and aggregate_func='mean'."
    )
    observations = RepeatedObservations(
        response=response,
        design=Design(projection, frame.index),
        labels=frame.index,
        subject=title,
        notes=(note,) if within[1:] else (),
        subjects=subjects,
        within=tuple(within),
        cells=cells,
        effects=within_effects(response, subjects, within),
    )
    origin = Origin(
        results=model,
        response_name=str(model.depvar),
        frame=frame.copy(deep=False),
        positions=np.arange(len(frame)),
        n_given=len(frame),
        refitters=_refitters,
    )
    return Fit(
        kind=kinds.REPEATED,
        observations=observations,
        regressors=Regressors.absorbing(*absorbed),
        unchecked={"dependence": "sphericity stands for it"},
        origin=origin,
    )


def _refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    yield OwnCall(fit, settings, _arguments)


def _arguments(edits: Edits) -> tuple[Any, dict[str, Any]]:
    model = edits.fit.origin.results
    data = model.data.copy()
    data[model.depvar] = edits.recipe.new_response(edits.fit.observations.as_recorded)
    return type(model)(data, model.depvar, model.subject, model.within), {}


def _crossing(factors: list[Factor]) -> Factor:
    """A level for each combination of theirs."""
    if len(factors) == 1:
        return factors[0]
    codes = np.ravel_multi_index([f.codes for f in factors], [f.size for f in factors])
    return Factor(":".join(factor.name for factor in factors), codes)


def _in_order(factor: Factor) -> Factor:
    """With its levels sorted, so that nothing depends on the order of the rows."""
    if factor.levels is None:
        return factor
    ranks, levels = pd.factorize(factor.levels, sort=True)
    return Factor(factor.name, ranks[factor.codes], pd.Index(levels, tupleize_cols=False))
