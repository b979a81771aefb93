"""`multisample` gives one verdict from many small groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

import pandas as pd

from residnorm._analyses.groups.reading import read_sampled
from residnorm._analyses.groups.wilk_shapiro import JointVerdict
from residnorm._checks.registry import with_options
from residnorm._core.design.sample import PlainSample
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit, all_but_the_shape
from residnorm._fit.groups import Sampled
from residnorm._fit.inference import Inference
from residnorm._fit.observations import Observations
from residnorm._fit.ordering import RowValues
from residnorm._fit.origin import Origin
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import Refit, Refitter
from residnorm._fit.regressors import Factor, Regressors
from residnorm._inputs.accepted import Factors, Samples, Values
from residnorm._inputs.options import (
    OptionsButResolution,
    Resolution,
    Settings,
    checked_keywords,
    flag,
    one_of,
    read_options,
)
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._inputs.values import refuse_infinite
from residnorm._report.report import Report
from residnorm._sources.groups.source import ManyGroups
from residnorm._verdict.groups import sarkadi
from residnorm._verdict.groups.small_groups import SmallGroups, small_groups_of

Approach = Literal["pooled", "sarkadi", "wilk_shapiro"]


@checked_keywords
@shared_parameters
def multisample(
    values: Values | Samples,
    groups: Factors = None,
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
    values, groups
    equal_var, approach, resolution[groups], time, cluster
    tests, alpha, method, n_resamples, rng, nan_policy, progress

    Returns
    -------
    Report
        Its `groups` has a row for each group.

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
    >>> samples = {"a": [4.1, 5.3, 3.8, 6.0], "b": [9.2, 7.7, 8.1, 8.4, 10.3]}
    >>> residnorm.multisample(samples).groups["n"].to_dict()
    {'a': 4, 'b': 5}
    """
    given: dict[str, Any] = {"equal_var": equal_var, "approach": approach, "resolution": resolution}
    return report_on_groups(values, groups, time=time, cluster=cluster, **given, **options)


@checked_keywords
def report_on_groups(
    values: Any,
    groups: Any,
    /,
    *,
    equal_var: Any = False,
    approach: Any = "pooled",
    resolution: Any = "auto",
    time: RowValues = None,
    cluster: RowValues = None,
    **options: Unpack[OptionsButResolution],
) -> Report:
    settings = read_options({**options, "resolution": resolution})
    values = list(values) if isinstance(values, Iterator) else values
    one_of(approach, "approach", ("pooled", "sarkadi", "wilk_shapiro"))
    equal_var = flag(equal_var, "equal_var") and approach != "wilk_shapiro"
    sampled = read_sampled(values, groups, settings.nan_policy)
    is_column = groups is not None and isinstance(values, pd.Series | pd.DataFrame)
    name = values.name if isinstance(values, pd.Series) else None
    origin = Origin(
        response_name="y" if name is None else str(name),
        frame=pd.DataFrame(index=values.index) if is_column else None,
        n_given=sampled.n_given,
        refitters=lambda fit, settings: [_Refitter(fit, settings)],
    )
    return _report(
        sampled, equal_var, approach, settings, origin, {"time": time, "cluster": cluster}
    )


def _report(
    sampled: Sampled,
    equal_var: bool,
    approach: str,
    settings: Settings,
    origin: Origin,
    check_options: Mapping[str, Any],
) -> Report:
    data = small_groups_of(sampled, equal_var, approach, settings)
    fit = with_options(_pooled(data, origin), check_options)
    if approach == "sarkadi":
        fit = _transformed(data, fit.origin, settings.seed)
    residuals = fit.observations.residuals()
    joint = JointVerdict(fit.observations, settings) if approach == "wilk_shapiro" else None
    return Report(ManyGroups(fit, residuals, settings, data, joint).tested())


class _Refitter(Refitter):
    """This tests the same groups again, on another scale or with another option."""

    changes = ("response", "keywords", "resolution")

    def __init__(self, fit: Fit, settings: Settings) -> None:
        assert fit.groups is not None
        self._groups, self._origin, self._settings = fit.groups, fit.origin, settings

    def refit(self, recipe: Recipe) -> Refit:
        groups, origin = self._groups, self._origin
        settings = replace(self._settings, **recipe.report_options(self._settings))
        equal_var = recipe.new_keywords({"equal_var": groups.equal_var})["equal_var"]

        def make() -> Report:
            sampled = replace(groups.sampled, values=recipe.new_response(groups.sampled.values))
            refuse_infinite(sampled.values, sampled.subject)
            return _report(
                sampled, equal_var, groups.approach, settings, origin, origin.check_options
            )

        return Refit(make)


def _pooled(data: SmallGroups, origin: Origin) -> Fit:
    groups = data.groups
    sampled, unchecked = groups.sampled, {"mean": "each group has its own mean"}
    if not groups.equal_var:
        unchecked["variance"] = "each group has its own"
    return Fit(
        kind=kinds.GROUPS,
        observations=data.observations,
        # Without its levels, a factor called "day" is not taken for a time order.
        regressors=Regressors.absorbing(Factor(sampled.factor.name, groups.grouping.codes)),
        unchecked=unchecked,
        groups=groups,
        origin=replace(origin, positions=sampled.positions[groups.tested]),
    )


def _transformed(data: SmallGroups, origin: Origin, seed: int) -> Fit:
    transformed = sarkadi.transform(data, seed)
    observations = Observations(
        response=transformed.to_numpy(),
        design=Design(PlainSample(len(transformed)), transformed.index),
        labels=transformed.index,
        subject=f"{data.observations.subject}, after Sarkadi's transformation",
        notes=tuple(transformed.attrs["notes"]),
        approximate=data.is_unrounded,
        is_recorded=False,
    )
    reason = "Sarkadi's values mix the rows"
    return Fit(
        kind=kinds.GROUPS,
        observations=observations,
        regressors=Regressors.constant(len(transformed)),
        unchecked=all_but_the_shape(reason),
        groups=data.groups,
        inference=Inference(why_not_judged=f"{reason}; use approach='pooled'"),
        origin=origin,
    )
