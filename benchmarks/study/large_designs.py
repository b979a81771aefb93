"""What early stopping, the large-sample distribution and estimated leverages cost in accuracy."""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from residnorm._base.streams import Purpose
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.design import crossed, dense_sums
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import Linear, absorbing
from residnorm._core.design.moments import moments_from_sums
from residnorm._core.nulls.band import simultaneous_band
from residnorm._core.nulls.choice import NullSettings, null_for
from residnorm._core.nulls.draws import simulate, simulate_statistics
from study.levels import groups_of
from study.trials import LEVELS, generator, percent, show

NULLS = 3
TABLE_TRIALS = 2000


def design(case: str, factors: list[Any], weighted: bool = False) -> Linear:
    rng, n = generator("regressors", case), len(factors[0])
    scale = rng.lognormal(size=n) if weighted else None
    exog = rng.normal(size=(n, 2))
    return absorbing(exog if scale is None else exog * scale[:, None], factors, scale)


def panel(n: int) -> list[Any]:
    return [np.arange(n) // 5, generator("periods", n).integers(0, 10, n)]


def very_unequal(n: int) -> list[Any]:
    """Half of the rows are in pairs, and the others in ten units."""
    return [groups_of([2] * (n // 4) + [n // 20] * 10)]


def workers_and_firms(n: int, firms: int, away: float) -> list[Any]:
    """Five rows a worker, firms of lognormal size, and a share of rows away from the main firm."""
    rng, worker = generator("firms", n, firms), np.arange(n) // 5
    sizes = rng.lognormal(size=firms)
    main, other = rng.choice(firms, (2, n), p=sizes / sizes.sum())
    return [worker, np.where(rng.random(n) < away, other, main[worker])]


def cases() -> Iterator[tuple[str, Linear, int]]:
    for case, factors, trials in [
        ("300 rows: 60 units, 10 periods", panel(300), 20_000),
        ("1,000 rows: pairs", [np.arange(1000) // 2], 20_000),
        ("1,000 rows: very unequal units", very_unequal(1000), 20_000),
        ("5,000 rows: pairs", [np.arange(5000) // 2], 12_000),
        ("5,000 rows: very unequal units", very_unequal(5000), 12_000),
        ("6,000 rows: weighted triples", [np.arange(6000) // 3], 12_000),
        ("10,000 rows: 2,000 units, 10 periods", panel(10_000), 12_000),
        ("10,000 rows: 2,000 workers, 1,000 firms", workers_and_firms(10_000, 1000, 0.3), 8000),
        ("100,000 rows: pairs", [np.arange(100_000) // 2], 4000),
        ("100,000 rows: very unequal units", very_unequal(100_000), 4000),
        ("100,000 rows: 20,000 workers, 2,000 firms", workers_and_firms(10**5, 2000, 0.1), 3000),
        ("10⁶ rows: 200,000 units, 10 periods", panel(10**6), 1000),
        ("10⁶ rows: 200,000 workers, 10,000 firms", workers_and_firms(10**6, 10**4, 0.1), 1000),
    ]:
        yield case, design(case, factors, "weighted" in case), trials


def rates(errors: ErrorModel, tests: Any, trials: int, seed: int, verdict: bool) -> Any:
    """Rejections of real residuals at each level, averaged over a few default nulls."""
    statistics = simulate_statistics(errors, tests, trials, seed, False, Purpose.POWER)
    found = []
    for turn in range(NULLS if verdict else 1):
        null = null_for(errors, tests, NullSettings(seed=seed + turn, progress=False))
        results = [null.verdict(statistics)] if verdict else null.pvalues(tests, statistics)
        pvalues = np.array([result.value for result in results if not np.isnan(result.value[0])])
        found.append([np.mean(pvalues <= alpha, axis=1) for alpha in LEVELS])
    return np.mean(found, axis=0), null.method


def band_level(errors: ErrorModel, trials: int, seed: int) -> float:
    band = simultaneous_band(errors, 0.05, NullSettings(seed=seed, progress=False))

    def leaves(rng: np.random.Generator, size: int) -> Any:
        z = Batch(errors.draw_unordered(rng, size)).z
        return ((z < band.lower) | (z > band.upper)).any(axis=1)

    return simulate(leaves, errors.projection, trials, seed, Purpose.POWER, False).mean()


def levels() -> None:
    rows = []
    for case, projection, trials in cases():
        errors, seed = ErrorModel(projection), int(generator(case).integers(2**31))
        verdict, method = rates(errors, registry.VERDICT, trials, seed, True)
        row = {"design": case, "null": "large-sample" if "approximate" in method else "exact"}
        for alpha, (rate,) in zip(LEVELS, verdict, strict=True):
            row[f"verdict, {alpha:.0%}"] = percent(rate, 1 / (1 / trials + 1 / (NULLS * 9999)), 2)
        row["tests, 5%"] = row["band, 5%"] = ""
        if projection.n_rows <= 10_000:
            each = 100 * rates(errors, registry.SETS["omnibus"], TABLE_TRIALS, seed, False)[0][1]
            row["tests, 5%"] = f"{each.min():.1f}–{each.max():.1f}"
            row["band, 5%"] = percent(
                band_level(errors, TABLE_TRIALS, seed), 1 / (1 / TABLE_TRIALS + 1 / 9999)
            )
        print(row, flush=True)
        rows.append(row)
    show("large designs", rows)


def estimates() -> None:
    rows = []
    for n, firms, away in [(4000, 100, 0.1), (4000, 400, 0.3), (50_000, 1500, 0.05)]:
        case = f"{n:,} rows, {firms:,} firms, {away:.0%} of rows away"
        factors = workers_and_firms(n, firms, away)
        with mock.patch.object(crossed, "_DENSE_LEVELS", 0):
            estimated = design(case, factors)
        with mock.patch.multiple(crossed, _DENSE_LEVELS=n, _EXACT_CELLS=n * n):
            exact = design(case, factors)
        assert (estimated.df_resid, estimated.n) == (exact.df_resid, exact.n)
        sums, omitted = estimated.near_pairs.sums()
        found = moments_from_sums(sums, exact.n, exact.df_resid, omitted)
        error = estimated.leverage - exact.leverage
        row = {
            "design": case,
            "leverage, rms": f"{error.std():.4f}",
            "leverage, largest": f"{np.abs(error).max():.3f}",
            "mean of b2, in sd": f"{(found.mean - exact.mean_b2()) / found.variance**0.5:.3f}",
        }
        row |= dict.fromkeys(["variance", "its bound", "skewness"], "")
        if n <= 4000:
            true = moments_from_sums(dense_sums.sums(exact.q(), 3), exact.n, exact.df_resid)
            row["variance"] = f"{found.variance / true.variance - 1:.2%}"
            row["its bound"] = f"{found.error_bound:.2%}"
            row["skewness"] = f"{found.sqrt_beta1 / true.sqrt_beta1 - 1:.2%}"
        rows.append(row)
    show("estimates", rows)
