"""A Q-Q plot shows the residuals in order, within their simultaneous band."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._core.nulls.band import Band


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
    #: The distribution that they are held to, and whether their test passes.
    assumed: str
    passes: bool

    @classmethod
    def of(
        cls, residuals: Floats, labels: "pd.Index[Any]", outliers: Ints, **details: Any
    ) -> "Ordered":
        """The Q-Q data of residuals in the order of their rows, given the outliers' places."""
        order, ranks = np.argsort(residuals), np.empty(len(residuals), np.intp)
        ranks[order] = np.arange(len(order))
        observed = (residuals[order] - residuals.mean()) / residuals.std()
        return cls(observed, labels=labels[order], outliers=ranks[outliers], **details)
