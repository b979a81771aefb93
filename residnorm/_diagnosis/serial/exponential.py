"""Errors at uneven or shared times have a correlation that falls exponentially with their gap.

Each error is a slow process, with correlation exp(-gap / reach), plus noise of the row's own
(Diggle 1988). Take from each occasion's mean what the one before predicts of the slow part: those
differences are correlated only with their neighbours, so a banded Cholesky factor whitens them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, lazy
from residnorm._diagnosis.process import SerialProcess
from residnorm._fit.timeline import Timeline

# Of the logs of the reach, in median gaps, and of the noise's share of the variance. With less
# noise than this, two rows at almost one time would cost the factor its digits.
_BOUNDS = (-4.0, 9.0), (-14.0, 0.0)
# The likelihood is flat where either part vanishes, so the search starts from the best of these.
_STARTS = [(reach, noise) for reach in (0.0, 2.0, 4.0) for noise in (-5.0, -2.0, -0.5)]


@dataclass(frozen=True, eq=False)
class ExponentialCorrelation(SerialProcess):
    """This is such a process. Its innovations have the variance of its errors."""

    time: Timeline
    reach: float
    #: The share of the variance that is each row's own.
    noise: float

    @property
    def gaps(self) -> Floats:
        return self.time.of_occasions.gaps

    @lazy
    def _factor(self) -> tuple[Floats, Floats]:
        """What each occasion keeps of the one before, and the factor in LAPACK's banded form."""
        kept, own = np.exp(-self.gaps / self.reach), self.noise / self.time.occasions.grouping.sizes
        band = np.zeros((2, len(kept)))
        band[0] = (1 - self.noise) * (1 - kept**2) + own + kept**2 * np.roll(own, 1)
        band[1, :-1] = -kept[1:] * own[:-1]
        return kept, scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)

    def weakened(self, share: float) -> "ExponentialCorrelation":
        return replace(self, noise=1 - share * (1 - self.noise))

    def whiten(self, columns: Floats) -> Floats:
        """The innovations. The rows of one occasion share its own, so their order plays no part."""
        if not len(columns):
            return columns
        occasions, (kept, factor) = self.time.occasions.grouping, self._factor
        means = occasions.sums(columns) / occasions.sizes
        differences = means - kept * np.roll(means, 1, axis=1)
        solved = scipy.linalg.lapack.dtbtrs(factor, differences.T, "L")[0].T
        within = (columns - occasions.to_rows(means)) / math.sqrt(self.noise)
        return np.asarray(within + occasions.to_rows(solved / np.sqrt(occasions.sizes)))

    def draw(self, innovations: Floats) -> Floats:
        occasions, (kept, factor) = self.time.occasions.grouping, self._factor
        shared = occasions.sums(innovations) / np.sqrt(occasions.sizes)
        differences = factor[0] * shared + np.roll(factor[1] * shared, 1, axis=1)
        band = np.array([np.ones(len(kept)), np.append(-kept[1:], 0)])
        means = scipy.linalg.lapack.dtbtrs(band, differences.T, "L")[0].T
        own = math.sqrt(self.noise) * occasions.remove(innovations)
        return np.asarray(occasions.to_rows(means) + own)

    @property
    def log_determinant(self) -> float:
        """The log determinant of the errors' correlation matrix."""
        sizes = self.time.occasions.grouping.sizes
        between = 2 * np.log(self._factor[1][0]).sum() + np.log(sizes).sum()
        return float(between + (sizes - 1).sum() * math.log(self.noise))


def fitted_exponential(
    errors: Floats, time: Timeline, has_unit_means: bool
) -> ExponentialCorrelation:
    """Its restricted-likelihood fit, which allows for a mean of the series, or of each unit."""
    gaps, columns = time.of_occasions.gaps, np.array([errors, np.ones(len(errors))])
    typical = float(np.median(gaps[np.isfinite(gaps)])) if np.isfinite(gaps).any() else 1.0
    means = time.units.grouping if has_unit_means and time.units else None

    def process_at(logs: Floats) -> ExponentialCorrelation:
        return ExponentialCorrelation(time, typical * math.exp(logs[0]), math.exp(logs[1]))

    def deviance(logs: Floats) -> float:
        tried = process_at(logs)
        z, constant = tried.whiten(columns)
        products = np.array([z * constant, constant * constant])
        sums, lengths = products.sum(axis=1)[:, None] if means is None else means.sums(products)
        left = max(z @ z - np.sum(sums**2 / lengths), 1e-300)
        total = (len(z) - len(sums)) * math.log(left) + np.log(lengths).sum()
        return float(total + tried.log_determinant)

    start = min(np.array(_STARTS), key=deviance)
    simplex = start - np.array([[0, 0], [1, 0], [0, 1]])
    best = scipy.optimize.minimize(
        deviance,
        start,
        method="Nelder-Mead",
        bounds=_BOUNDS,
        options={"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.05},
    )
    return process_at(best.x)
