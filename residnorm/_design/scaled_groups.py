"""Groups with separate variances: each is centred and then scaled to mean square one."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, lazy
from residnorm._base.errors import InputError
from residnorm._design.grouping import Grouping
from residnorm._design.linear import codes_in_order_of_size
from residnorm._design.moments import B2Moments, moments_from_cumulants, moments_from_sums
from residnorm._design.projection import Projection
from residnorm._design.terms import centring_sums

LEAST_GROUP = 3


class ScaledGroups(Projection):
    """The pooled values are free of every group's mean and variance."""

    is_linear = False

    def __init__(self, codes: Ints) -> None:
        self.grouping = Grouping(codes)
        self.n_rows, self.df_resid = len(codes), len(codes) - self.grouping.rank
        self.is_plain = self.grouping.rank == 1
        small = self.grouping.sizes[self.grouping.codes] < LEAST_GROUP
        self.leverage = np.where(small, 1, self.grouping.loadings**2)

    def project(self, observations: Floats) -> Floats:
        grouping = self.grouping
        centred = grouping.remove(observations)
        spread = np.sqrt(grouping.sums(centred * centred) / grouping.sizes)
        centred *= grouping.spread(1 / np.where(spread > 0, spread, 1))
        return centred

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return Projection.draw(self._in_order_of_size, rng, size)

    @lazy
    def _in_order_of_size(self) -> "ScaledGroups":
        return ScaledGroups(codes_in_order_of_size(self.grouping))

    def fitted_magnitude(self, observations: Floats) -> Floats:
        return np.ones(len(observations))

    def variance_estimates(self, residuals: Floats) -> tuple[Floats, Floats]:
        sizes = self.grouping.spread(self.grouping.sizes.astype(np.float64))
        df = np.maximum(sizes - 1, 1)
        return sizes / df, df

    def subset(self, rows: Mask) -> Projection:
        return ScaledGroups(self.grouping.codes[rows])

    def q(self) -> Floats:
        raise InputError(
            "Groups scaled to separate variances have no matrix q. Use equal_var=True for one."
        )

    def _compute_moments(self, order: int) -> B2Moments:
        # The pooled b2 is a weighted mean of the groups' own, which are independent.
        total = np.zeros(order)
        sizes = self.grouping.sizes[self.grouping.sizes >= LEAST_GROUP]
        for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
            k = int(size)
            own = moments_from_sums(centring_sums(k, order), k, k - 1)
            third = own.sqrt_beta1 * own.variance**1.5
            fourth = ((own.beta2 or 3) - 3) * own.variance**2
            cumulants = np.nan_to_num([own.mean, own.variance, third, fourth][:order])
            total += count * cumulants * (k / self.n) ** np.arange(1, order + 1)
        return moments_from_cumulants(total.tolist())
