"""This reads what a least-squares estimator of linearmodels regressed on what."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign, refusals
from residnorm._adapters.formulas.regression import least_squares
from residnorm._adapters.linearmodels.inference import inference_of
from residnorm._adapters.linearmodels.refit import linearmodels_refitters
from residnorm._adapters.statsmodels import common
from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError, counted
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.linear import Linear
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Factor, Regressors
from residnorm._inputs.labels import combined_codes
from residnorm._inputs.values import omit_missing

# Absorbed slopes are held as dense columns, and this many values take 400 MB.
_MOST_VALUES_IN_SLOPES = 50_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class _Regression:
    """This is what an estimator regressed on what. The frames have the same rows."""

    dependent: pd.DataFrame
    exog: pd.DataFrame
    weights: Floats | None
    effects: Sequence[Factor] = ()
    #: Where the rows are among those that the model was given; None if they were derived.
    positions: Ints | None = None
    notes: tuple[str, ...] = ()


def from_linearmodels(results: Any, nan_policy: str) -> Fit:
    name = type(results).__name__
    if hasattr(results, "fit"):
        raise InputError(f"This {name} model is not fitted. Pass the result of its fit().")
    if not hasattr(results, "model"):
        raise foreign.refusal(name, "it does not hold one model. Pass the result of one fit()")
    results = copy.copy(results)  # its properties store what they compute
    model, name = results.model, type(results.model).__name__
    known = (
        ESTIMATORS[cls] for cls in foreign.ancestors(model, "linearmodels") if cls in ESTIMATORS
    )
    reader = next(known, refusals.UNKNOWN)
    if isinstance(reader, str):
        raise foreign.refusal(name, reader)

    regression = reader(results)
    dependent, exog, weights = regression.dependent, regression.exog, regression.weights
    subject = f"The {name} fit {getattr(model, 'formula', None) or f'of {dependent.columns[0]}'}"
    notes = omit_missing(np.count_nonzero(~_complete(model)), subject, nan_policy)
    regressors = Regressors(exog.to_numpy(np.float64), list(exog.columns), regression.effects)
    response = dependent.to_numpy(np.float64)[:, 0]
    observations = least_squares(
        response, regressors, weights, dependent.index, subject, notes + regression.notes
    )
    observations = replace(observations, is_recorded=regression.positions is not None)
    if reader is _random_effects:
        whiten = _QuasiDemeaning.of(results, weights)
        design = Design(Linear(whiten(regressors.columns.T)), dependent.index, whitened=True)
        observations = common.approximate(
            replace(observations, design=design, row_scale=None, whiten=whiten),
            "the residuals were whitened with the estimated covariance, and they mix the errors "
            "with the entities' effects. Fit PanelOLS with entity effects to test the errors alone",
        )
    own = np.ravel(results.resids) * (1.0 if weights is None else np.sqrt(weights))
    if not foreign.reproduces(observations, own, 1e-2, 1e-8):
        raise foreign.refusal(name, refusals.NOT_REPRODUCED)
    return Fit(
        observations=observations,
        regressors=regressors,
        inference=inference_of(results, regressors, dependent.index),
        origin=_origin(results, regression),
    )


def _complete(model: Any) -> Any:
    """For each row that the model was given, whether it had no missing value."""
    return np.asarray(model.not_null if hasattr(model, "not_null") else ~model._drop_locs)


def _level(index: "pd.Index[Any]", place: int) -> Factor:
    assert isinstance(index, pd.MultiIndex)
    codes, used = pd.factorize(index.codes[place])
    return Factor(str(index.names[place]), codes, index.levels[place][used])


def _weights(normalized: Any, given: Any = None) -> Floats | None:
    """linearmodels rescales weights to a mean of one. These are as given, where that is known."""
    weights = np.asarray(normalized if given is None else given, np.float64).reshape(-1)
    return None if (weights == 1).all() else weights


def _pooled(results: Any) -> _Regression:
    model, notes = results.model, tuple[str, ...]()
    positions = np.flatnonzero(_complete(model))
    if (singletons := getattr(model, "_singleton_index", None)) is not None:
        positions = positions[~singletons]
        notes = (f"Left out {counted(int(singletons.sum()), 'singleton row')}, as the fit did.",)
    given = model._w[positions] if hasattr(model, "_w") else None
    return _Regression(
        dependent=model.dependent.dataframe,
        exog=model.exog.dataframe,
        weights=_weights(model.weights.dataframe, given),
        positions=positions,
        notes=notes,
    )


def _within(results: Any) -> _Regression:
    model = results.model
    chosen = [model.entity_effects, model.time_effects]
    effects = [_level(model.dependent.index, place) for place in (0, 1) if chosen[place]]
    if model.other_effects:
        others = model._other_effect_cats.dataframe
        # The model keeps their codes only, which must not pass for times or labels.
        effects += [Factor(str(name), pd.factorize(codes)[0]) for name, codes in others.items()]
    return replace(_pooled(results), effects=effects)


def _random_effects(results: Any) -> _Regression:
    return _pooled(results)


def _differences(results: Any) -> _Regression:
    model, weights = results.model, _pooled(results).weights
    dependent = model.dependent.first_difference().dataframe
    if weights is not None:
        # A difference has the sum of its two rows' variances.
        variances = pd.DataFrame(1 / weights, model.dependent.index)
        change = type(model.dependent)(variances).first_difference().dataframe
        weights = 1 / (2 * variances.loc[dependent.index].to_numpy() - change.to_numpy())[:, 0]
    note = (
        "The errors of the first differences were tested. Where the errors in levels are "
        "independent, these have a serial correlation of -0.5, and entity effects suit better."
    )
    exog = model.exog.first_difference().dataframe
    return _Regression(dependent=dependent, exog=exog, weights=weights, notes=(note,))


def _between(results: Any) -> _Regression:
    rows = _pooled(results)
    entities = _level(rows.dependent.index, 0)
    weights = np.ones(len(entities.codes)) if rows.weights is None else rows.weights
    totals = entities.grouping.sums(weights)

    def means(frame: pd.DataFrame) -> pd.DataFrame:
        sums = entities.grouping.sums(frame.to_numpy(np.float64).T * weights)
        return pd.DataFrame((sums / totals).T, entities.levels, frame.columns)

    # Only the weighted residuals tell whether reweight=True was passed.
    is_weighted = not np.array_equal(np.ravel(results.wresids), np.ravel(results.resids))
    return _Regression(
        dependent=means(rows.dependent),
        exog=means(rows.exog),
        weights=totals if is_weighted else None,
        notes=("The residuals of the entities' means were tested, one for each entity.",),
    )


def _cross_section(results: Any) -> _Regression:
    model = results.model
    if hasattr(model, "endog") and model.endog.shape[1]:
        raise foreign.refusal(type(model).__name__, refusals.LINEARMODELS_IV)
    positions, given = np.flatnonzero(_complete(model)), getattr(model, "_weights", None)
    return _Regression(
        dependent=model.dependent.pandas,
        exog=model.exog.pandas,
        weights=_weights(
            model.weights.ndarray, None if given is None else np.ravel(given)[positions]
        ),
        positions=positions,
    )


def _absorbing(results: Any) -> _Regression:
    model, plain = results.model, _cross_section(results)
    effects = [Factor.of(name, _labels(column)) for name, column in model._absorb_inter.cat.items()]
    columns = [plain.exog, model._absorb_inter.cont]
    for interaction in model._interaction_list:
        if not interaction.cat.shape[1]:
            columns.append(interaction.cont)
            continue
        codes = combined_codes([pd.factorize(column)[0] for _, column in interaction.cat.items()])
        factor = Factor(":".join(map(str, interaction.cat)), codes)
        effects += [] if interaction.cont.shape[1] else [factor]
        columns += [_slopes(factor, column) for _, column in interaction.cont.items()]
    exog = pd.concat(
        [part.set_axis(plain.exog.index) for part in columns if part.shape[1]] or [plain.exog],
        axis=1,
    )
    return replace(plain, exog=exog, effects=effects)


def _labels(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """In their own dtype, by which a time is known."""
    return column.astype(column.cat.categories.dtype)


def _slopes(factor: Factor, column: "pd.Series[Any]") -> pd.DataFrame:
    if factor.size * len(column) > _MOST_VALUES_IN_SLOPES:
        reason = (
            f"it absorbs a slope for each of {factor.size:,} levels of {factor.name}, which is too "
            "many to hold. Fit and diagnose the rows of fewer levels"
        )
        raise foreign.refusal("AbsorbingLS", reason)
    dummies = factor.codes[:, None] == np.arange(factor.size)
    names = [f"{factor.name}[{level}]:{column.name}" for level in range(factor.size)]
    return pd.DataFrame(dummies * column.to_numpy(np.float64)[:, None], columns=names)


@dataclass(frozen=True, eq=False)
class _QuasiDemeaning:
    """This takes the share `theta` of its entity's mean from each weighted row."""

    entities: Grouping
    theta: Floats
    row_scale: Floats

    @classmethod
    def of(cls, results: Any, weights: Floats | None) -> "_QuasiDemeaning":
        entities = _level(results.model.dependent.index, 0)
        theta = results.theta.iloc[:, 0].reindex(entities.levels).to_numpy(np.float64)
        scale = np.ones(len(entities.codes)) if weights is None else np.sqrt(weights)
        return cls(Grouping(entities.codes, scale), theta[entities.codes], scale)

    def __call__(self, values: Floats) -> Floats:
        weighted = values.T * self.row_scale
        return np.asarray(weighted - self.theta * (weighted - self.entities.remove(weighted))).T


def _origin(results: Any, regression: _Regression) -> Origin:
    """A model keeps its matrices but not the user's frame, so they stand in for it."""
    kept = pd.concat([regression.dependent, regression.exog], axis=1)
    kept = kept.loc[:, ~kept.columns.duplicated()]
    for factor in regression.effects:
        if factor.name not in (*kept.index.names, *kept.columns):
            levels = factor.levels
            kept[factor.name] = factor.codes if levels is None else levels[factor.codes]
    if (positions := regression.positions) is None:
        positions, frame = np.arange(len(kept)), kept
    else:
        frame = foreign.on_all_rows(kept, positions, results.model._original_index)
    return Origin(
        results=results,
        response_name=str(regression.dependent.columns[0]),
        frame=frame,
        positions=positions,
        n_given=len(frame),
        refitters=linearmodels_refitters,
    )


# By the name of a class of linearmodels. The nearest ancestor decides, and a string refuses.
ESTIMATORS: dict[str, Callable[[Any], _Regression] | str] = {
    "PooledOLS": _pooled,
    "PanelOLS": _within,
    "RandomEffects": _random_effects,
    "FirstDifferenceOLS": _differences,
    "BetweenOLS": _between,
    "AbsorbingLS": _absorbing,
    "_IVModelBase": _cross_section,
    "FamaMacBeth": refusals.FAMA_MACBETH,
    "_SystemModelBase": refusals.SYSTEM,
}
