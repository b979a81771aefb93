"""A sample, or a response on a design, is read here as a fit."""

from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.sample import sample_writers
from residnorm._core.design.sample import PlainSample
from residnorm._fit import kinds
from residnorm._fit.checks import SEARCHED
from residnorm._fit.design import (
    Design,
    on_rows,
    read_design,
    regressors_of,
    row_labels,
    whitening_notes,
)
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Regressors
from residnorm._inputs.labels import labels_of
from residnorm._inputs.values import has_labels, omit_missing, read_sample


def from_values(data: Any, design: Any, nan_policy: str) -> Fit:
    values, labels, what = read_sample(data, "The sample" if design is None else "The response")
    given = {"y": data} if design is None else {"y": data, "design": design}
    missing = np.isnan(values)
    remarks: tuple[str, ...] = ()
    if design is None:
        rows = np.flatnonzero(~missing)
        design = Design(PlainSample(len(rows)))
    else:
        design, rows, incomplete = read_design(design, labels_of(data), len(values), "the response")
        remarks = tuple(f"Check the response: {note}." for note in whitening_notes(design))
        if missing[rows].any():
            present = ~missing[rows]
            design, rows = on_rows(design, present), rows[present]
        missing = missing | incomplete
    notes = omit_missing(missing.sum(), what, nan_policy) + remarks
    # The residuals must align with the report's design, if that has labels.
    own = row_labels(design)
    labels = labels[rows] if own is None or has_labels(data) else own
    observations = Observations(
        response=values[rows], design=design, labels=labels, subject=what, notes=notes
    )
    name = getattr(data, "name", None)
    origin = Origin(
        response_name="y" if name is None else str(name),
        frame=pd.DataFrame(index=data.index) if has_labels(data) else None,
        positions=rows,
        n_given=len(values),
        arguments=given,
        writers=sample_writers,
    )
    kind = kinds.SAMPLE if observations.projection.is_plain else kinds.REGRESSION
    if (regressors := regressors_of(design)) is not None:
        return Fit(kind=kind, observations=observations, regressors=regressors, origin=origin)
    reason = "this design does not know its regressors; diagnose the fit itself"
    return Fit(
        kind=kind,
        observations=observations,
        regressors=Regressors(np.empty((len(rows), 0)), None),
        unchecked=dict.fromkeys(SEARCHED, reason),
        origin=origin,
    )
