"""A repeated-measures ANOVA assumes sphericity: that an effect's contrasts have one variance.

Each within effect has its own contrasts, and so its own test (Mauchly 1940) and its own
correction of the degrees of freedom (Greenhouse and Geisser 1959).
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._fit.observations import Observations
from residnorm._fit.regressors import Factor

# Contrasts with less than this share of the largest value are rounding error.
_NOTHING = 1e-12


@dataclass(frozen=True, kw_only=True)
class WithinEffect:
    """This is one row of the ANOVA's table, with what is known of its sphericity."""

    name: str
    statistic: float
    df_num: int
    df_den: int
    #: Greenhouse and Geisser's, from 1 / df_num to 1.
    epsilon: float
    #: NaN where the subjects are too few for it. The p-value is then John's (1971).
    mauchly_w: float
    #: Of sphericity. NaN for a single contrast, which cannot lack it.
    pvalue: float
    #: The singular values of the contrasts, from the greatest, which sphericity makes alike.
    spreads: tuple[float, ...]

    @property
    def test(self) -> str:
        """The name of its test of sphericity, with Mauchly's statistic if it has one."""
        return (
            "John's test" if math.isnan(self.mauchly_w) else f"Mauchly's W = {self.mauchly_w:.3g}"
        )

    @property
    def corrected_pvalue(self) -> float:
        """Of the F test, with both degrees of freedom times epsilon."""
        num, den = self.epsilon * self.df_num, self.epsilon * self.df_den
        return float(scipy.special.fdtrc(num, den, self.statistic))


@dataclass(frozen=True, kw_only=True)
class RepeatedObservations(Observations):
    """These are the observations of a repeated-measures ANOVA.

    Each subject has one row in each cell of the within factors.
    """

    subjects: Factor
    within: tuple[Factor, ...]
    cells: Factor
    #: From the main effects to the highest interaction.
    effects: tuple[WithinEffect, ...]


def within_effects(
    response: Floats, subjects: Factor, within: Sequence[Factor]
) -> tuple[WithinEffect, ...]:
    """For a complete layout. Effects whose contrasts do not vary are left out."""
    table = np.empty((subjects.size, *(factor.size for factor in within)))
    table[(subjects.codes, *(factor.codes for factor in within))] = response
    table = table.reshape(subjects.size, -1) / np.abs(response).max(initial=1e-300)
    effects = []
    for order in range(1, len(within) + 1):
        for chosen in itertools.combinations(within, order):
            parts = (
                scipy.linalg.helmert(f.size, full=True)[slice(1, None) if f in chosen else slice(1)]
                for f in within
            )
            contrasts = table @ functools.reduce(lambda a, b: np.asarray(np.kron(a, b)), parts).T
            if contrasts.size and np.ptp(contrasts, axis=0).max() > _NOTHING:
                effects.append(_effect(":".join(factor.name for factor in chosen), contrasts))
    return tuple(effects)


def _effect(name: str, contrasts: Floats) -> WithinEffect:
    """From each subject's orthonormal contrasts."""
    (n, p), means = contrasts.shape, contrasts.mean(axis=0)
    roots = np.linalg.svd(contrasts - means, compute_uv=False) ** 2
    epsilon = float(roots.sum() ** 2 / (p * roots @ roots))
    w = pvalue = math.nan
    if 1 < p < n:
        log_w = float(np.log(np.maximum(roots / roots.mean(), 1e-300)).sum())
        w, pvalue = math.exp(log_w), _mauchly(log_w, n - 1, p)
    elif p > 1 and n > 2:
        # This limit holds with more contrasts than subjects too (Ledoit and Wolf 2002).
        statistic = (n - 1) * p / 2 * (1 / epsilon - 1)
        pvalue = float(scipy.special.chdtrc(p * (p + 1) / 2 - 1, statistic))
    return WithinEffect(
        name=name,
        statistic=float(n * (n - 1) * (means @ means) / roots.sum()),
        df_num=p,
        df_den=p * (n - 1),
        epsilon=epsilon,
        mauchly_w=w,
        spreads=tuple(np.sqrt(roots).tolist()),
        pvalue=float(np.clip(pvalue, SMALLEST_PVALUE, 1)),
    )


def _mauchly(log_w: float, df: int, p: int) -> float:
    """Box's (1949) expansion, to its second term."""
    rho = 1 - (2 * p * p + p + 2) / (6 * p * df)
    omega = (p + 2) * (p - 1) * (p - 2) * (2 * p**3 + 6 * p * p + 3 * p + 2)
    f, z = p * (p + 1) / 2 - 1, max(-df * rho * log_w, 0)
    first, second = scipy.special.chdtrc([f, f + 4], z)
    return float(first + omega / (288 * (p * df * rho) ** 2) * (second - first))
