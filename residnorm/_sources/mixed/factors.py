"""Clusters that are given with a mixed model may be a factor whose random effects it lacks."""

import math
from dataclasses import replace

from residnorm._diagnosis import scores
from residnorm._diagnosis.model import Model
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import cells_of, is_nested

# Of the level: this choice comes before the check, and must hardly add to its false alarms.
_SHARE = 0.1


def with_meant_clusters(errors: Model, alpha: float) -> Fit:
    """The fit with the clusters that the user meant.

    Labels that start again in each group, as wafer 1 of each lot, only look crossed.
    They are taken for nested if their cells differ, and their own means differ no more than that.
    """
    fit, clusters = errors.fit, errors.fit.clusters
    assert fit.random is not None
    groups = fit.random.groups
    if clusters is None or is_nested(clusters, groups) or is_nested(groups, clusters):
        return fit
    cells = cells_of(groups, clusters)
    if 2 * cells.size > errors.n_fit or errors.own_slopes is not None:
        return fit
    designs = errors.projection, errors.absorbing(clusters), errors.absorbing(cells)
    whole, crossed, nested = (
        scores.sum_of_squares(d.project(errors.scores[None])) for d in designs
    )
    df_whole, df_crossed, df_nested = (design.df_resid for design in designs)
    of_cells = scores.f_neg_log_p(crossed - nested, df_crossed - df_nested, crossed, df_crossed)
    of_labels = scores.f_neg_log_p(
        whole - crossed, df_whole - df_crossed, whole - nested, df_whole - df_nested
    )
    is_meant_nested = of_cells > -math.log(_SHARE * alpha) and not of_labels > -math.log(alpha)
    return replace(fit, clusters=cells) if is_meant_nested else fit
