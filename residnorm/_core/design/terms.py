"""Sums over q make up the cumulants of Σz⁴. This module lists them, with their closed forms.

A term is a product of entries of q, summed over all its indices: "ii jj ij ij" stands for
Σ q_ii q_jj q_ij². Every such sum adds over the blocks of a block-diagonal q and multiplies
over a Kronecker product. So the sums for the centring matrix give plain samples, one-way
layouts and two-way tables.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

#: The value of each term, in the order of TERMS, up to those of some order.
Sums: TypeAlias = Sequence[float | Fraction]


class Term(NamedTuple):
    """This is one sum, and its weight in the cumulant of its order."""

    order: int
    weight: int
    factors: str


TERMS = (
    Term(1, 3, "ii ii"),
    Term(2, 72, "ii jj ij ij"),
    Term(2, 24, "ij ij ij ij"),
    Term(3, 1728, "ii jj kk ij ik jk"),
    Term(3, 2592, "ii jj ik ik jk jk"),
    Term(3, 3456, "ii ij ik jk jk jk"),
    Term(3, 1728, "ij ij ik ik jk jk"),
    Term(4, 27 * 2304, "ii jj kk ll ij ik jl kl"),
    Term(4, 27 * 9216, "ii jj kk ij il jl kl kl"),
    Term(4, 27 * 6144, "ii jj ij ik jl kl kl kl"),
    Term(4, 27 * 4608, "ii jj ik ik jl jl kl kl"),
    Term(4, 27 * 9216, "ii jj ik il jk jl kl kl"),
    Term(4, 27 * 6144, "ii ij ij jk jl kl kl kl"),
    Term(4, 27 * 18432, "ii ij ik jk jl jl kl kl"),
    Term(4, 27 * 2048, "ij ij ij ik jl kl kl kl"),
    Term(4, 27 * 2304, "ij ij ik ik jl jl kl kl"),
    Term(4, 27 * 9216, "ij ij ik il jk jl kl kl"),
)


@functools.lru_cache(maxsize=4096)
def centring_sums(k: int, order: int) -> tuple[Fraction, ...]:
    """The sums for q = I - 11'/k."""
    return tuple(_centring_sum(term, k) for term in TERMS if term.order <= order)


def _centring_sum(term: Term, k: int) -> Fraction:
    # (k q_ij)^m = (-1)^m + [i = j] ((k - 1)^m - (-1)^m). Multiplying out, each choice of
    # brackets ties some indices together, and every free index takes k values.
    powers = Counter(term.factors.split())
    total = 0
    for choice in itertools.product((False, True), repeat=len(powers)):
        product, tied_to = 1, {index: index for index in "ijkl"[: term.order]}
        for bracket, (pair, m) in zip(choice, powers.items(), strict=True):
            product *= (k - 1) ** m - (-1) ** m if bracket else (-1) ** m
            if bracket:
                old, new = tied_to[pair[0]], tied_to[pair[1]]
                tied_to = {index: new if to == old else to for index, to in tied_to.items()}
        total += product * k ** len(set(tied_to.values()))
    return Fraction(total, k ** (2 * term.order))


def one_way_sums(group_sizes: Sequence[int], order: int) -> Sums:
    blocks = [
        [count * value for value in centring_sums(size, order)]
        for size, count in Counter(group_sizes).items()
    ]
    return [sum(values, Fraction()) for values in zip(*blocks, strict=True)]


def two_way_sums(rows: int, columns: int, order: int) -> Sums:
    factors = centring_sums(rows, order), centring_sums(columns, order)
    return [left * right for left, right in zip(*factors, strict=True)]
