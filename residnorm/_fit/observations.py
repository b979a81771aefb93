"""Observations are one data set, ready to test: a response, its design, and notes on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from residnorm._base.arrays import Floats
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection
from residnorm._core.design.residuals import Residuals, flat_reason, residuals_of
from residnorm._fit.design import Design, errors_of, projection_of, row_labels
from residnorm._inputs.values import not_testable, refuse_infinite


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Observations are a response with its design, ready to test.

    The design applies to (response - offset) × row_scale, or to whiten(response - offset).
    """

    #: In the recorded units, which is where any rounding happened.
    response: Floats
    design: Design
    #: One for each row of the design.
    labels: "pd.Index[Any]"
    #: What is tested, as a title and as the subject of an error.
    subject: str
    notes: tuple[str, ...] = ()
    offset: Floats | float = 0.0
    row_scale: Floats | None = None
    whiten: Callable[[Floats], Floats] | None = None
    #: By how much `whiten` typically multiplies an error in one row, such as that of rounding.
    whitening_gain: float = 1.0
    approximate: bool = False
    #: False if `response` is not the recorded values, but was derived from them.
    is_recorded: bool = True
    #: The response before it was moved within its rounding cells, if it was.
    rounded_response: Floats | None = None

    @property
    def as_recorded(self) -> Floats:
        """The response with its ties and piles, even where rounding was undone."""
        return self.response if self.rounded_response is None else self.rounded_response

    @property
    def has_labels(self) -> bool:
        """Whether `labels` are the user's, and not mere positions."""
        return row_labels(self.design) is not None

    @property
    def projection(self) -> Projection:
        return projection_of(self.design)

    @property
    def errors(self) -> ErrorModel:
        return errors_of(self.design)

    def whitened(self) -> Floats:
        values = self.response - self.offset
        if self.whiten is not None:
            return self.whiten(values)
        return values if self.row_scale is None else values * self.row_scale

    def residuals(self) -> Residuals:
        """As a batch of one. Raises if there is nothing to test."""
        refuse_infinite(self.response, self.subject)
        if obstacle := self.projection.obstacle():
            raise not_testable(self.subject, obstacle)
        residuals = residuals_of(self.whitened()[None], self.errors)
        if residuals.flat[0]:
            raise not_testable(self.subject, flat_reason(self.projection))
        return residuals
