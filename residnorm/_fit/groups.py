"""The groups of a multisample report keep the user's values and labels, as they were recorded."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, Mask, lazy
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.linear import one_way
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._fit.design import Design
from residnorm._fit.observations import Observations
from residnorm._fit.regressors import Factor


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampled:
    """These are all the rows that have a value and a group, whether or not they can be tested."""

    values: Floats
    labels: "pd.Index[Any]"
    #: Under the user's name, with the user's labels as its levels.
    factor: Factor
    #: The codes of its levels, in the order in which to show them.
    order: Ints
    #: How messages refer to the values.
    subject: str
    notes: tuple[str, ...]
    #: Where each row is among the `n_given` rows that the user gave.
    positions: Ints
    n_given: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Groups:
    """These are the groups that a multisample report tests.

    Each group has its own mean, and its own variance unless `equal_var`.
    """

    sampled: Sampled
    #: Which of the sampled rows are in groups that can be tested.
    tested: Mask
    equal_var: bool
    approach: str
    #: What was left out.
    notes: tuple[str, ...]

    @lazy
    def grouping(self) -> Grouping:
        """Of the tested rows."""
        return Grouping(self.sampled.factor.codes[self.tested])

    @lazy
    def recorded(self) -> Observations:
        """The tested rows on their design, with no rounding undone and no value given up."""
        sampled, codes = self.sampled, self.grouping.codes
        labels = sampled.labels[self.tested]
        return Observations(
            response=sampled.values[self.tested],
            design=Design(one_way(codes) if self.equal_var else SeparateVariances(codes), labels),
            labels=labels,
            subject=sampled.subject,
        )

    def log_likelihood(self, values: Floats) -> float:
        """Of normal errors, for a value in each tested row; up to a constant.

        To compare transformations, scale each so that its Jacobian is one.
        """
        return normal_likelihood(values, self.grouping, self.equal_var)


def normal_likelihood(values: Floats, grouping: Grouping, equal_var: bool) -> float:
    """Its log, with the groups' means and variances at their estimates; up to a constant."""
    squares, sizes = grouping.sums(grouping.remove(values) ** 2), grouping.sizes
    if equal_var:
        squares, sizes = squares.sum(keepdims=True), sizes.sum(keepdims=True)
    return float(-sizes @ np.log(np.maximum(squares, np.finfo(float).tiny)) / 2)
