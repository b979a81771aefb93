"""A missing term is one that a mean lacks, such as a curve or a product."""

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from residnorm._diagnosis.allowances import AddedTerms
from residnorm._fit.regressors import Factor, Variable

Part: TypeAlias = Variable | Factor


@dataclass(frozen=True, eq=False)
class MissingTerm:
    """This is a term that the mean lacks, with what it is made from."""

    pattern: Enum
    #: As a noun phrase, such as "a curve in x".
    title: str
    #: The regressors that it involves: one for a curve, two for a product, none for the intercept.
    parts: tuple[Part, ...]
    #: Its columns on the fit's rows, before any whitening, and any factor to absorb.
    added: AddedTerms
