"""The overview is one figure with the four usual panels, and one for each further finding."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from residnorm._base.errors import InputError, NotTestableError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.formatting import listed
from residnorm._fit.recipe import FITTED
from residnorm._report.headline import headline
from residnorm._report.plots import canvas
from residnorm._report.plots.influence import draw_influence
from residnorm._report.plots.kinds import set_finding_title
from residnorm._report.plots.panels import draw_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Panel: TypeAlias = Callable[["Axes", Diagnosis], None]

# In inches: a panel with its title, and a line of the headline.
_WIDTH, _HEIGHT, _LINE = 5.3, 3.9, 0.22
_CHARACTERS_AN_INCH = 10.5


def draw_overview(diagnosis: Diagnosis, given: Any) -> NDArray[Any]:
    """Draw the overview, and return the axes that it used."""
    usual, added = _panels(diagnosis)
    if given is None:
        axes = _new_axes(diagnosis, len(usual) + len(added))
    else:
        axes = list(np.asarray(given, dtype=object).ravel()[: len(usual) + len(added)])
        if len(axes) < len(usual):
            raise InputError(f"ax must hold at least {len(usual)} axes; got {len(axes)}.")
        axes = [canvas.axes_or_new(ax) for ax in axes]
    for ax, panel in zip(axes, usual + added, strict=False):
        panel(ax, diagnosis)
    return np.array(axes, dtype=object)


def _panels(diagnosis: Diagnosis) -> tuple[list[_Panel], list[_Panel]]:
    """The panels that are always drawn, and those that the findings add."""
    fit, findings = diagnosis.fit, diagnosis.findings
    if fit.kind.is_about_shape:
        tested = [check for check, finding in findings.items() if finding.tested]
        return [*map(_of_check, tested)], [draw_influence] if diagnosis.named else []
    # A binary response has no shape, and its calibration is what a Q-Q plot would be.
    calibration, alpha = diagnosis.calibration(), diagnosis.settings.alpha
    usual: list[_Panel] = [
        functools.partial(_against_fitted, check="mean"),
        functools.partial(_against_fitted, check="variance"),
        (lambda ax, _: draw_panel(ax, calibration, alpha)) if calibration else _of_check("shape"),
        draw_influence,
    ]
    added = [c for c, f in findings.items() if f.flagged and c != "shape" and f.term != FITTED]
    # Errors that nothing could judge, as along one forecast path, can still be seen in order.
    if fit.kind.is_out_of_sample and not any(finding.tested for finding in findings.values()):
        added.append("dependence")
    return usual, [*map(_of_check, added)]


def _of_check(check: str) -> _Panel:
    return functools.partial(_draw_check, check=check)


def _against_fitted(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    """Its title is the check's finding, unless another panel shows that."""
    finding = diagnosis.findings[check]
    try:
        draw_panel(ax, diagnosis.panel(check, at_finding=False), diagnosis.settings.alpha)
    except NotTestableError as error:
        canvas.draw_reason(ax, str(error))
    if finding.tested and (not finding.flagged or finding.term == FITTED):
        set_finding_title(ax, diagnosis, check)
    else:
        canvas.set_finding(ax, "Residuals" if check == "mean" else "Spread", is_bold=False)


def _new_axes(diagnosis: Diagnosis, count: int) -> list["Axes"]:
    """Two panels to a row, under the headline. What was not checked takes a line at the foot."""
    pyplot = canvas.pyplot()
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
    return [figure.add_subplot(cell) for cell in cells]


def _draw_check(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    try:
        draw_panel(ax, diagnosis.panel(check), diagnosis.settings.alpha)
    except NotTestableError as error:
        canvas.draw_reason(ax, str(error))
    set_finding_title(ax, diagnosis, check)
