"""Each kind of single plot is drawn here from a diagnosis."""

from typing import TYPE_CHECKING, Any, Literal, get_args

from residnorm._base.errors import NotTestableError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._report import wording
from residnorm._report.formatting import pvalue_phrase
from residnorm._report.plots import canvas, shape
from residnorm._report.plots.data.null_shapes import null_density, ordered_residuals
from residnorm._report.plots.data.scatters import scatter_of
from residnorm._report.plots.influence import draw_influence
from residnorm._report.plots.scatter import draw_scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The check that each kind of scatter plot shows.
CHECKS = {"fitted": "mean", "spread": "variance", "order": "dependence"}
PlotKind = Literal[
    "qq", "detrended", "histogram", "kurtosis", "fitted", "spread", "order", "influence"
]
KINDS: tuple[str, ...] = get_args(PlotKind)


def draw(diagnosis: Diagnosis, kind: str, against: Any, ax: Any) -> "Axes":
    """All is computed before a figure is opened, so that a refusal leaves none behind."""
    canvas.pyplot()
    fitted, alpha = diagnosis.fitted, diagnosis.settings.alpha
    if kind in CHECKS:
        check = CHECKS[kind]
        scatter = scatter_of(diagnosis.behind(check), check, against)
        axes = canvas.axes_or_new(ax)
        draw_scatter(axes, scatter, alpha)
        # The check may never have looked at what the user chose.
        if against is None or scatter.against.name == diagnosis.findings[check].term:
            set_finding_title(axes, diagnosis, check)
    elif kind == "influence":
        draw_influence(axes := canvas.axes_or_new(ax), diagnosis)
    elif kind == "histogram":
        density = null_density(diagnosis)
        shape.draw_histogram(
            axes := canvas.axes_or_new(ax),
            fitted.z_scores(),
            *density,
            f"under {null_name(diagnosis)}",
        )
    elif kind == "kurtosis":
        battery = diagnosis.battery
        if battery.fixes("kurtosis"):
            raise NotTestableError("This design fixes b2, so it has no null distribution to draw.")
        b2 = float(battery.evidence.kurtosis[0])
        shape.draw_kurtosis(axes := canvas.axes_or_new(ax), b2, battery.null, fitted.kurtosis)
    else:
        ordered = ordered_residuals(diagnosis, as_checked=False)
        axes, passes = canvas.axes_or_new(ax), diagnosis.verdict.pvalue > alpha
        shape.draw_qq(axes, ordered, alpha, null_name(diagnosis), passes, kind == "detrended")
    return axes


def null_name(diagnosis: Diagnosis) -> str:
    return diagnosis.fit.assumed or "normal errors"


def set_finding_title(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    """A flagged check's title is bold."""
    finding = diagnosis.findings[check]
    text = f"{check.capitalize()}: {wording.finding_text(diagnosis, check)}"
    if finding.tested:
        text += f" ({pvalue_phrase(finding.pvalue, finding.is_bound)})"
    canvas.set_finding(ax, text, is_bold=finding.flagged)
