"""This module picks the null that serves a design, and remembers the simulated ones."""

import math
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from residnorm._core.battery.entry import Test
from residnorm._core.battery.knots import spaced_ranks
from residnorm._core.battery.registry import with_core
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.moments import sample_moments
from residnorm._core.nulls.draws import DEFAULT_DRAWS, Simulation, default_draws
from residnorm._core.nulls.large_sample import LargeSample, has_large_sample_law
from residnorm._core.nulls.null import Null
from residnorm._core.nulls.sequential import SequentialNull
from residnorm._core.nulls.tabulated import TabulatedNull

# A design passes for a plain sample if its rank is at most this share of n, and it moves the mean
# of b2 by at most this many standard deviations.
LARGEST_RANK_SHARE = 0.02
LARGEST_MEAN_SHIFT = 0.02
# Simulations with other seeds or sizes are forgotten, the least recent first, to bound memory.
KEPT_FOR_EACH_DESIGN = 3
# In values times their cost. It keeps the longest run of a null that refits to about a second.
_REFITS_IN_FULL = 2500

# The seed, and the number of draws; None for those from the large-sample distribution.
_Key = tuple[int, int | None]
_cache: weakref.WeakKeyDictionary[ErrorModel, dict[_Key, Simulation]]
_cache = weakref.WeakKeyDictionary()
_cache_lock = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class NullSettings:
    """These options say how to get a null distribution."""

    method: str = "auto"
    n_resamples: int | None = None
    seed: int = 0
    progress: bool | None = None

    def draws(self, n: int, refits: bool = False) -> int:
        """Return the number of draws of n values each. A null that refits them gets fewer."""
        return self.n_resamples or (
            default_draws(n, _REFITS_IN_FULL) if refits else default_draws(n)
        )

    def uses_tables(self, errors: ErrorModel) -> bool:
        return self.method == "auto" and passes_for_plain(errors)

    def uses_large_sample(self, errors: ErrorModel) -> bool:
        return self.method == "auto" and self.n_resamples is None and has_large_sample_law(errors)


def passes_for_plain(errors: ErrorModel) -> bool:
    """Tell whether the residuals behave like a plain sample of their size."""
    if errors.is_plain:
        return True
    n = errors.projection.n
    if n < 4 or n - errors.projection.df_resid > LARGEST_RANK_SHARE * n:
        return False
    plain = sample_moments(n)
    return abs(errors.mean_b2() - plain.mean) <= LARGEST_MEAN_SHIFT * math.sqrt(plain.variance)


def null_for(errors: ErrorModel, tests: Sequence[Test], settings: NullSettings) -> Null:
    """Choose the null of these tests and of the verdict. Draws wait until they are needed."""
    projection = errors.projection
    if settings.uses_tables(errors):
        return TabulatedNull(projection.n)
    seed, draws = settings.seed, settings.draws(projection.n_rows * errors.cost, errors.cost > 1)
    real, large = _remembered(errors, (seed, draws), lambda: Simulation(seed, draws)), None
    if settings.uses_large_sample(errors):
        large = _remembered(
            errors,
            (seed, None),
            lambda: Simulation(
                seed, DEFAULT_DRAWS, LargeSample(projection, spaced_ranks(projection.n))
            ),
        )
    stops_early = settings.n_resamples is None
    return SequentialNull(errors, with_core(tests), real, large, settings.progress, stops_early)


def _remembered(errors: ErrorModel, key: _Key, make: Callable[[], Simulation]) -> Simulation:
    with _cache_lock:
        simulation = _cache.setdefault(errors, {}).get(key)
    simulation = simulation or make()
    with _cache_lock:
        recent = _cache[errors]
        recent.pop(key, None)
        recent[key] = simulation
        if len(recent) > KEPT_FOR_EACH_DESIGN:
            del recent[next(iter(recent))]
    return simulation
