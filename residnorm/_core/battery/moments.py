"""These tests rest on sample moments, as in Domański and Szczepocki (2020), with corrections."""

import math

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._core.battery.batch import Batch, shared
from residnorm._core.design.moments import sample_moments, type_v_deviate


def skewness(batch: Batch) -> Floats:
    return batch.skewness


def kurtosis(batch: Batch) -> Floats:
    return batch.kurtosis


def skewness_variance(n: Floats | int) -> Floats:
    return np.asarray(6 * (n - 2) / ((n + 1) * (n + 3)))


def skewness_deviate(root_b1: Floats, n: int) -> Floats:
    """D'Agostino's (1970) Johnson S_U transformation."""
    beta2 = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w_squared = math.sqrt(2 * (beta2 - 1)) - 1
    y = root_b1 / np.sqrt(skewness_variance(n))
    return np.arcsinh(y * math.sqrt((w_squared - 1) / 2)) / math.sqrt(math.log(w_squared) / 2)


def kurtosis_deviate(b2: Floats, n: int) -> Floats:
    return type_v_deviate(b2, sample_moments(n))


def dagostino_pearson(batch: Batch) -> Floats:
    n = batch.n
    return skewness_deviate(batch.skewness, n) ** 2 + kurtosis_deviate(batch.kurtosis, n) ** 2


def jarque_bera(batch: Batch) -> Floats:
    return batch.n * (batch.skewness**2 / 6 + (batch.kurtosis - 3) ** 2 / 24)


def urzua(batch: Batch) -> Floats:
    null = sample_moments(batch.n)
    skewness_term = batch.skewness**2 / skewness_variance(batch.n)
    return skewness_term + (batch.kurtosis - null.mean) ** 2 / null.variance


def doornik_hansen(batch: Batch) -> Floats:
    n, b1 = batch.n, batch.skewness**2
    factor = (n + 5) * (n + 7) / (6 * (n - 3) * (n + 1) * (n * n + 15 * n - 4))
    k = factor * float(n**3 + 37 * n * n + 11 * n - 313) / 2
    a = factor * (
        float((n - 2) * (n * n + 27 * n - 70)) + b1 * float((n - 7) * (n * n + 2 * n - 5))
    )
    xi = 2 * k * np.maximum(batch.kurtosis - 1 - b1, 0)
    z2: Floats = (np.cbrt(xi / (2 * a)) - 1 + 1 / (9 * a)) * np.sqrt(9 * a)
    return skewness_deviate(batch.skewness, n) ** 2 + z2**2


def gel_gastwirth(batch: Batch) -> Floats:
    third = batch.skewness / batch.robust_spread**3
    fourth = batch.kurtosis / batch.robust_spread**4
    return batch.n * (third**2 / 6 + (fourth - 3) ** 2 / 64)


@shared
def bontemps_meddahi_34(batch: Batch) -> Floats:
    c = batch.to_sample_sd
    hermite_3 = c**3 * batch.skewness
    hermite_4 = c**4 * batch.kurtosis - 6 * c**2 + 3
    return np.asarray(batch.n * (hermite_3**2 / 6 + hermite_4**2 / 24))


def bontemps_meddahi_36(batch: Batch) -> Floats:
    c = batch.to_sample_sd
    cubes = batch.squares * batch.z
    m5, m6 = batch.mean_product(cubes, batch.squares), batch.mean_product(cubes, cubes)
    hermite_5 = c**5 * m5 - 10 * c**3 * batch.skewness
    hermite_6 = c**6 * m6 - 15 * c**4 * batch.kurtosis + 45 * c**2 - 15
    return np.asarray(
        bontemps_meddahi_34(batch) + batch.n * (hermite_5**2 / 120 + hermite_6**2 / 720)
    )


@shared
def bonett_seier(batch: Batch) -> Floats:
    omega: Floats = -13.29 * np.log(batch.mean(batch.magnitudes))
    return (omega - 3) * math.sqrt(batch.n + 2) / 3.54


def bonett_seier_drift(n: Floats) -> Floats:
    """The statistic's null mean, which grows with n because the constant 13.29 is rounded."""
    return (13.29 * math.log(math.pi / 2) / 2 - 3) * np.sqrt(n + 2) / 3.54


_NORMAL_K2 = (2 - math.log(2) - np.euler_gamma) / 2
_B2_VARIANCE = 3 - 8 / math.pi
_K2_VARIANCE = (3 * math.pi**2 - 28) / 8


@shared
def _second_power_shape(batch: Batch) -> tuple[Floats, Floats]:
    # The offset makes a zero residual add 0, and is lost in rounding for any other.
    logs = batch.squares + 1e-300
    np.log(logs, out=logs)
    return batch.mean_product(batch.z, batch.magnitudes), batch.mean_product(
        batch.squares, logs
    ) / 2


def x_apd(batch: Batch) -> Floats:
    n = batch.n
    b2, k2 = _second_power_shape(batch)
    net_kurtosis: Floats = np.cbrt(k2 - b2**2) - _NORMAL_K2 ** (1 / 3) * (1 - 1.026 / n)
    net_variance: float = _NORMAL_K2 ** (-4 / 3) * _K2_VARIANCE * (1 - 2.25 / n**0.8) / 9
    return n * (b2**2 / (_B2_VARIANCE * (1 - 1.9 / n)) + net_kurtosis**2 / net_variance)


def x_apd_asymptotic(batch: Batch) -> Floats:
    b2, k2 = _second_power_shape(batch)
    return batch.n * (b2**2 / _B2_VARIANCE + (k2 - _NORMAL_K2) ** 2 / _K2_VARIANCE)
