"""The dependence check plots the residuals in time or by cluster, or else the clusters' slopes."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._base.streams import Purpose, stream
from residnorm._checks.dependence.pattern import Pattern
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.panels import abscissa
from residnorm._diagnosis.panels.abscissa import Abscissa
from residnorm._diagnosis.panels.null_bands import Curve, Shuffler, banded
from residnorm._diagnosis.panels.of_a_check import judged_by, scatter_of
from residnorm._diagnosis.panels.records import Comparison, Panel
from residnorm._diagnosis.panels.scatters import sorted_levels
from residnorm._fit import ordering
from residnorm._fit.repeated import RepeatedObservations
from residnorm._fit.timeline import Timeline

# The draws under sphericity that make its band.
_SPHERES = 999


def panel(diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
    finding, settings = diagnosis.findings["dependence"], diagnosis.settings
    if finding.pattern is Pattern.SPHERICITY and at_finding:
        spreads = _contrast_spreads(diagnosis, finding.term)
        return Comparison(spreads, "Expected under sphericity", "Relative spread of each contrast")
    if finding.pattern is not Pattern.SLOPES or against is not None:
        return scatter_of(diagnosis, "dependence", abscissa_for, against, at_finding)
    model = judged_by(diagnosis, "dependence")
    assert model.fit.clusters is not None
    x = abscissa.of_factor(model.fit.clusters, model.fit).on(model.tested_rows)
    variable = next(v for v in model.fit.regressors.variables if v.name == finding.term)
    column = model.column_of(variable)[model.projection.tested]
    slopes = sorted_levels(Shuffler(model, settings, False), x, slice(None), settings.alpha, column)
    assert slopes is not None
    return replace(slopes, slope_of=variable.name)


def abscissa_for(
    shuffler: Shuffler, finding: Finding, is_found: bool
) -> tuple[Abscissa, Timeline | None]:
    fit = shuffler.model.fit
    is_seen = fit.time is None or finding.pvalue <= shuffler.settings.alpha
    if finding.is_within_clusters and is_seen and fit.clusters is not None:
        return abscissa.of_factor(fit.clusters, fit), None
    time = fit.time or ordering.in_row_order(fit)
    return abscissa.of_time(time), time


def _contrast_spreads(diagnosis: Diagnosis, term: str) -> Curve:
    """The spreads of a within effect's principal contrasts, from the least, over their mean."""
    observations, settings = diagnosis.fit.observations, diagnosis.settings
    assert isinstance(observations, RepeatedObservations)
    effect = next(effect for effect in observations.effects if effect.name == term)
    count, longer = sorted([observations.subjects.size - 1, effect.df_num])
    # By Bartlett's decomposition, this triangle has the singular values of such a normal table.
    rng = stream(settings.seed, Purpose.BAND, 7)
    triangles = np.tril(rng.standard_normal((_SPHERES, count, count)), -1)
    squares = rng.chisquare(longer - np.arange(count), (_SPHERES, count))
    triangles += np.sqrt(squares)[..., None] * np.eye(count)
    spreads = np.vstack([effect.spreads[:count], np.linalg.svd(triangles, compute_uv=False)])
    spreads = spreads[:, ::-1] / spreads.mean(axis=1, keepdims=True)
    return banded(spreads[0], spreads[1:], settings.alpha)
