"""The overview is one figure with a panel for each check that was made, titled with its finding.

Its array of axes has a place for each row of `Report.checks`, made or not, so that a program can
index it by check. The place of a check that was not made holds a further plot, or hidden axes.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from residnorm._base.errors import InputError, NotTestableError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._fit import kinds
from residnorm._report.formatting import listed
from residnorm._report.headline import headline
from residnorm._report.plots import canvas
from residnorm._report.plots.claims import (
    draw_calibration,
    draw_dispersion,
    draw_frequencies,
    draw_sphericity,
)
from residnorm._report.plots.data import claims
from residnorm._report.plots.data.null_shapes import ordered_residuals
from residnorm._report.plots.data.scatters import scatter_of
from residnorm._report.plots.influence import draw_influence
from residnorm._report.plots.kinds import null_name, set_finding_title
from residnorm._report.plots.scatter import draw_scatter
from residnorm._report.plots.shape import draw_qq

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Panel: TypeAlias = Callable[["Axes", Diagnosis], None]

# In inches: a panel with its title, and a line of the headline.
_WIDTH, _HEIGHT, _LINE = 5.3, 3.9, 0.22
_CHARACTERS_AN_INCH = 10.5


def draw_overview(diagnosis: Diagnosis, given: Any) -> NDArray[Any]:
    """The axes, in the order of the checks."""
    findings, further = diagnosis.findings, _further_panels(diagnosis)
    panels: list[_Panel | None] = [
        functools.partial(_draw_check, check=check)
        if finding.tested
        else (further.pop(0) if further else None)
        for check, finding in findings.items()
    ]
    if given is None:
        # An odd number of panels leaves the last row one that is free.
        panels += further[: sum(map(bool, panels)) % 2]
        axes = _new_axes(diagnosis, panels)
    else:
        axes = list(np.asarray(given, dtype=object).ravel()[: len(findings)])
        if len(axes) < len(findings):
            raise InputError(
                f"ax must hold {len(findings)} axes, one for each check; got {len(axes)}."
            )
        axes = [canvas.axes_or_new(ax) for ax in axes]
    for ax, panel in zip(axes, panels, strict=True):
        if panel is not None:
            panel(ax, diagnosis)
    for ax, panel, check in zip(axes, panels, findings, strict=False):
        if panel is None:
            ax.set_axis_off()
            set_finding_title(ax, diagnosis, check)
    return np.array(axes[: len(findings)], dtype=object)


def _further_panels(diagnosis: Diagnosis) -> list[_Panel]:
    """What may fill a free place, the most useful first."""
    fit, panels = diagnosis.fit, list[_Panel]()
    if fit.kind is kinds.PATH:
        panels.append(functools.partial(_scatter, check="dependence"))
    if claims.has_probabilities(fit):
        panels.append(_calibration)
    if diagnosis.apart or (diagnosis.plain.rank > 1 and not fit.kind.is_about_shape):
        panels.append(draw_influence)
    return panels


def _new_axes(diagnosis: Diagnosis, panels: list[_Panel | None]) -> list["Axes"]:
    """Two panels to a row, under the headline. What was not checked takes a line at the foot."""
    pyplot, count = canvas.pyplot(), sum(map(bool, panels))
    rows, width = (count + 1) // 2, 2 * _WIDTH if count > 1 else 1.25 * _WIDTH
    title = canvas.wrapped(headline(diagnosis), int(_CHARACTERS_AN_INCH * width))
    height = rows * _HEIGHT + _LINE * (title.count("\n") + 3)
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    figure.get_layout_engine().set(hspace=0.06, wspace=0.04, w_pad=0.08, h_pad=0.08)
    figure.suptitle(title, x=0.008, ha="left", fontsize="large", **canvas.PLAIN)
    if skipped := [check for check, finding in diagnosis.findings.items() if not finding.tested]:
        figure.supxlabel(f"Not checked: {listed(skipped)}.", x=0.008, ha="left", fontsize="small")
    grid = figure.add_gridspec(max(rows, 1), 2)
    cells = (grid[place : place + (2 if place == count - 1 else 1)] for place in range(count))
    # Hidden axes know their figure, but are no part of it.
    return [
        figure.add_subplot(next(cells))
        if panel
        else pyplot.Axes(figure, (0, 0, 1, 1), visible=False)
        for panel in panels
    ]


def _draw_check(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    try:
        PANELS[check](ax, diagnosis, check)
    except NotTestableError as error:
        canvas.draw_reason(ax, str(error))
    set_finding_title(ax, diagnosis, check)


def _calibration(ax: "Axes", diagnosis: Diagnosis) -> None:
    draw_calibration(ax, claims.calibration(diagnosis), diagnosis.settings.alpha)


def _scatter(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    scatter = scatter_of(diagnosis.behind(check), check, at_finding=True)
    draw_scatter(ax, scatter, diagnosis.settings.alpha)


def _dependence(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    finding = diagnosis.findings[check]
    if finding.pattern is Pattern.SPHERICITY:
        spreads = claims.contrast_spreads(diagnosis, finding.term)
        draw_sphericity(ax, spreads, diagnosis.settings.alpha)
    else:
        _scatter(ax, diagnosis, check)


def _dispersion(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    draw_dispersion(ax, claims.on_claimed_scale(diagnosis), diagnosis.findings[check].allows_for)


def _frequencies(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    draw_frequencies(ax, claims.frequencies(diagnosis), diagnosis.findings[check].allows_for)


def _qq(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    ordered = ordered_residuals(diagnosis.behind(check), as_checked=True)
    passes = not diagnosis.findings[check].flagged
    draw_qq(ax, ordered, diagnosis.settings.alpha, null_name(diagnosis), passes)


#: What draws each check's panel.
PANELS = {
    "mean": _scatter,
    "variance": _scatter,
    "dependence": _dependence,
    "dispersion": _dispersion,
    "zeros": _frequencies,
    "shape": _qq,
}
