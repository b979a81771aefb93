"""This is what a statsmodels call needs of its data, from a formula or from arrays."""

from abc import ABC, abstractmethod

from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._fit.refitter import Refit
from residnorm._fit.regressors import Factor


class RefitData(ABC):
    """These are a model's data, with one recipe's edits."""

    edits: Edits

    @abstractmethod
    def model(self, estimator: Call) -> str:
        """The model, not yet fitted. The estimator's own values are on the new rows already."""

    @abstractmethod
    def weights(self, own: str) -> str:
        """The fit's `own` weights, as the recipe changes them; empty for none."""

    @abstractmethod
    def labels(self, factor: Factor | None) -> str:
        """A factor's labels, on all the rows."""

    @abstractmethod
    def on_rows(self, code: str) -> str:
        """These values, on the rows of the new fit."""

    @abstractmethod
    def options_as_code(self) -> dict[str, str]:
        """The checks' options that the user gave, on the rows of the new fit."""

    @abstractmethod
    def refit(self, how: str) -> Refit:
        """The refit that runs this call."""
