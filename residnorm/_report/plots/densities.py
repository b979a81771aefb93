"""The histograms show the residuals beside their density under the null."""

import math

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.streams import Purpose
from residnorm._core.battery.batch import Batch
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._inputs.values import not_testable

# A budget of simulated values, which bounds the time for a density.
_POOLED_VALUES = 1_000_000
_BINS = 60
# From this many rows, the eye cannot tell a z-score's density from the normal one.
_NORMAL_FROM = 100


def normal_density() -> tuple[Floats, Floats]:
    x = np.linspace(-3.8, 3.8, 200)
    return x, np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def null_density(diagnosis: Diagnosis) -> tuple[Floats, Floats]:
    """The density of a standardized residual under normal errors. Small groups change it."""
    errors, settings = diagnosis.fitted.errors, diagnosis.settings
    if not diagnosis.fit.has_distribution:
        raise not_testable("The histogram", diagnosis.fit.why_unchecked("shape"))
    projection = errors.projection
    if projection.n >= _NORMAL_FROM and settings.uses_tables(errors):
        return normal_density()

    def work(rng: np.random.Generator, size: int) -> Floats:
        return Batch(errors.draw_unordered(rng, size)).z

    count = math.ceil(_POOLED_VALUES / errors.cost / projection.n_rows)
    pooled = simulate(work, projection, count, settings.seed, Purpose.BAND, settings.progress, [5])
    reach = np.quantile(np.abs(pooled), 0.9998)
    counts, edges = np.histogram(pooled, _BINS, (-reach, reach))
    density = (counts + counts[::-1]) / (2 * pooled.size * (edges[1] - edges[0]))
    return np.r_[-reach, (edges[1:] + edges[:-1]) / 2, reach], np.r_[0, density, 0]
