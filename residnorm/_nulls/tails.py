"""Continue a null distribution past its most extreme simulated value.

Without this, no p-value could fall below 1 / (draws + 1), and no adjustment over thousands
of groups could reject. The tail is continued as a power of the distance from the median,
with the exponent seen in the last stretch that was simulated. True tails steepen further
out, so the result is an upper bound. The exception is a statistic that a lone outlier can
drive: there the tail may flatten to that of the largest normal value, which caps the exponent.
"""

from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._battery.entry import Test

SMALLEST_PVALUE = 1e-300
_SAFETY = 0.85


@dataclass(frozen=True)
class PowerTail:
    """P(distance ≥ d) = level × (d / edge) ** -exponent, for d ≥ edge."""

    edge: Floats
    level: float
    exponent: Floats

    @classmethod
    def fitted(cls, test: Test, n: Floats, edge: Floats, level: float, seen: Floats) -> "PowerTail":
        outlier_squared = 2 * np.log(n / level) - 4
        return cls(edge, level, _SAFETY * np.minimum(seen, outlier_squared / test.outlier_degree))

    def probability(self, distance: Floats) -> Floats:
        ratio = np.clip(distance / np.maximum(self.edge, 1e-100), 1, 1e100)
        return np.maximum(self.level * ratio**-self.exponent, SMALLEST_PVALUE)

    def distance(self, probability: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(
                self.edge * (np.minimum(probability / self.level, 1)) ** (-1 / self.exponent)
            )


def continue_verdict(smallest: Floats, at_edge: Floats, level: Floats, components: int) -> Floats:
    """A curve from (at_edge, level) that approaches Bonferroni's bound on `smallest`."""
    return 1 / (1 / level + (1 / np.minimum(smallest, at_edge) - 1 / at_edge) / components)
