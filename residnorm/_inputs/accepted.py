"""These are names for what the public interface accepts and returns.

The modules that use them postpone their annotations, so that help() shows the names.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FittedModel(Protocol):
    """This is any fit that `diagnose` accepts. Their libraries share no class or method."""


class FrozenDistribution(Protocol):
    """This is a SciPy distribution with its parameters set."""

    def rvs(self, *, size: Any, random_state: Any) -> Any: ...


class RandomVariable(Protocol):
    """This is one of SciPy's newer distributions, such as `scipy.stats.Normal()`."""

    def sample(self, shape: Any, /, *, rng: Any) -> Any: ...


#: One value for each row.
Values: TypeAlias = ArrayLike | Iterable[object]
#: One sample for each group.
Samples: TypeAlias = pd.DataFrame | Mapping[Any, Values] | Iterable[Values]
#: A row for each observation.
Matrix: TypeAlias = ArrayLike | pd.DataFrame
#: The name of a column or an index level, or one value for each row.
Key: TypeAlias = Hashable | Values
#: One factor, or several in a list or a frame.
Factors: TypeAlias = Key | list[Key] | pd.DataFrame
_Grouper: TypeAlias = Key | pd.Grouper | Mapping[Any, Hashable] | Callable[[Any], Hashable]
#: As in `groupby`.
By: TypeAlias = _Grouper | list[_Grouper]
ColumnLabels: TypeAlias = Hashable | Iterable[Hashable]
Data: TypeAlias = pd.DataFrame | Mapping[str, Values]
Panels: TypeAlias = "Axes | Iterable[Axes] | NDArray[Any]"
Distribution: TypeAlias = FrozenDistribution | RandomVariable | Callable[[Any, Any], ArrayLike]
