"""This module gives the estimated coverage of a fit's intervals as a table."""

import numpy as np
import pandas as pd

from residnorm._advice.impact.impact import Impact
from residnorm._report.estimate_words import BEST_FIT

_SUPPOSES = "These figures suppose that all that was not checked, or not flagged, is right."


def impact_table(impact: Impact, level: float) -> pd.DataFrame:
    parts = {"confidence": impact.confidence(level), "prediction": impact.prediction(level)}
    index = [(interval, term) for interval, tails in parts.items() for term in tails.terms]
    frame = pd.DataFrame(
        np.vstack([np.column_stack([tails.shares, tails.coverage]) for tails in parts.values()]),
        index=pd.MultiIndex.from_tuples(index, names=["interval", "term"]),
        columns=["below", "above", "coverage"],
    )
    notes = []
    for interval, tails in parts.items():
        if tails.reason:
            some = "some " if np.isfinite(tails.shares).any() else ""
            notes.append(f"There is no figure for {some}{interval} intervals: {tails.reason}.")
    has_wrong_mean = "mean" in impact.estimates.diagnosis.causes
    if has_wrong_mean and np.isfinite(parts["confidence"].shares).any():
        notes.append(
            f"The mean is wrong, so the truth is {BEST_FIT}. The figures leave out any bias from "
            "the mean, for which see estimates()."
        )
    frame.attrs["notes"] = notes + ([_SUPPOSES] if frame["coverage"].notna().any() else [])
    return frame
