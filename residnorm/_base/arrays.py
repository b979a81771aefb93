"""Array types and small array helpers."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]

EPS = float(np.finfo(np.float64).eps)
#: Values to work on at a time, so that they stay in the processor's cache.
CACHE_VALUES = 1 << 17

_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """A cached property. The standard one shares a lock among all instances in Python 3.11."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def row_dots(left: Floats, right: Floats) -> Floats:
    """Dot products along the last axis, without waking the BLAS threads."""
    products: Floats = np.einsum("...j,...j->...", left, right)
    return products


def largest_magnitude(values: Floats) -> Floats:
    """max |values| along the last axis, without a temporary of their size."""
    largest: Floats = np.maximum(values.max(-1, initial=0), -values.min(-1, initial=0))
    return largest


def binary_scale(magnitude: Floats) -> Floats:
    """A power of two near each magnitude: dividing by it is exact and prevents overflow."""
    scale: Floats = np.ldexp(0.5, np.maximum(np.frexp(magnitude)[1], -1000))
    return scale


def slices(total: int, step: int) -> list[slice]:
    """Cut range(total) into pieces of `step`."""
    step = max(step, 1)
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


def runs_by_size(sizes: Ints, most_values: int = CACHE_VALUES) -> Iterator[tuple[Ints, Ints]]:
    """Batch consecutive runs of equal length.

    Yields the numbers of some runs of one length, and a matrix with their positions in the
    concatenated data, one run a row.
    """
    starts = np.cumsum(sizes) - sizes
    order = np.argsort(sizes, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        if len(runs) and (size := int(sizes[runs[0]])):
            for part in slices(len(runs), most_values // size):
                yield runs[part], starts[runs[part], None] + np.arange(size)


def order_by_code(codes: Ints) -> Ints:
    """A stable argsort of non-negative codes, in linear time if they are not far above n."""
    n, largest = len(codes), int(codes.max(initial=0))
    if n < CACHE_VALUES or largest > n:
        return np.argsort(codes.astype(np.min_scalar_type(largest)), kind="stable")
    # Transposing a sparse matrix is a counting sort, in one pass where NumPy's takes two or more.
    index = np.int32 if n < 2**31 - 1 else np.int64
    entries: Any = np.ones(n, np.bool_), codes.astype(index), np.arange(n + 1, dtype=index)
    by_code = scipy.sparse.csr_array(entries, shape=(n, largest + 1)).tocsc()
    return np.asarray(by_code.indices, np.intp)
