"""An allowance is what was estimated to take a fault out of the fit, for the other checks.

Its arrays cover all the rows of the fit.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

import numpy as np

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import absorbing
from residnorm._core.design.projection import Projection
from residnorm._core.design.span import Span
from residnorm._diagnosis.extension import widened
from residnorm._diagnosis.process import Process, SerialProcess
from residnorm._fit.random_effects import OwnSlopes
from residnorm._fit.regressors import Factor, Variable


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """These terms join a model: further regressors, one a row, and factors to absorb."""

    columns: Floats
    factors: tuple[Factor, ...] = ()
    #: The first of the terms, with a parabola in place of a flexible curve.
    simplest: "AddedTerms | None" = None

    def plus(self, other: "AddedTerms") -> "AddedTerms":
        columns = np.vstack([self.columns, other.columns])
        return AddedTerms(columns, self.factors + other.factors, self.simplest or self)

    def design(self, rows: Ints | slice) -> Projection:
        """The design of these terms and a constant, on some of the rows."""
        columns, codes = self.columns[:, rows], [factor.codes[rows] for factor in self.factors]
        n = columns.shape[1]
        return widened(absorbing(np.empty((n, 0)), codes) if codes else constant_span(n), columns)


def constant_span(n: int) -> Span:
    return Span([np.full((1, n), n**-0.5)])


@dataclass(frozen=True, eq=False)
class Spread:
    """A spread gives each row a relative standard deviation, whose log was fitted to `terms`."""

    sigma: Floats
    terms: AddedTerms
    #: With serial dependence: whether sigma scales the errors, or else their innovations.
    scales_errors: bool = False

    def times(self, other: "Spread") -> "Spread":
        return replace(self, sigma=self.sigma * other.sigma, terms=self.terms.plus(other.terms))


@dataclass(frozen=True, eq=False)
class VaryingSlope:
    """The slope of this regressor differs between the clusters."""

    variable: Variable
    #: How many times the differences enlarge the variance of the slope within clusters.
    inflation: float


@dataclass(frozen=True, eq=False)
class Dependence:
    """Dependence is allowed for by absorbing clusters and their slopes, and by a filter in time."""

    clusters: Factor | None = None
    serial: SerialProcess | None = None
    slopes: tuple[VaryingSlope, ...] = ()
    #: Those of the slopes that the clusters have rows enough to give up.
    own_slopes: OwnSlopes | None = None
    #: The null of the shape, where the residuals keep their dependence.
    errors: ErrorModel | None = None


#: The ways in which a model can be changed, in the order in which a report lists them.
_FORMS = (AddedTerms, Spread, Dependence, Process)
Allowance: TypeAlias = AddedTerms | Spread | Dependence | Process
_Form = TypeVar("_Form")


@dataclass(frozen=True)
class Allowances:
    """This holds at most one allowance for each check, and puts together those of one form."""

    by_check: Mapping[str, Allowance] = field(default_factory=dict)

    def changing(self, **changes: Allowance | None) -> "Allowances":
        """These allowances, with those of some checks replaced. None removes one."""
        merged = {**self.by_check, **changes}
        return Allowances(
            {n: a for form in _FORMS for n, a in merged.items() if isinstance(a, form)}
        )

    def _of_form(self, form: type[_Form]) -> list[_Form]:
        return [allowance for allowance in self.by_check.values() if isinstance(allowance, form)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.by_check)

    @property
    def beyond_terms(self) -> list[str]:
        """The checks whose allowances do more than add terms to the mean."""
        return [name for name, own in self.by_check.items() if not isinstance(own, AddedTerms)]

    @lazy
    def terms(self) -> AddedTerms | None:
        found = self._of_form(AddedTerms)
        return functools.reduce(AddedTerms.plus, found) if found else None

    @lazy
    def spread(self) -> Spread | None:
        found = self._of_form(Spread)
        return functools.reduce(Spread.times, found) if found else None

    @lazy
    def dependence(self) -> Dependence | None:
        return next(iter(self._of_form(Dependence)), None)

    @property
    def serial(self) -> SerialProcess | None:
        return self.dependence.serial if self.dependence else None

    @lazy
    def processes(self) -> list[Process]:
        """The processes to whiten by. The one in time comes last, since it can lose rows."""
        others = [own for own in self.by_check.values() if isinstance(own, Process)]
        return [*others, *filter(None, [self.serial])]
