"""This reads a feols fit, which keeps everything in private attributes and forgets row labels."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign, refusals
from residnorm._adapters.formulas.regression import least_squares
from residnorm._adapters.pyfixest.refit import pyfixest_refitters
from residnorm._base.arrays import Ints
from residnorm._base.errors import InputError, counted
from residnorm._base.quiet import quietly
from residnorm._fit.fit import Fit
from residnorm._fit.inference import Inference
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Factor, Regressors
from residnorm._inputs.values import omit_missing

# Frequency weights are read by repeating the rows, which must fit in memory.
_MOST_REPEATED_ROWS = 20_000_000

# By the name of a class of pyfixest, all of whose fits descend from Feols.
_REFUSED = {
    "FixestMulti": refusals.FIXEST_MULTI,
    "Feiv": refusals.FIXEST_IV,
    "Fepois": refusals.FIXEST_POISSON,
    "Felogit": refusals.FIXEST_BINARY.format("logit"),
    "Feprobit": refusals.FIXEST_BINARY.format("probit"),
    "Fegaussian": refusals.FIXEST_GAUSSIAN,
    "Quantreg": refusals.FIXEST_QUANTILE,
    "FeolsCompressed": refusals.FIXEST_COMPRESSED,
}


def from_pyfixest(fit: Any, nan_policy: str) -> Fit:
    _check_supported(fit)
    fit = copy.copy(fit)  # its vcov() changes it in place
    subject = f"The feols fit {fit._model_name} (rows by position)"
    positions = np.asarray(fit._Y_untransformed.index, np.intp)
    data: pd.DataFrame | None = getattr(fit, "_data", None)
    data = data if data is not None and len(data) == len(positions) else None
    notes = _dropped_notes(fit, subject, nan_policy)

    exog = _regressors(fit, data)
    if exog is None:
        notes += (
            "The fit kept its regressors only after removing the effects, so the checks could not "
            "look along them. Pass the formula and data= to diagnose, with absorb=.",
        )
    effects = _effects(fit, data)
    matrix = (fit._Xd if exog is None else exog).to_numpy(np.float64)
    regressors = Regressors(matrix, None if exog is None else list(exog.columns), effects)
    response = fit._Y_untransformed.to_numpy(np.float64)[:, 0]
    own, weights = np.ravel(fit._u_hat), np.ravel(fit._weights) if fit._has_weights else None

    rows: Ints | slice = slice(None)
    if weights is not None and fit._weights_type == "fweights":
        rows = _repeated(weights)
        notes += (
            f"Each row was repeated as its frequency weight says, to {len(rows):,} in all. If the "
            "rows are averages and not copies, use weights_type='aweights'.",
        )
        regressors, own, weights = regressors.on(rows), (own / np.sqrt(weights))[rows], None
    labels = pd.Index(positions[rows])
    observations = least_squares(response[rows], regressors, weights, labels, subject, notes)
    # The effects were removed by iteration, to an absolute tolerance.
    noise = 100 * fit._fixef_tol / max(np.abs(response).max(), 1e-300) if effects else 0
    if not foreign.reproduces(observations, own, 1e-2, 1e-8 + noise):
        raise foreign.refusal("feols", refusals.NOT_REPRODUCED)

    n_given = len(positions) + len(fit._na_index)
    return Fit(
        observations=observations,
        regressors=regressors,
        inference=_inference(fit, data, rows),
        origin=Origin(
            results=fit,
            response_name=str(fit._depvar),
            frame=None
            if data is None
            else foreign.on_all_rows(data, positions, pd.RangeIndex(n_given)),
            positions=positions[rows],
            n_given=n_given,
            keeps_labels=False,
            refitters=pyfixest_refitters,
        ),
    )


def _check_supported(fit: Any) -> None:
    classes = foreign.ancestors(fit, "pyfixest")
    if reason := next((_REFUSED[cls] for cls in classes if cls in _REFUSED), None):
        raise foreign.refusal(classes[0], reason)
    if "Feols" not in classes:
        raise foreign.refusal(classes[0], refusals.UNKNOWN)
    if fit._method == "did2s":
        raise foreign.refusal("did2s", refusals.FIXEST_TWO_STAGE)
    if not hasattr(fit, "_u_hat"):
        raise InputError("This feols fit kept no residuals. Refit it without lean=True.")


def _dropped_notes(fit: Any, subject: str, nan_policy: str) -> tuple[str, ...]:
    dropped = len(fit._na_index)
    if not (dropped and fit._has_fixef and fit._drop_singletons):
        return omit_missing(dropped, subject, nan_policy)
    rows = f"{counted(dropped, 'row')} that pyfixest dropped, as singletons or for missing values"
    if nan_policy == "raise":
        raise InputError(
            f"{subject} has {rows}, and nan_policy is 'raise'. The fit does not say which: refit "
            "with fixef_rm='none', or pass nan_policy='omit'."
        )
    return (f"Left out {rows}.",)


def _regressors(fit: Any, data: pd.DataFrame | None) -> pd.DataFrame | None:
    """As they were before the effects were removed, if they can be made again."""
    names = list(fit._Xd.columns)
    if not fit._has_fixef or not names:
        return pd.DataFrame(fit._Xd)
    if data is None:
        return None
    if all(name in data.columns for name in names):
        return data[names]
    from pyfixest.estimation.formula import model_matrix

    context = {"log": model_matrix.log, "i": model_matrix.factor_interaction, **fit._context}
    spec = fit._model_spec["second_stage"].rhs
    # i() cannot be coded again from the state that it stored, so the factors start afresh.
    spec = spec.update(structure=None, encoder_state={}) if fit._icovars else spec
    with quietly():  # the fit gave the same warnings
        matrix = pd.DataFrame(spec.get_model_matrix(data.reset_index(drop=True), context=context))
    # A term such as a lag loses rows again, now that its first rows are gone.
    return matrix[names] if len(matrix) == len(data) and {*names} <= {*matrix} else None


def _effects(fit: Any, data: pd.DataFrame | None) -> list[Factor]:
    if not fit._has_fixef:
        return []
    names = dict.fromkeys(name.strip().replace("^", "_") for name in fit._fixef.split("+"))
    return [
        Factor.of(name, data[name])
        if data is not None and name in data.columns
        else Factor(name, pd.factorize(fit._fe[f"__fixed_effect__({name})"])[0])
        for name in names
    ]


def _repeated(frequencies: Any) -> Ints:
    if (frequencies != np.round(frequencies)).any():
        raise foreign.refusal("feols", refusals.FIXEST_FREQUENCIES.format("are not whole numbers"))
    if frequencies.sum() > _MOST_REPEATED_ROWS:
        problem = f"stand for more than {_MOST_REPEATED_ROWS:,} rows"
        raise foreign.refusal("feols", refusals.FIXEST_FREQUENCIES.format(problem))
    return np.repeat(np.arange(len(frequencies)), frequencies.astype(np.intp))


def _inference(fit: Any, data: pd.DataFrame | None, rows: Ints | slice) -> Inference:
    if not fit._vcov_type:
        return Inference()
    names, detail = list(fit._Xd.columns), fit._vcov_type_detail
    printed = Inference(
        estimates=foreign.by_name(fit._beta_hat, fit._coefnames, names),
        standard_errors=foreign.by_name(fit._se, fit._coefnames, names),
        names=tuple(map(str, names)),
        df=float(fit._df_t),
    )
    if fit._vcov_type == "iid":
        return printed
    if fit._vcov_type == "hetero":
        return replace(printed, cov_type="HC1" if detail == "hetero" else detail)
    if fit._vcov_type == "CRV":
        # Two-way clustering appends the intersection as a third column.
        columns = list(fit._cluster_df.items())[: len(fit._clustervar)]
        clusters = tuple(Factor.of(name, column).on(rows) for name, column in columns)
        return replace(
            printed, cov_type="cluster", clusters=clusters, is_jackknife=detail == "CRV3"
        )
    if fit._vcov_type == "HAC" and data is not None:
        periods = pd.factorize(data[fit._time_id], sort=True)[0][rows]
        lags = math.floor((periods.max() + 1) ** 0.25) if fit._lag is None else int(fit._lag)
        by_unit = detail == "NW" and fit._panel_id is not None
        series = pd.factorize(data[fit._panel_id])[0][rows] if by_unit else None
        return replace(printed, cov_type="HAC", lags=lags, periods=periods, series=series)
    return replace(printed, cov_type=detail)
