"""Which null serves a design, and the cache of simulated ones."""

import math
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass

from residnorm._battery.entry import Test
from residnorm._battery.registry import with_core
from residnorm._design.error_model import ErrorModel
from residnorm._design.moments import sample_moments
from residnorm._nulls.draws import default_draws, simulate_statistics
from residnorm._nulls.null import Null
from residnorm._nulls.simulated import SimulatedNull
from residnorm._nulls.tabulated import TabulatedNull

LARGEST_RANK_SHARE = 0.02
LARGEST_MEAN_SHIFT = 0.02
KEPT_FOR_EACH_DESIGN = 3

_cache: weakref.WeakKeyDictionary[ErrorModel, dict[tuple[int, int], SimulatedNull]]
_cache = weakref.WeakKeyDictionary()
_cache_lock = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class NullSettings:
    """How to get a null distribution."""

    method: str = "auto"
    n_resamples: int | None = None
    seed: int = 0
    progress: bool | None = None

    def draws(self, n: int) -> int:
        return self.n_resamples or default_draws(n)

    def uses_tables(self, errors: ErrorModel) -> bool:
        return self.method == "auto" and passes_for_plain(errors)


def passes_for_plain(errors: ErrorModel) -> bool:
    """Whether the residuals cannot be told from a plain sample of their size."""
    if errors.is_plain:
        return True
    n = errors.projection.n
    if n < 4 or n - errors.projection.df_resid > LARGEST_RANK_SHARE * n:
        return False
    plain = sample_moments(n)
    return abs(errors.mean_b2() - plain.mean) <= LARGEST_MEAN_SHIFT * math.sqrt(plain.variance)


def null_for(errors: ErrorModel, tests: Sequence[Test], settings: NullSettings) -> Null:
    """The null of these tests and of the verdict."""
    projection = errors.projection
    if settings.uses_tables(errors):
        return TabulatedNull(projection.n)
    draws = settings.draws(projection.n_rows)
    key = settings.seed, draws
    with _cache_lock:
        null = _cache.setdefault(errors, {}).get(key)
    known = null.draws if null else {}
    missing = [test for test in with_core(tests) if test.name not in known]
    if missing or null is None:
        # The same seed gives the same draws, so tests added later join the same joint null.
        added = simulate_statistics(errors, missing, draws, settings.seed, settings.progress)
        null = SimulatedNull({**known, **added}, projection.n)
    with _cache_lock:
        recent = _cache[errors]
        recent.pop(key, None)
        recent[key] = null
        if len(recent) > KEPT_FOR_EACH_DESIGN:
            del recent[next(iter(recent))]
    return null
