"""Each kind of single plot is drawn here from a diagnosis."""

from typing import TYPE_CHECKING, Any, Literal, get_args

from residnorm._base.errors import NotTestableError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.formatting import pvalue_phrase
from residnorm._diagnosis.panels.scatters import Scatter
from residnorm._report import wording
from residnorm._report.plots import canvas, shape
from residnorm._report.plots.densities import null_density
from residnorm._report.plots.influence import draw_influence
from residnorm._report.plots.scatter import draw_scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The check that each kind of scatter plot shows.
SHOWN_CHECKS = {"fitted": "mean", "spread": "variance", "order": "dependence"}
PlotKind = Literal[
    "qq", "detrended", "histogram", "kurtosis", "fitted", "spread", "order", "influence"
]
KINDS: tuple[str, ...] = get_args(PlotKind)


def draw(diagnosis: Diagnosis, kind: str, against: Any, ax: Any) -> "Axes":
    """Draw one plot. Its data come first, so that a refusal leaves no figure open."""
    canvas.pyplot()
    fitted, alpha = diagnosis.fitted, diagnosis.settings.alpha
    if kind in SHOWN_CHECKS:
        check = SHOWN_CHECKS[kind]
        scatter = diagnosis.panel(check, against, at_finding=False)
        assert isinstance(scatter, Scatter)
        axes = canvas.axes_or_new(ax)
        draw_scatter(axes, scatter, alpha)
        # The check may never have looked at what the user chose.
        if (
            against is None
            or scatter.against.name.lower() == diagnosis.findings[check].term.lower()
        ):
            set_finding_title(axes, diagnosis, check)
    elif kind == "influence":
        draw_influence(axes := canvas.axes_or_new(ax), diagnosis)
    elif kind == "histogram":
        density = null_density(diagnosis)
        shape.draw_histogram(
            axes := canvas.axes_or_new(ax),
            fitted.z_scores(),
            *density,
            f"under {diagnosis.fit.assumed or 'normal errors'}",
        )
    elif kind == "kurtosis":
        battery = diagnosis.battery
        if battery.fixes("kurtosis"):
            raise NotTestableError("This design fixes b2, so it has no null distribution to draw.")
        b2 = float(battery.evidence.kurtosis[0])
        shape.draw_kurtosis(axes := canvas.axes_or_new(ax), b2, battery.null, fitted.kurtosis)
    else:
        ordered = diagnosis.qq()
        shape.draw_qq(axes := canvas.axes_or_new(ax), ordered, alpha, kind == "detrended")
    return axes


def set_finding_title(ax: "Axes", diagnosis: Diagnosis, check: str) -> None:
    """Title a panel with its check's finding, in bold if that is flagged."""
    finding = diagnosis.findings[check]
    text = f"{check.capitalize()}: {wording.finding_text(diagnosis, check)}"
    if finding.tested:
        text += f" ({pvalue_phrase(finding.pvalue, finding.is_bound)})"
    canvas.set_finding(ax, text, is_bold=finding.flagged)
