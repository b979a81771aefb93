"""This module computes the sums of `terms.TERMS` from the n × n matrix q itself."""

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._core.design.terms import Sums


def sums(q: Floats, order: int) -> Sums:
    """O(n³) for three moments and O(n⁴) for four."""
    d = np.diag(q)
    squares = q * q
    qdq = (q * d) @ q
    squares_twice = squares @ squares.T
    spread = squares @ d
    values = [
        d @ d,
        d @ spread,
        np.vdot(squares, squares),
        np.einsum("i,j,ij,ij->", d, d, q, qdq),
        spread @ spread,
        np.einsum("ij,ij,ij->", qdq, squares, q),
        np.vdot(squares_twice, squares),
    ]
    if order == 4:
        cubes = squares * q
        qdqdq, cubes_q = (qdq * d) @ q, cubes @ q
        values += [
            d @ qdq**2 @ d,
            spread @ np.diag(qdqdq),
            np.vdot(qdqdq, cubes),
            spread @ squares @ spread,
            np.vdot(qdq**2, squares),
            spread @ (q * cubes_q).sum(axis=0),
            np.vdot(qdq * q, squares_twice),
            np.vdot(cubes_q, cubes_q.T),
            np.vdot(squares_twice, squares_twice),
            _complete_term(q, squares),
        ]
    return [float(value) for value in values]


def _complete_term(q: Floats, squares: Floats) -> float:
    """Σ q_ij² q_ik q_il q_jk q_jl q_kl², over j ≤ i by symmetry."""
    total = 0.0
    for i in range(len(q)):
        products = q[: i + 1] * q[i]
        by_j = squares[i, : i + 1] * np.einsum("jk,jk->j", products @ squares, products)
        total += 2 * by_j.sum() - by_j[i]
    return total
