"""All figures share these axes, colours, titles and captions."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

from residnorm._base.errors import InputError
from residnorm._diagnosis.formatting import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What leaves a band also differs in its marker or line, so that greyscale loses nothing.
DATA, ALERT, REFERENCE = "#0072B2", "#D55E00", "0.5"
OUTSIDE = "outside the band"
BAND: dict[str, Any] = {"color": REFERENCE, "alpha": 0.3, "lw": 0, "zorder": 1.5}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib. Install residnorm with its 'plot' extra (residnorm[plot]), "
            "or run: pip install matplotlib"
        ) from error
    return matplotlib.pyplot


def axes_or_new(ax: Any) -> "Axes":
    axes: Axes = pyplot().subplots(layout="constrained")[1] if ax is None else ax
    if not hasattr(axes, "fill_between"):
        raise InputError(f"ax must be one Matplotlib Axes for each plot; got {type(ax).__name__}.")
    return axes


def band_name(alpha: float, of: str = "") -> str:
    """`of` names what should stay inside it, if not the points."""
    return f"{100 * (1 - alpha):g}% " + (f"band of {of}" if of else "simultaneous band")


def legend(ax: "Axes", place: Any, ncols: int = 1) -> None:
    tight = {"borderaxespad": 0.1, "columnspacing": 1.2, "handlelength": 1.4, "handletextpad": 0.5}
    ax.legend(loc=place, ncols=ncols, frameon=False, fontsize="small", **tight)


def size_in_points(ax: "Axes") -> tuple[float, float]:
    """Before the layout is settled, and so only roughly."""
    scale = 72 / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def allowing_for(name: str, checks: tuple[str, ...]) -> str:
    return (
        f"{name},\n" + textwrap.fill(f"allowing for the {listed(checks)}", 40) if checks else name
    )


def draw_reason(ax: "Axes", reason: str) -> None:
    """In place of a plot that cannot be drawn."""
    text = textwrap.fill(reason, 32)
    ax.text(
        0.5, 0.5, text, ha="center", va="center", fontsize="small", transform=ax.transAxes, **PLAIN
    )
    ax.set(xticks=[], yticks=[])
    for spine in ax.spines.values():
        spine.set(color=REFERENCE, linestyle=":")


def wrapped(text: str, width: int) -> str:
    """Lines break at spaces, but not within a phrase such as p = 0.04."""
    tied = re.sub(r"\bp ([=<]) ", "p\0\\1\0", text)
    return textwrap.fill(tied, width, break_on_hyphens=False).replace("\0", " ")


def set_plain_title(ax: "Axes", title: str) -> None:
    ax.set_title(title, x=0.5, fontsize="medium", **PLAIN)


def set_finding(ax: "Axes", text: str, is_bold: bool) -> None:
    """As a title, flush left, that is wrapped to the width of the axes."""
    character = pyplot().rcParams["font.size"] * (0.56 if is_bold else 0.5)
    set_plain_title(ax, wrapped(text, max(int(size_in_points(ax)[0] / character), 24)))
    ax.title.set(x=0, ha="left", fontweight="bold" if is_bold else "normal")


def share_captions(axes: Any, heading: str, keep_legends: bool) -> None:
    """Move the panels' common axis labels and legend to their figure."""
    drawn = [ax for ax in axes if ax.get_legend()]
    figure = axes[0].figure
    if heading:
        figure.suptitle(heading, fontsize="small", x=0.01, ha="left")
    if len(axes) == 1 or not drawn:
        return
    figure.supxlabel(drawn[0].get_xlabel(), fontsize="medium")
    figure.supylabel(drawn[0].get_ylabel(), fontsize="medium")
    for ax in drawn:
        ax.set(xlabel="", ylabel="")
    if not keep_legends:
        entries = max((ax.get_legend_handles_labels() for ax in drawn), key=lambda e: len(e[1]))
        figure.legend(*entries, loc="outside upper right", ncols=3, frameon=False, fontsize="small")
        for ax in drawn:
            ax.get_legend().remove()
