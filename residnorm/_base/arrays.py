"""These are the array types, and small helpers for arrays."""

import itertools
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
#: Past this size, sums and intervals in the data's own units can overflow.
HUGE = 1e300
#: Values to work on at a time, so that they stay in the processor's cache.
CACHE_VALUES = 1 << 17

_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """This is a cached property. In Python 3.11 the standard one shares a lock among instances."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def row_dots(left: Floats, right: Floats) -> Floats:
    """Take dot products along the last axis, without waking the BLAS threads."""
    products: Floats = np.einsum("...j,...j->...", left, right)
    return products


def largest_magnitude(values: Floats) -> Floats:
    """Find the largest absolute value along the last axis, without copying the values."""
    largest: Floats = np.maximum(values.max(-1, initial=0), -values.min(-1, initial=0))
    return largest


def binary_scale(magnitude: Floats) -> Floats:
    """Return a power of two near each magnitude. Dividing by it is exact, and prevents overflow."""
    scale: Floats = np.ldexp(0.5, np.maximum(np.frexp(magnitude)[1], -1000))
    return scale


def median(values: Floats) -> float:
    """Find the median of finite values by one partition, several times quicker than NumPy does."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[half] + parted[:half].max()) / 2)


def quantiles_of_sorted(ordered: Floats, levels: Floats) -> Floats:
    """Find the quantiles of sorted values. `np.quantile` would take longer than the sort did."""
    places = levels * (len(ordered) - 1)
    below, above = (ordered[side(places).astype(np.intp)] for side in (np.floor, np.ceil))
    return np.asarray(below + (above - below) * (places % 1))


def slices(total: int, step: int) -> list[slice]:
    """Cut range(total) into pieces of `step`."""
    step = max(step, 1)
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


def runs_by_size(sizes: Ints, most_values: int = CACHE_VALUES) -> Iterator[tuple[Ints, Ints]]:
    """Gather the runs of equal length into batches, leaving out the empty ones.

    Yields the numbers of some runs of one length, and a matrix with their positions in the
    concatenated data, one run a row.
    """
    for runs, starts, size in starts_by_size(sizes, most_values):
        yield runs, starts[:, None] + np.arange(size)


def starts_by_size(sizes: Ints, most_values: int) -> Iterator[tuple[Ints, Ints, int]]:
    """Yield the batches of `runs_by_size` as the runs' numbers, first positions and length."""
    order = np.argsort(sizes, kind="stable")
    starts, ordered = (np.cumsum(sizes) - sizes)[order], sizes[order]
    edges = np.flatnonzero(np.diff(ordered, prepend=0, append=-1)).tolist()
    for first, end in itertools.pairwise(edges):
        size = int(ordered[first])
        step = max(most_values // size, 1)
        for start in range(first, end, step):
            part = slice(start, min(start + step, end))
            yield order[part], starts[part], size


def runs_at(values: Floats, starts: Ints, size: int) -> Floats:
    """Copy runs of a contiguous vector into the rows of a matrix, quicker than by gathering.

    The view is that of `sliding_window_view`, whose checks cost more than a small batch's copy.
    """
    step = values.itemsize
    windows: Floats = np.ndarray(
        (len(values) - size + 1, size), values.dtype, values, 0, (step, step)
    )
    return windows[starts]


def pair_codes(first: Ints, second: Ints) -> Ints:
    """Give each pair of non-negative codes one number, which sorts as the pairs do."""
    return first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second


def order_by_code(codes: Ints) -> Ints:
    """Return a stable argsort of non-negative codes, in linear time if none is far above n."""
    if not _suits_counting(codes):
        return np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")
    return np.asarray(_counting_sort(np.ones(len(codes), np.bool_), codes).indices, np.intp)


def sorted_by_code(values: Floats, codes: Ints) -> Floats:
    """Sort the columns of `values` by their codes, keeping the order within each code."""
    if len(values) == 1 and _suits_counting(codes):
        return np.asarray(_counting_sort(values[0], codes).data[None])
    return values.take(order_by_code(codes), axis=1)


def _suits_counting(codes: Ints) -> bool:
    return len(codes) >= CACHE_VALUES and bool(codes.max() <= len(codes))


def _counting_sort(values: Any, codes: Ints) -> Any:
    """Sort by transposing a sparse matrix, in one pass where NumPy's sort takes two or more."""
    n = len(codes)
    index = np.int32 if n < 2**31 - 1 else np.int64
    entries: Any = values, codes.astype(index), np.arange(n + 1, dtype=index)
    return scipy.sparse.csr_array(entries, shape=(n, int(codes.max()) + 1)).tocsc()
