"""The plots of shape show the residuals in order, and their density under the null."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._base.streams import Purpose
from residnorm._core.battery.batch import Batch
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.nulls.band import Band, simultaneous_band
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.generalized.model import GeneralizedModel
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._report.plots.data.labelled import labelled

# Budgets of simulated values, which bound the time for a density and for a band.
_POOLED_VALUES, _BAND_VALUES = 1_000_000, 5_000_000
_BINS = 60
# From this many rows, the eye cannot tell a z-score's density from the normal one.
_NORMAL_FROM = 100


@dataclass(frozen=True, eq=False)
class Ordered:
    """The residuals are sorted, in standard deviations. `outliers` has places, the worst first."""

    observed: Floats
    band: Band
    labels: "pd.Index[Any]"
    outliers: Ints
    allows_for: tuple[str, ...]
    #: An adjective for the residuals.
    kind: str


def ordered_residuals(diagnosis: Diagnosis, as_checked: bool) -> Ordered:
    """Those of the verdict, or those of the shape check, which allows for the other faults."""
    settings, fitted = diagnosis.settings, diagnosis.fitted
    allowed = diagnosis.findings["shape"].allows_for if as_checked else ()
    if allowed:
        model = diagnosis.shape_model
        residuals, errors = _as_checked(model)
        labels = model.fit.observations.labels[model.tested_rows]
        band = simultaneous_band(errors, settings.alpha, _thrifty(settings, errors))
        rows = labelled(diagnosis, model, np.arange(model.n_fit)[model.tested_rows])
    else:
        residuals, labels, band = fitted.residuals, fitted.labels, diagnosis.band
        rows = fitted.outliers(settings.alpha)[0]
    order, ranks = np.argsort(residuals), np.empty(len(residuals), np.intp)
    ranks[order] = np.arange(len(order))
    observed = (residuals[order] - residuals.mean()) / residuals.std()
    kind = "Standardized" if diagnosis.fit.generalized is None else "Standardized quantile"
    return Ordered(observed, band, labels[order], ranks[rows], allowed, kind)


def _as_checked(model: Model) -> tuple[Floats, ErrorModel]:
    if isinstance(model, GeneralizedModel):
        return model.tested_residuals()
    return shape.tested_residuals(model)


def _thrifty(settings: Settings, errors: ErrorModel) -> Settings:
    """Fewer draws for a band, where each repeats a costly fit."""
    if settings.n_resamples or settings.uses_tables(errors) or settings.uses_large_sample(errors):
        return settings
    beyond = np.clip(_BAND_VALUES / errors.cost / errors.projection.n * settings.alpha, 10, 100)
    return replace(settings, n_resamples=math.ceil(beyond / settings.alpha) - 1)


def normal_density() -> tuple[Floats, Floats]:
    x = np.linspace(-3.8, 3.8, 200)
    return x, np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def null_density(diagnosis: Diagnosis) -> tuple[Floats, Floats]:
    """Of a standardized residual under normal errors, which in small groups is far from normal."""
    errors, settings, observations = (
        diagnosis.fitted.errors,
        diagnosis.settings,
        diagnosis.fit.observations,
    )
    if isinstance(observations, QuantileObservations) and not observations.has_distribution:
        raise not_testable("The histogram", diagnosis.fit.unchecked["shape"])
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
