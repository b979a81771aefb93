"""Where groups have separate variances, each is centred and scaled to mean square one."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, lazy
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.linear import codes_in_order_of_size, one_way
from residnorm._core.design.moments import B2Moments, moments_from_cumulants, moments_from_sums
from residnorm._core.design.terms import centring_sums

# Two values, centred and scaled, are always -1 and 1.
LEAST_GROUP = 3


class SeparateVariances(ErrorModel):
    """These are normal errors in groups that each have their own variance.

    The pooled values are free of every group's mean and variance.
    """

    is_linear = False

    def __init__(self, codes: Ints) -> None:
        self._codes = codes
        # A scaled pair is ±1 whatever the data. As groups of one, such rows go untested.
        small = np.bincount(codes)[codes] < LEAST_GROUP
        self.grouping = Grouping(np.where(small, codes.max(initial=0) + small.cumsum(), codes))
        super().__init__(one_way(self.grouping.codes))

    def residuals(self, observations: Floats) -> Floats:
        grouping = self.grouping
        centred = grouping.remove(observations)
        spread = np.sqrt(grouping.sums(centred * centred) / grouping.sizes)
        centred *= grouping.to_rows(1 / np.where(spread > 0, spread, 1))
        return centred

    def draw_unordered(self, rng: np.random.Generator, size: int) -> Floats:
        return self._in_order_of_size.draw(rng, size)

    @lazy
    def _in_order_of_size(self) -> "SeparateVariances":
        return SeparateVariances(codes_in_order_of_size(self.grouping))

    @property
    def is_plain(self) -> bool:
        return self.grouping.rank == 1

    def fitted_magnitude(self, observations: Floats) -> Floats:
        return np.ones(len(observations))

    def variance_estimates(self, residuals: Floats) -> tuple[Floats, Floats]:
        sizes = self.projection.keep_tested(self.grouping.to_rows(self.grouping.sizes * 1.0))
        return sizes / (sizes - 1), sizes - 1

    def subset(self, rows: Mask) -> ErrorModel:
        return SeparateVariances(self._codes[rows])

    def b2_moments(self, order: int = 3) -> B2Moments:
        # The pooled b2 is a weighted mean of the groups' own, which are independent.
        total = np.zeros(order)
        sizes = self.grouping.sizes[self.grouping.sizes >= LEAST_GROUP]
        for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
            k = int(size)
            own = moments_from_sums(centring_sums(k, order), k, k - 1)
            third = own.sqrt_beta1 * own.variance**1.5
            fourth = ((own.beta2 or 3) - 3) * own.variance**2
            cumulants = np.nan_to_num([own.mean, own.variance, third, fourth][:order])
            total += count * cumulants * (k / self.projection.n) ** np.arange(1, order + 1)
        return moments_from_cumulants(total.tolist())
