"""A check's scatter plot shows the residuals that it judged, which allow for the other faults."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._base.arrays import Ints
from residnorm._base.errors import NotTestableError
from residnorm._core.design.error_model import ErrorModel
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.null_bands import Shuffler
from residnorm._diagnosis.panels.scatters import Chooser, Scatter, scatter_under
from residnorm._verdict.fitted import outlying_rows


def scatter_of(
    diagnosis: Diagnosis,
    check: str,
    choose: Chooser,
    against: Any,
    at_finding: bool,
    of_sizes: bool = False,
    model: Model | None = None,
) -> Scatter:
    """A check's scatter. `model` is the one that it judged, if `judged_by` does not give that."""
    model = model or judged_by(diagnosis, check)
    shuffler = Shuffler(model, diagnosis.settings, of_sizes)
    scatter = scatter_under(shuffler, diagnosis.findings[check], choose, against, at_finding)
    if scatter.rows is not None:
        scatter = replace(scatter, outliers=labelled(diagnosis, model, scatter.rows))
    return scatter


def judged_by(diagnosis: Diagnosis, check: str) -> Model:
    """The model with every allowance but this check's own."""
    model = diagnosis.model.allowing(**{check: None})
    if model.allowed.names and model.is_exhausted:
        raise NotTestableError("Nothing is left to plot after the other findings.")
    return model


def labelled(diagnosis: Diagnosis, model: Model, shown: Ints) -> Ints:
    """The rows that deserve a label, worst first, by their places among the `shown` rows.

    Named rows make good ones look outlying, and so take their place. A count's residuals
    have long tails and jumps, and no row is an outlier for that.
    """
    if diagnosis.named:
        rows = diagnosis.named.positions
    elif diagnosis.fit.kind.has_family:
        return shown[:0]
    else:
        tested, errors = model.projection.keep_tested(model.residuals), ErrorModel(model.projection)
        rows = outlying_rows(tested, errors, diagnosis.settings.alpha)[0]
        rows = np.arange(model.n_fit)[model.tested_rows][rows]
    return np.searchsorted(shown, rows[np.isin(rows, shown)])
