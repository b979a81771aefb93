"""A process is a model of correlated errors, which can be whitened and drawn."""

from abc import ABC, abstractmethod

import numpy as np

from residnorm._base.arrays import Floats, Ints
from residnorm._fit.timeline import Timeline


class Process(ABC):
    """A process is a linear map between independent innovations and the errors of a fit's rows."""

    #: Whether whitening leaves a level's dummy constant within that level.
    keeps_dummies = False

    @abstractmethod
    def whiten(self, columns: Floats) -> Floats:
        """The innovations of each row of `columns`, in the same shape."""

    @abstractmethod
    def draw(self, innovations: Floats) -> Floats:
        """The errors that each row of innovations gives, with a variance of one if those have."""

    @property
    def lost_rows(self) -> Ints:
        """The rows whose innovations are not known, as the first of a series may not be."""
        return np.empty(0, np.intp)

    def weakened(self, share: float) -> "Process":
        """The process with less correlation: none at 0, and all at 1. By default it keeps all."""
        return self

    def variances(self, of_innovations: Floats) -> Floats:
        """The errors' variances, given the innovations'. By default each keeps its own."""
        return of_innovations


class SerialProcess(Process):
    """A serial process runs along a timeline, and starts again in each of its units."""

    time: Timeline
    #: The lags that it predicts each error from.
    lags: tuple[int, ...] = (1,)
