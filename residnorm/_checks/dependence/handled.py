"""Clustered and HAC standard errors allow for dependence only as far as they reach."""

import numpy as np

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.inference import Inference
from residnorm._fit.nesting import is_nested
from residnorm._fit.timeline import Timeline

# Stacked series lose a few pairs at their ends, and shuffled rows lose nearly all.
_LEAST_SHARE_IN_REACH = 0.9


def spans_dependence(diagnosis: Diagnosis) -> bool:
    """Whether the fit's clusters or lags reach as far as the dependence that was found."""
    fit, finding = diagnosis.fit, diagnosis.searched["dependence"]
    inference = fit.inference
    if inference.cov_type == "HAC":
        if fit.time is None or finding.is_within_clusters:
            return False
        return _in_reach(fit.time, finding.lag, inference)

    found, groups = diagnosis.model.allowed.dependence, []
    if finding.is_within_clusters or (found and (found.clusters or found.slopes)):
        groups.append(fit.clusters)
    if not finding.is_within_clusters or (found and found.serial):
        groups.append(fit.time.units if fit.time else None)
    return all(
        group is not None and any(is_nested(group, c) for c in inference.clusters)
        for group in groups
    )


def _in_reach(time: Timeline, lag: int, inference: Inference) -> bool:
    """Whether rows this lag apart lie within the kernel, which takes the rows as they come."""
    later = np.flatnonzero(time.earlier(lag) >= 0)
    earlier = time.earlier(lag)[later]
    periods = np.arange(len(time.steps)) if inference.periods is None else inference.periods
    near = np.abs(periods[later] - periods[earlier]) <= inference.lags
    if inference.series is not None:
        near &= inference.series[later] == inference.series[earlier]
    return bool(near.mean() >= _LEAST_SHARE_IN_REACH)
