"""This folder draws the figures. They set no global style, and draw labels as plain text."""

from residnorm._report.plots.canvas import (
    axes_or_new,
    draw_reason,
    pyplot,
    set_plain_title,
    share_captions,
)
from residnorm._report.plots.kinds import KINDS, SHOWN_CHECKS, PlotKind, draw
from residnorm._report.plots.overview import draw_overview

__all__ = [
    "KINDS",
    "SHOWN_CHECKS",
    "PlotKind",
    "axes_or_new",
    "draw",
    "draw_overview",
    "draw_reason",
    "pyplot",
    "set_plain_title",
    "share_captions",
]
