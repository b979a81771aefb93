"""`.normality.plot` draws a panel for each column within each group."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from residnorm._adapters.samples import from_values
from residnorm._analyses.diagnose import report_on
from residnorm._analyses.groups.columns import little_power
from residnorm._base import limits
from residnorm._base.errors import InputError, NotTestableError, counted
from residnorm._diagnosis.formatting import label_text, pvalue_phrase
from residnorm._inputs.frames import read_columns
from residnorm._inputs.groups import read_groups
from residnorm._inputs.options import Settings, one_of
from residnorm._inputs.values import omit_missing
from residnorm._report import plots
from residnorm._verdict.groups.adjustment import adjusted_pvalues, check_adjustment
from residnorm._verdict.rounding.detect import units_for
from residnorm._verdict.rounding.noise import noise_keys


def plot_panels(
    frame: pd.DataFrame,
    columns: Any,
    by: Any,
    kind: Any,
    ax: Any,
    settings: Settings,
    adjust: str | None = "holm",
) -> NDArray[Any]:
    if isinstance(kind, str) and kind == "overview":
        raise InputError("An overview is of one fit: use .diagnose(column).plot('overview').")
    one_of(kind, "kind", plots.KINDS)
    check_adjustment(adjust)
    groups = read_groups(frame, by)
    chosen = read_columns(frame, columns, groups.columns)
    notes = omit_missing(np.count_nonzero(groups.codes < 0), "The group key", settings.nan_policy)
    keys, names = groups.keys.to_numpy(object), chosen.labels.tolist()
    remedy = "Use .summary() to find the columns or groups worth plotting."
    limits.enforce(limits.PLOT_PANELS, len(keys) * len(names), "panels", remedy)
    axes = _axes(len(keys), len(names), ax, 1.35 if kind in plots.SHOWN_CHECKS else 1.0)
    units = units_for(chosen.values[:, groups.codes >= 0], settings.resolution)
    hashes = noise_keys(groups.keys).tolist()
    titles, verdicts = [], {}
    # Above a plot of something else, a bare p-value would be read as that plot's.
    subject = "normality " if kind in plots.SHOWN_CHECKS else ""

    for place, panel in enumerate(axes):
        group, column = divmod(place, len(names))
        rows = groups.codes == group
        sample = pd.Series(chosen.values[column, rows], index=frame.index[rows])
        title = [*keys[group], *([names[column]] if len(names) > 1 or by is None else [])]
        missing = int(sample.isna().sum())
        detail = f"n = {len(sample) - missing:,}" + (f", {missing:,} missing" if missing else "")
        try:
            if column in chosen.problems:
                raise NotTestableError(chosen.problems[column])
            observations = from_values(sample, None, settings.nan_policy)
            report = report_on(
                observations, settings, {}, column_unit=units[[column]], key=hashes[group]
            )
            verdicts[place] = report.pvalue, report._diagnosis.verdict.is_bound, report.n
            detail += f", {subject}{pvalue_phrase(*verdicts[place][:2])}"
            report.plot(kind, ax=panel)
        except NotTestableError as error:
            plots.draw_reason(panel, str(error))
        titles.append(", ".join(map(label_text, title)) + "\n" + detail)

    if len(verdicts) > 1:
        pvalues, bounds, sizes = map(np.array, zip(*verdicts.values(), strict=True))
        together = adjusted_pvalues(pvalues, adjust, settings.alpha)
        if adjust is not None:
            for place, pvalue, is_bound in zip(verdicts, together, bounds, strict=True):
                titles[place] += "\nadjusted " + pvalue_phrase(pvalue, is_bound and pvalue < 1)
            notes += (f"Adjusted for {len(verdicts)} panels; any bands are not.",)
        caveats = little_power(sizes - 1, by is not None)[together > settings.alpha]
        if small := [caveat for caveat in caveats if caveat]:
            verb = "is" if len(small) == 1 else "are"
            notes += (f"{counted(len(small), 'sample')} {verb} {small[0]}.",)
    for panel, text in zip(axes, titles, strict=True):
        plots.set_plain_title(panel, text)
    if ax is None:
        # The legend takes the right of the same strip.
        width = max(int(15 * (axes[0].figure.get_figwidth() - 3.6)), 42)
        heading = "\n".join(textwrap.fill(note, width) for note in notes)
        plots.share_captions(axes, heading, keep_legends=kind == "kurtosis")
    return axes


def _axes(groups: int, columns: int, given: Any, scale: float) -> NDArray[Any]:
    count = groups * columns
    if not count:
        raise NotTestableError("There is no group to plot.")
    if given is not None:
        axes: NDArray[Any] = np.asarray(given, dtype=object).ravel()
        if len(axes) < count:
            raise InputError(f"ax must hold {count} axes, one for each panel; got {len(axes)}.")
        return np.array([plots.axes_or_new(ax) for ax in axes[:count]], dtype=object)
    across = count if count <= 3 else math.ceil(math.sqrt(count))
    if groups > 1 and columns > 1:
        across = columns * max(across // columns, 1)  # a variable keeps its place in every row
    down = math.ceil(count / across)
    size = (6.4, 4.8) if count == 1 else (0.5 + 2.9 * scale * across, 0.7 + 2.85 * scale * down)
    _, table = plots.pyplot().subplots(
        down, across, figsize=size, squeeze=False, layout="constrained"
    )
    axes = table.ravel()
    for spare in axes[count:]:
        spare.remove()
    return np.asarray(axes[:count])
