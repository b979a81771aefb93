"""Arrays of text, with one entry for each data set and '' for nothing to say."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from residnorm._base.arrays import Mask, Texts


def blank(size: int) -> Texts:
    return np.full(size, "", dtype=object)


def phrases(values: NDArray[Any], chosen: Mask, phrase: Callable[[Any], str]) -> Texts:
    """phrase(value) where chosen and '' elsewhere, worded once for each distinct value."""
    texts = blank(len(values))
    distinct, which = np.unique(values[chosen], return_inverse=True)
    texts[chosen] = np.array([phrase(value) for value in distinct.tolist()], dtype=object)[which]
    return texts


def joined(first: Texts, *others: Texts) -> Texts:
    for other in others:
        if (said := other != "").any():
            first = first + np.where((first != "") & said, "; ", "").astype(object) + other
    return first


def sentences(*notes: Texts) -> tuple[str, ...]:
    """The notes on a single data set, as sentences."""
    return tuple(f"{note[0][0].upper()}{note[0][1:]}." for note in notes if note[0])
