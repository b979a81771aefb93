"""One verdict from many small groups."""

from __future__ import annotations

from typing import Any, Literal, Unpack

import pandas as pd

from residnorm._analyses.groups import sarkadi
from residnorm._analyses.groups.small_groups import SmallGroups, read_small_groups
from residnorm._analyses.groups.wilk_shapiro import JointVerdict
from residnorm._base.errors import counted
from residnorm._core.design.linear import one_way
from residnorm._core.design.sample import PlainSample
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._fit.checks import SEARCHED
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.ordering import RowValues, with_ordering
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Factor, Regressors
from residnorm._inputs.accepted import Factors, Values
from residnorm._inputs.options import (
    OptionsButResolution,
    Resolution,
    checked_keywords,
    flag,
    one_of,
    read_options,
)
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._inputs.values import has_labels
from residnorm._report.report import Report

Approach = Literal["pooled", "sarkadi", "wilk_shapiro"]


@checked_keywords
@shared_parameters
def multisample(
    values: Values,
    groups: Factors,
    *,
    equal_var: bool = False,
    approach: Approach = "pooled",
    resolution: Resolution = "auto",
    time: RowValues = None,
    cluster: RowValues = None,
    **options: Unpack[OptionsButResolution],
) -> Report:
    """Test whether many groups, each with its own mean, are all normal.

    Parameters
    ----------
    values, groups : array_like
        Each value and its group label. Groups that are too small or constant are left out.
    equal_var, approach, resolution[groups], time, cluster
    tests, alpha, method, n_resamples, rng, nan_policy, progress

    Returns
    -------
    Report

    See Also
    --------
    sarkadi : The transformed values themselves.
    pandas.DataFrame.normality.summary : A verdict for each group.

    References
    ----------
    Sarkadi, "Testing for normality"; Wilk and Shapiro (1968), Technometrics 10, 825-839.

    Examples
    --------
    >>> import numpy as np, residnorm
    >>> groups = np.repeat(np.arange(40), 5)
    >>> values = (1 + groups) * np.random.default_rng(1).exponential(size=200)
    >>> residnorm.multisample(values, groups).reject
    True
    """
    settings = read_options({**options, "resolution": resolution})
    one_of(approach, "approach", ("pooled", "sarkadi", "wilk_shapiro"))
    equal_var = flag(equal_var, "equal_var") and approach != "wilk_shapiro"
    data = read_small_groups(values, groups, equal_var, settings)
    variances = "a common variance" if equal_var else "separate variances"
    subject = f"{data.what} in {counted(data.grouping.rank, 'group')} with {variances}"
    fit = with_ordering(_pooled(data, values, equal_var, subject), time, cluster)
    if approach == "sarkadi":
        fit = _transformed(data, equal_var, subject, settings.seed)
    residuals = fit.observations.residuals()
    joint = JointVerdict(fit.observations, settings) if approach == "wilk_shapiro" else None
    return Report(Diagnosis(fit, residuals, settings, verdict=joint))


def _pooled(data: SmallGroups, values: Any, equal_var: bool, subject: str) -> Fit:
    codes = data.grouping.codes
    observations = Observations(
        response=data.deviations,
        design=Design(one_way(codes) if equal_var else SeparateVariances(codes), data.labels),
        labels=data.labels,
        subject=subject,
        notes=data.notes,
        approximate=data.approximate,
        is_recorded=False,
    )
    unchecked = {"mean": "each group has its own mean"}
    return Fit(
        kind=kinds.GROUPS,
        observations=observations,
        regressors=Regressors.absorbing(Factor("group", codes)),
        unchecked=unchecked if equal_var else {**unchecked, "variance": "each group has its own"},
        origin=Origin(
            frame=pd.DataFrame(index=values.index) if has_labels(values) else None,
            positions=data.positions,
            n_given=data.n_given,
            arguments={"y": values},
        ),
    )


def _transformed(data: SmallGroups, equal_var: bool, subject: str, seed: int) -> Fit:
    transformed = sarkadi.transform(data, equal_var, seed)
    notes = (
        *transformed.attrs["notes"],
        "The values are Sarkadi's transformed ones. The result depends on which values of "
        "each group were given up, at random; approach='pooled' gives up none.",
    )
    observations = Observations(
        response=transformed.to_numpy(),
        design=Design(PlainSample(len(transformed)), transformed.index),
        labels=transformed.index,
        subject=subject,
        notes=notes,
        approximate=data.approximate,
        is_recorded=False,
    )
    reason = "the transformation mixes each group's rows; see approach='pooled'"
    return Fit(
        kind=kinds.GROUPS,
        observations=observations,
        regressors=Regressors.constant(len(transformed)),
        unchecked=dict.fromkeys(SEARCHED, reason),
    )
