"""These tests rest on L-moments and medcouples."""

import functools
import math
from importlib import resources

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.battery.batch import Batch, shared
from residnorm._core.battery.knots import KnotBatch
from residnorm._core.battery.medcouple import medcouple
from residnorm._core.battery.moments import bonett_seier


@functools.lru_cache(maxsize=4)
def _l_moment_weights(n: int) -> tuple[Floats, Floats, Floats]:
    below = np.arange(n, dtype=np.float64)
    b1 = below / (n - 1)
    b2 = b1 * (below - 1) / (n - 2)
    b3 = b2 * (below - 2) / (n - 3)
    return 2 * b1 - 1, 6 * b2 - 6 * b1 + 1, 20 * b3 - 30 * b2 + 12 * b1 - 1


def l_moment_ratios(batch: Batch) -> tuple[Floats, Floats]:
    """L-skewness and L-kurtosis, from the unbiased sample L-moments."""
    l2, l3, l4 = (
        batch.mean_product(batch.z, batch.at_ranks(w)) for w in _l_moment_weights(batch.n)
    )
    return l3 / l2, l4 / l2


@functools.cache
def _hosking_table() -> Floats:
    with resources.files("residnorm._core.battery").joinpath("hosking.csv").open() as file:
        return np.loadtxt(file, delimiter=",")[::-1].T


def hosking(batch: Batch) -> Floats:
    sizes, *columns = _hosking_table()
    mean_4, variance_3, variance_4 = (np.interp(1 / batch.n, 1 / sizes, c) for c in columns)
    tau_3, tau_4 = l_moment_ratios(batch)
    statistic: Floats = batch.n * (tau_3**2 / variance_3 + (tau_4 - mean_4) ** 2 / variance_4)
    return statistic


_NORMAL_MEDCOUPLES = np.array([0, 0.199, 0.199])
_PRECISION = np.linalg.inv([[1.25, 0.323, -0.323], [0.323, 2.62, -0.0123], [-0.323, -0.0123, 2.62]])


def medcouples(batch: Batch) -> Floats:
    """MC, LMC and RMC as three columns."""
    if isinstance(batch, KnotBatch):
        return batch.knots.medcouples(batch.z)
    z, half = batch.z, batch.n // 2
    centre = medcouple(z, np.full(len(z), batch.n), batch.tolerance)
    # Reflected, the upper half is a lower half, so one call serves both.
    halves = np.concatenate([z[:, :half], -z[:, : -half - 1 : -1]])
    tolerance = np.tile(batch.tolerance, 2)
    edge = np.concatenate([batch.median, -batch.median]) - tolerance
    tails = -medcouple(halves, np.count_nonzero(halves < edge[:, None], axis=1), tolerance)
    return np.column_stack([centre, *tails.reshape(2, -1)])


@shared
def brys_hubert_struyf(batch: Batch) -> Floats:
    departure = medcouples(batch) - _NORMAL_MEDCOUPLES
    distance: Floats = np.einsum("bi,ij,bj->b", departure, _PRECISION, departure)
    return batch.n * distance


def log_brys_bonett_seier(batch: Batch) -> Floats:
    """The log of the smaller classical p-value; the p-value itself would underflow."""
    half = brys_hubert_struyf(batch) / 2
    log_chi2_3 = np.log(scipy.special.erfcx(np.sqrt(half)) + 2 * np.sqrt(half / np.pi)) - half
    log_normal = math.log(2) + scipy.special.log_ndtr(-np.abs(bonett_seier(batch)))
    smaller: Floats = np.minimum(log_chi2_3, log_normal)
    return smaller
