"""These build arrays of text, with an entry for each data set and '' for nothing to say."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from residnorm._base.arrays import Mask, Texts


def blank(size: int) -> Texts:
    texts = np.empty(size, dtype=object)
    texts.fill("")
    return texts


def phrases(values: NDArray[Any], chosen: Mask, phrase: Callable[[Any], str]) -> Texts:
    """Word each chosen value by `phrase`, which is called once for each distinct value."""
    texts = blank(len(values))
    if not chosen.any():
        return texts
    distinct, which = np.unique(values[chosen], return_inverse=True)
    texts[chosen] = np.array([phrase(value) for value in distinct.tolist()], dtype=object)[which]
    return texts


def joined(first: Texts, *others: Texts) -> Texts:
    """Join each data set's texts with semicolons, leaving out the empty ones."""
    for other in np.broadcast_arrays(first, *others)[1:]:
        if len(said := np.flatnonzero(other)):
            first, so_far = first.copy(), first[said]
            first[said] = np.where(so_far.astype(bool), so_far + "; ", so_far) + other[said]
    return first


def sentences(*notes: Texts) -> tuple[str, ...]:
    """Turn the notes on a single data set into sentences."""
    return tuple(f"{note[0][0].upper()}{note[0][1:]}." for note in notes if note[0])
