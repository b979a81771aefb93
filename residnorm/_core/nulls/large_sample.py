"""Draw the sorted residuals of a large design, at a cost that does not grow with its rows.

Residual i is normal with variance d_i = 1 - leverage, so together they follow a known mixture
F. Were they independent, the values F(sorted residuals) would be spaced like the arrivals of a
Poisson process, and the gaps between a few hundred chosen ranks would be independent gammas.

They are not: in a unit of two rows, one residual is minus the other. But the covariance of the
counts in those gaps can be computed, from the correlation ρ of each pair of rows, by Mehler's
series in the powers of ρ. The gammas are then joined by a normal copula with that covariance.
In the middle, where a gap holds thousands of rows, this is the central limit theorem. At the
ends, where it holds one, it keeps the law of the extreme values, and their mirror symmetry.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy, row_dots, slices
from residnorm._base.streams import Purpose, stream
from residnorm._core.battery.entry import Test
from residnorm._core.battery.knots import KnotBatch, Knots
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection

LEAST_ROWS = 5000
# The covariance is approximate, so it is not used if it leaves out more than this share of the
# dependence, or if its correlations have an eigenvalue further below zero than this.
_MOST_NEGLECTED = 0.03
_MOST_NEGATIVE = 0.1
# Standard deviations this close count as one: for the mixture, and for the covariance.
_FINE, _COARSE = 0.001, 0.05
_POWERS = 40
_CORRELATIONS = np.linspace(-1, 1, 401)
# Below this shape, the cube of a normal value is too rough a gamma.
_CUBE_FROM = 4
_TABLE_SCORES = np.linspace(-8, 8, 321)


class _Mixture:
    """This mixes centred normal distributions, one for each class of similar variances."""

    def __init__(self, variances: Floats, width: float) -> None:
        bins = (np.sqrt(variances) / width).astype(np.intp)
        counts = np.bincount(bins)
        self.classes: Ints = (np.cumsum(counts > 0) - 1)[bins]
        self.counts = counts[counts > 0]
        self.sd = np.sqrt(np.bincount(self.classes, variances) / self.counts)
        near_zero = np.geomspace(1e-7, 0.1, 300, endpoint=False)
        self._values = np.concatenate([[0], near_zero, np.linspace(0.1, 9, 2000)]) * self.sd.max()
        below = scipy.special.ndtr(-self._values[:, None] / self.sd)
        self._scores = -scipy.special.ndtri(row_dots(below, self.counts / len(bins)))
        self._scores[0] = 0

    def quantile(self, scores: Floats) -> Floats:
        """At the probabilities with these normal scores."""
        size = np.interp(np.abs(scores), self._scores, self._values)
        return np.asarray(np.copysign(size, scores))


class LargeSample:
    """This draws sorted residuals at some `ranks`, which count from 0 and are symmetric."""

    def __init__(self, projection: Projection, ranks: Ints) -> None:
        n, variances = projection.n, projection.keep_tested(projection.near_pairs.diagonal)
        self._mixture = _Mixture(variances, _FINE)
        del self._mixture.classes
        self.knots = Knots(n, ranks, self._mixture.quantile)

        shares = (ranks + 1) / (n + 1)
        covariance, mirrored = _count_covariance(projection, _Mixture(variances, _COARSE), shares)
        # If nearly all rows mirror others, the skewness lies in details that are smoothed here.
        self._misses_skewness = mirrored > 0.95 * n and not _is_symmetric(projection)
        # A sorted value lies where the count, with its own varying spread, reaches the rank.
        spread = covariance.cumsum(axis=0).cumsum(axis=1).diagonal()[:-1]
        shift = np.gradient(spread, ranks) / 2
        gaps = np.diff(ranks + 0.5 + (shift - shift[::-1]) / 2, prepend=0, append=n)
        self._gaps = np.maximum(gaps, 0.5)

        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
        self._shapes = (self._gaps / sd) ** 2
        values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
        #: False if what the covariance leaves out has made it an impossible one.
        self.is_sound = bool(values[0] > -_MOST_NEGATIVE)
        self._root = vectors * np.sqrt(np.where(values > 1e-7, values, 0)) @ vectors.T

    def serves(self, test: Test) -> bool:
        missed = test.needs_every_rank or (self._misses_skewness and test.name == "skewness")
        return self.is_sound and not missed

    @lazy
    def _small_gammas(self) -> dict[int, Floats]:
        """The log of each narrow gap's quantiles, over its mean."""
        narrow = np.flatnonzero(self._shapes < _CUBE_FROM)
        shape = self._shapes[narrow, None]
        logs = np.log(scipy.special.gammaincinv(shape, scipy.special.ndtr(_TABLE_SCORES)) / shape)
        return dict(zip(narrow.tolist(), logs, strict=True))

    def draw(self, rng: np.random.Generator, size: int) -> KnotBatch:
        normal = rng.standard_normal((size, len(self._gaps))) @ self._root
        # Wilson and Hilferty's cube.
        gaps = np.maximum(1 - 1 / (9 * self._shapes) + normal / np.sqrt(9 * self._shapes), 1e-2)
        gaps *= gaps * gaps
        for gap, logs in self._small_gammas.items():
            gaps[:, gap] = np.exp(np.interp(normal[:, gap], _TABLE_SCORES, logs))
        gaps *= self._gaps
        totals = gaps.cumsum(axis=1)
        scores = scipy.special.ndtri(np.minimum(totals[:, :-1] / totals[:, -1:], 1 - 1e-16))
        return KnotBatch(self._mixture.quantile(scores), self.knots)


def has_large_sample_law(errors: ErrorModel) -> bool:
    projection = errors.projection
    return (
        errors.follows_projection
        and projection.n >= LEAST_ROWS
        and projection.near_pairs.neglected <= _MOST_NEGLECTED
    )


def _is_symmetric(projection: Projection) -> bool:
    errors = stream(0, Purpose.PROBES, 3).standard_normal((1, projection.n_rows))
    ordered = np.sort(projection.project(errors)[0])
    return bool(np.abs(ordered + ordered[::-1]).max() < 1e-9)


def _count_covariance(
    projection: Projection, mixture: _Mixture, shares: Floats
) -> tuple[Floats, float]:
    """Of the numbers of residuals between these quantiles; and the count of mirrored rows."""
    edges = mixture.quantile(scipy.special.ndtri(shares)) / mixture.sd[:, None]
    below = np.pad(scipy.special.ndtr(edges), [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    inside = np.diff(below)
    powers, mirrors = _correlation_sums(projection, mixture)
    covariance = np.diag(mixture.counts @ inside) - inside.T * mixture.counts @ inside

    # The series is slow near ρ = -1, so that part is taken out and added in closed form.
    for a, b in zip(*np.nonzero(mirrors > 1e-9), strict=True):
        both = np.diff(np.diff(np.minimum.outer(below[a], below[b]), axis=0))
        covariance += mirrors[a, b] * (both - np.outer(inside[a], inside[b]))[:, ::-1]
    before, hermite = np.zeros(edges.shape), np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
    for k, sums in enumerate(powers, start=1):
        steps = np.diff(hermite, prepend=0, append=0)
        covariance += steps.T @ ((sums - (-1) ** k * mirrors) / k) @ steps
        before, hermite = hermite, (edges * hermite - math.sqrt(k - 1) * before) / math.sqrt(k)
    alike = np.abs(np.log(mixture.sd[:, None] / mixture.sd)) < 0.3
    return covariance, float(mirrors[alike].sum())


def _correlation_sums(projection: Projection, mixture: _Mixture) -> tuple[Floats, Floats]:
    """Σ ρ^k over the pairs of rows in each two classes, for each k; and the part that is -1."""
    pairs, size = projection.near_pairs, len(mixture.sd)
    classes = np.zeros(projection.n_rows, np.intp)
    classes[projection.tested] = mixture.classes
    inverse = np.where(projection.tested, 1 / np.sqrt(np.maximum(pairs.diagonal, 1e-11)), 0)

    bins = len(_CORRELATIONS)
    counts, near_squares = np.zeros(size * size * bins), np.zeros(size * size)
    for rows, block in pairs.blocks:
        i, j = np.triu_indices(rows.shape[1], 1)
        scale, kind = inverse[rows], classes[rows]
        rho = (block[:, i, j] * scale[:, i] * scale[:, j]).ravel()
        which = (kind[:, i] * size + kind[:, j]).ravel()
        nearest = np.rint((rho + 1) * (bins // 2)).astype(np.intp)
        counts += np.bincount(which * bins + nearest, minlength=len(counts))
        near_squares += np.bincount(which, rho * rho, len(near_squares))
    histogram = counts.reshape(size, size, bins)
    histogram = histogram + histogram.swapaxes(0, 1)
    by_power = _CORRELATIONS ** np.arange(1, _POWERS + 1)[:, None]
    powers = np.einsum("abr,kr->kab", histogram, by_power)

    # Distant rows add up in the first two powers, which are therefore summed over all pairs.
    powers[1] = 2 * near_squares.reshape(size, size)
    for some in slices(size, 4):
        members = inverse * (classes == np.arange(size)[some, None])
        for a, (own, image) in enumerate(zip(members, projection.project(members), strict=True)):
            far = pairs.far_squares(own * inverse) * inverse * inverse
            powers[0, some.start + a] = np.bincount(classes, image * inverse, size)
            powers[1, some.start + a] += np.bincount(classes, far, size)
    powers[0] -= np.diag(mixture.counts)
    mirrors = histogram @ (by_power[-1] * (_CORRELATIONS < 0))
    return (powers + powers.swapaxes(1, 2)) / 2, mirrors
