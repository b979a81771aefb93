"""This figure draws the profile likelihood of a Box–Cox power."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.design.power_profile import DROP_95, PowerEstimate
from residnorm._report.plots.canvas import ALERT, DATA, REFERENCE, set_plain_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {1: "no change", 0: "log", 0.5: "square root", 1 / 3: "cube root", -1: "reciprocal"}


def draw_profile(ax: "Axes", powers: Floats, heights: Floats, estimate: PowerEstimate) -> None:
    """`heights` are log-likelihoods less their maximum."""
    curve = scipy.interpolate.Akima1DInterpolator(powers, heights)
    fine = np.linspace(powers[0], powers[-1], 300)
    low, high = estimate.interval
    ax.axvspan(
        max(low, powers[0]),
        min(high, powers[-1]),
        color=REFERENCE,
        alpha=0.2,
        lw=0,
        label="95% interval",
    )
    ax.axhline(-DROP_95, color=REFERENCE, lw=0.8, ls=":")
    ax.plot(fine, curve(fine), color=DATA)
    ax.plot(estimate.power, 0, "o", color=DATA, label="maximum")
    rounded = estimate.rounded
    name = f" ({_NAMES[rounded]})" if rounded in _NAMES else ""
    ax.axvline(rounded, color=ALERT, ls="--", lw=1.2, label=f"simplest: {rounded:.3g}{name}")
    ax.set(xlabel="Power λ", ylabel="Log-likelihood, less its maximum", xlim=powers[[0, -1]])
    ax.legend(loc="lower center", fontsize="small", framealpha=0.9)
    decimals = max(2, 1 - int(np.floor(np.log10(powers[-1] - powers[0]))))
    form = f"z.{decimals}f" if powers[-1] - powers[0] < 1000 else ".2g"
    texts = (format(value, form) for value in (estimate.power, low, high))
    set_plain_title(ax, "Box–Cox power {}, 95% interval {} to {}".format(*texts))
