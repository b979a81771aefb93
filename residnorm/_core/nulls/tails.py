"""Continue a null distribution past its most extreme simulated or tabulated value.

Without this, no p-value could fall below 1 / (draws + 1), and no adjustment over thousands
of groups could reject. Let d be the distance from the median. The continued log-probability
starts with the slope against log d that was seen in the last stretch simulated, and that
slope then grows like a power of d.

The slowest tail comes from a lone outlier x, whose log-probability is about -x² / 2. If the
statistic grows like x ** k, the slope is then x² / k, and grows like d ** (2 / k). Capping
the slope there, and taking half that power, makes the result an upper bound.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.battery.entry import Test

# This is near the least float, and keeps the log of a p-value finite.
SMALLEST_PVALUE = 1e-300
# The slope is taken a little gentler than it was seen, since it comes from few draws.
_SAFETY = 0.85


@dataclass(frozen=True)
class ContinuedTail:
    """A continued tail bounds the probability of a distance d beyond `edge`, which has `level`.

    log P(distance ≥ d) = log level - slope ((d / edge) ** growth - 1) / growth
    """

    edge: Floats
    level: Floats | float
    slope: Floats
    growth: float

    @classmethod
    def fitted(
        cls, test: Test, n: Floats, edge: Floats, level: Floats | float, seen: Floats
    ) -> "ContinuedTail":
        # Solves n P(|z| > x) = level, nearly.
        outlier_squared = 2 * np.log(n / level) - 4
        slope = _SAFETY * np.minimum(seen, outlier_squared / test.outlier_degree)
        return cls(edge, level, slope, 1 / test.outlier_degree)

    def probability(self, distance: Floats) -> Floats:
        ratio = np.clip(distance / np.maximum(self.edge, 1e-100), 1, 1e100)
        fall = self.slope * scipy.special.boxcox(ratio, self.growth)
        return np.asarray(np.maximum(self.level * np.exp(-np.minimum(fall, 700)), SMALLEST_PVALUE))

    def distance(self, probability: Floats) -> Floats:
        fall = np.log(self.level / np.minimum(probability, self.level))
        return self.edge * scipy.special.inv_boxcox(
            fall / np.maximum(self.slope, 1e-100), self.growth
        )


def continue_verdict(smallest: Floats, at_edge: Floats, level: Floats, components: int) -> Floats:
    """A curve from (at_edge, level) that approaches Bonferroni's bound on `smallest`."""
    return 1 / (1 / level + (1 / np.minimum(smallest, at_edge) - 1 / at_edge) / components)
