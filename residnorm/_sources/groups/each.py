"""Each group of a multisample gets its own moments, and its own Shapiro–Wilk test."""

import numpy as np
import pandas as pd

from residnorm._base.arrays import runs_by_size
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.registry import TESTS
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import LEAST_N
from residnorm._core.design.residuals import residuals_of
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls.tabulated import TabulatedNull
from residnorm._diagnosis.group_table import GROUP_COLUMNS
from residnorm._inputs.options import Settings
from residnorm._verdict.groups.adjustment import holm
from residnorm._verdict.groups.small_groups import SmallGroups
from residnorm._verdict.rounding import ties

_W = TESTS["shapiro_wilk"]


def each_group(data: SmallGroups, settings: Settings) -> pd.DataFrame:
    """The statistics are of the values as recorded, and the p-values allow for rounding."""
    sampled = data.groups.sampled
    factor, x = sampled.factor, sampled.values
    assert factor.levels is not None
    unrounded = x.copy()
    unrounded[data.groups.tested] = data.values
    sizes = np.bincount(factor.codes, minlength=len(factor.levels))
    mean, std, skewness, w, judged = np.full((5, len(sizes)), np.nan)
    present, in_order = np.flatnonzero(sizes), factor.grouping.rows_in_order()
    for runs, positions in runs_by_size(sizes[present]):
        codes, rows, n = present[runs], in_order[positions], positions.shape[1]
        mean[codes] = x[rows].mean(axis=1)
        if n == 1:
            continue
        residuals = residuals_of(x[rows], ErrorModel(PlainSample(n)))
        std[codes] = residuals.spread * residuals.scale * np.sqrt(n / (n - 1)) * ~residuals.flat
        if n < LEAST_N or residuals.flat.all():
            continue
        varies = ~residuals.flat
        codes, rows = codes[varies], rows[varies]
        batch = Batch(residuals.values[varies], residuals.noise[varies])
        skewness[codes], w[codes] = batch.skewness, _W.published(_W.kernel(batch))
        if data.is_unrounded and n > ties.MOST_VALUES:
            batch = Batch(residuals_of(unrounded[rows], ErrorModel(PlainSample(n))).values)
        elif settings.resolution is not None:
            batch = ties.spread_out(batch, ties.tie_widths(batch, x[rows]))
        judged[codes] = _W.kernel(batch)

    pvalues, tested = np.full(len(sizes), np.nan), ~np.isnan(judged)
    if tested.any():
        pvalues[tested] = TabulatedNull(sizes[tested]).pvalue(_W, judged[tested]).value
    columns = sizes, mean, std, skewness, w, pvalues, holm(pvalues)
    return pd.DataFrame(dict(zip(GROUP_COLUMNS, columns, strict=True)), factor.levels).iloc[
        sampled.order
    ]
