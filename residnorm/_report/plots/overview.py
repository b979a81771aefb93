"""One figure with a panel for each check, titled with its finding."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from residnorm._base.errors import InputError, NotTestableError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._report.headline import headline
from residnorm._report.plots import canvas
from residnorm._report.plots.claims import draw_dispersion, draw_frequencies
from residnorm._report.plots.data import claims
from residnorm._report.plots.data.null_shapes import ordered_residuals
from residnorm._report.plots.data.scatters import scatter_of
from residnorm._report.plots.kinds import null_name, set_finding_title
from residnorm._report.plots.scatter import draw_scatter
from residnorm._report.plots.shape import draw_qq

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_PANEL, _CAPTIONS = (5.3, 3.1), 0.8
# The relative height of a row in which no check applies.
_EMPTY = 0.12


def draw_overview(diagnosis: Diagnosis, given: Any) -> NDArray[Any]:
    """The axes, in the order of the checks."""
    checks = list(diagnosis.findings)
    if given is None:
        tested = [finding.tested for finding in diagnosis.findings.values()]
        shares = [1 if any(tested[row : row + 2]) else _EMPTY for row in range(0, len(tested), 2)]
        size = 2 * _PANEL[0], sum(shares) * _PANEL[1] + len(shares) * _CAPTIONS + 0.4
        figure, table = canvas.pyplot().subplots(
            len(shares), 2, figsize=size, height_ratios=shares, layout="constrained"
        )
        figure.get_layout_engine().set(hspace=0.06, wspace=0.04, w_pad=0.08, h_pad=0.08)
        title = canvas.wrapped(headline(diagnosis), 112)
        figure.suptitle(title, x=0.008, ha="left", fontsize="large", **canvas.PLAIN)
        axes = table.ravel()
        for spare in axes[len(checks) :]:
            spare.remove()
    else:
        axes = np.asarray(given, dtype=object).ravel()
        if len(axes) < len(checks):
            raise InputError(
                f"ax must hold {len(checks)} axes, one for each check; got {len(axes)}."
            )
    axes = np.array([canvas.axes_or_new(ax) for ax in axes[: len(checks)]], dtype=object)
    for ax, check in zip(axes, checks, strict=True):
        try:
            if diagnosis.findings[check].tested:
                PANELS[check](ax, diagnosis, check)
            else:
                canvas.draw_reason(ax, "not checked")
        except NotTestableError as error:
            canvas.draw_reason(ax, str(error))
        set_finding_title(ax, diagnosis, check)
    return axes


def _scatter(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    scatter = scatter_of(diagnosis.behind(check), check, at_finding=True)
    draw_scatter(ax, scatter, diagnosis.settings.alpha)


def _dispersion(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    draw_dispersion(ax, claims.on_claimed_scale(diagnosis), diagnosis.findings[check].allows_for)


def _frequencies(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    draw_frequencies(ax, claims.frequencies(diagnosis), diagnosis.findings[check].allows_for)


def _qq(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    ordered = ordered_residuals(diagnosis.behind(check), as_checked=True)
    draw_qq(ax, ordered, diagnosis.settings.alpha, null_name(diagnosis))


#: What draws each check's panel.
PANELS = {
    "mean": _scatter,
    "variance": _scatter,
    "dependence": _scatter,
    "dispersion": _dispersion,
    "zeros": _frequencies,
    "shape": _qq,
}
