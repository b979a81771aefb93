"""One verdict from many small groups."""

from typing import Any, Literal, Unpack

from residnorm._analyses import sarkadi
from residnorm._analyses.small_groups import read_small_groups
from residnorm._analyses.wilk_shapiro import JointReport
from residnorm._base.errors import counted
from residnorm._design.error_model import ErrorModel
from residnorm._design.linear import one_way
from residnorm._design.projection import Projection
from residnorm._design.sample import PlainSample
from residnorm._design.separate_variances import SeparateVariances
from residnorm._inputs.design import Design
from residnorm._inputs.observations import Observations
from residnorm._inputs.options import (
    OptionsButResolution,
    Resolution,
    checked_keywords,
    flag,
    one_of,
    read_options,
)
from residnorm._report.fitted import Fitted
from residnorm._report.report import Report, finished

Approach = Literal["pooled", "sarkadi", "wilk_shapiro"]


@checked_keywords
def multisample(
    values: Any,
    groups: Any,
    *,
    equal_var: bool = False,
    approach: Approach = "pooled",
    resolution: Resolution = "auto",
    **options: Unpack[OptionsButResolution],
) -> Report:
    """Test whether many groups, each with its own mean, are all normal.

    Parameters
    ----------
    values, groups : array_like
        Each value and its group label. Groups that are too small or constant are left out.
    equal_var : bool, default False
        Whether the groups share one variance. "wilk_shapiro" makes no use of it.
    approach : {"pooled", "sarkadi", "wilk_shapiro"}
        "pooled" standardizes each group and simulates the null for these group sizes; it
        gives up no values and does not depend on row order. "sarkadi" tests the output of
        `sarkadi`. "wilk_shapiro" combines the groups' own Shapiro–Wilk p-values.
    resolution : float, "auto" or None, default "auto"
        Ties upset small groups, so values on a grid are by default taken to be rounded, and
        spread at random within their cells; the result then depends on `rng`. Pass None for
        counts and scores that are discrete in truth.
    **options
        As in `diagnose`.

    Returns
    -------
    Report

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
    response, labels, notes = data.deviations, data.labels, data.notes
    model: Projection | ErrorModel
    if approach == "sarkadi":
        transformed = sarkadi.transform(data, equal_var, settings.seed)
        response, labels = transformed.to_numpy(), transformed.index
        model = PlainSample(len(response))
        notes = (
            *transformed.attrs["notes"],
            "The values are Sarkadi's transformed ones. The result depends on which values of "
            "each group were given up, at random; approach='pooled' gives up none.",
        )
    else:
        model = (one_way if equal_var else SeparateVariances)(data.grouping.codes)

    variances = "a common variance" if equal_var else "separate variances"
    observations = Observations(
        response=response,
        design=Design(model, labels),
        labels=labels,
        subject=f"{data.what} in {counted(data.grouping.rank, 'group')} with {variances}",
        notes=notes,
        approximate=data.approximate,
    )
    fitted = Fitted(observations, observations.residuals())
    if approach == "wilk_shapiro":
        return JointReport(fitted, data.grouping, settings)
    return finished(Report(fitted, settings))
