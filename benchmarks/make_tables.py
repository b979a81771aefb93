"""Regenerate the tables that ship with the package.

    python benchmarks/make_tables.py hosking   # the constants of Hosking's statistic
    python benchmarks/make_tables.py nulls     # then the null distributions
    python benchmarks/make_tables.py tails     # then their far tails

All are seeded. The second takes about half an hour on two cores, and the third 22 minutes on one.
That keeps each size in build/tails/ and resumes from there: empty it if a statistic has changed.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rare_samples import rare_samples
from scipy import special, stats

from residnorm._base.arrays import Floats
from residnorm._base.parallel import keep_freed_memory
from residnorm._base.streams import Purpose, stream
from residnorm._core.battery import registry, robust
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.entry import Test
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls import table_file
from residnorm._core.nulls.draws import simulate, simulate_statistics

PACKAGE = Path(__file__).resolve().parents[1] / "residnorm"
TABLES = PACKAGE / "_core" / "nulls" / table_file.FILE_NAME
SEED = 1983

# Between 50 and 500 the sizes cycle through the residues modulo 4, for the medcouples.
MIDDLE_SIZES = (53, 58, 63, 72, 81, 90, 99, 112, 125, 142, 159, 180, 205, 234, 271, 320, 389)
DRAWS = {
    **{n: 10_000_000 // n for n in range(3, 51)},
    **dict.fromkeys(MIDDLE_SIZES, 200_000),
    **dict.fromkeys((500, 701, 1002, 1403, 2000), 150_000),
    5000: 100_000,
    10_000: 100_000,
    30_000: 80_000,
    100_000: 60_000,
}
# These are dear to compute, and near their limits by this size.
SETTLED_AT = 5000
SETTLED = {
    "anderson_darling",
    "brys_bonett_seier",
    "brys_hubert_struyf",
    "cramer_von_mises",
    "lilliefors",
    "pearson_chi2",
}

# These are extreme in ways of their own, so they get their own far samples.
ROBUST = {"brys_bonett_seier", "brys_hubert_struyf", "lilliefors"}
# The largest sizes with far tails, as time allows. Pearson's discrete statistic has none.
ROBUST_REACH, BATTERY_REACH, CORE_REACH = 205, 10_000, 30_000
# Past this size, Brys, Hubert and Struyf's test has more ways to be extreme than the sampler
# finds: most runs are imprecise, so the few that seem precise are not to be trusted.
MEDCOUPLE_REACH = 30
# A far tail is shipped if the relative standard error of each of its probabilities is below
# the first. One that is below the second is tried again, on samples of its own.
PRECISE, PROMISING = 0.1, 0.3
CHECKPOINTS = PACKAGE.parent / "build" / "tails"


def tests_at(n: int) -> list[Test]:
    return [
        test
        for test in registry.TESTS.values()
        if test.applies(n) and (n <= SETTLED_AT or test.name not in SETTLED)
    ]


def quantiles_at(n: int) -> dict[str, Floats]:
    """One row of every table that has this size."""
    tests = tests_at(n)
    # Adding n to the seed gives each size its own draws.
    values = simulate_statistics(
        ErrorModel(PlainSample(n)), tests, DRAWS[n], SEED + n, False, Purpose.TABLES
    )
    pvalues = []
    for test in tests:
        if test in registry.VERDICT:
            lower = (stats.rankdata(values[test.name]) - 0.5) / DRAWS[n]
            pvalues.append(test.pvalue(lower, 1 - lower))
        if test.step is not None:
            # Spreading each atom over its step makes the quantiles smooth in n.
            jitter = stream(SEED + n, Purpose.ROUNDING).uniform(-0.5, 0.5, DRAWS[n])
            values[test.name] += jitter * test.step(np.array(float(n)))
    values[table_file.VERDICT_KEY] = np.log(np.min(pvalues, axis=0))
    levels = special.ndtr(table_file.BODY_SCORES)
    return {
        name: np.quantile(np.minimum(draws, 1e100), levels, method="weibull")
        for name, draws in values.items()
    }


def write_nulls() -> None:
    rows: dict[str, dict[int, Floats]] = defaultdict(dict)
    for n in DRAWS:
        print(f"n = {n}", flush=True)
        for name, quantiles in quantiles_at(n).items():
            rows[name][n] = quantiles
    arrays: dict[str, Any] = {}
    for name, row in rows.items():
        quantiles = np.array(list(row.values()))
        median = quantiles[:, [len(table_file.BODY_SCORES) // 2]]
        arrays[f"{name}.sizes"], arrays[f"{name}.draws"] = list(row), [DRAWS[n] for n in row]
        arrays[f"{name}.median"] = median
        arrays[f"{name}.offsets"] = (quantiles - median).astype(np.float32)
    np.savez(TABLES, **arrays)


def far_quantiles(values: Floats, weights: Floats) -> Floats:
    """The upper quantiles at FAR_SCORES; and the relative standard errors of their tails."""
    order = np.argsort(-values)
    values, weights = values[order], weights[order]
    beyond, levels = np.cumsum(weights), special.ndtr(-table_file.FAR_SCORES)
    # The sample that straddles a level counts in full.
    squares = np.cumsum(weights**2)[np.searchsorted(beyond, levels)]
    return np.array([np.interp(levels, beyond - weights / 2, values), np.sqrt(squares) / levels])


def far_run(n: int, tests: Sequence[Test], run: int) -> dict[str, Floats]:
    """`far_quantiles` for each side of these tests, and of the verdict if they include its own."""
    path = CHECKPOINTS / f"{run}-{n}.npz"
    if not path.exists():
        count = 100_000 if run else 200_000 if n < 2000 else 120_000
        draws = rare_samples(n, tests, count, stream(SEED + n, Purpose.TABLES, run, 0))
        sides = {
            table_file.side_key(test.name, sign): sign * draws.statistics[test.name]
            for test in tests
            for sign in test.signs
        }
        components = [test for test in registry.VERDICT if test.applies(n)]
        if set(components) <= set(tests):
            smallest = np.min([draws.pvalues(test) for test in components], axis=0)
            sides[table_file.side_key(table_file.VERDICT_KEY, -1)] = -np.log(smallest)
        rows: dict[str, Any] = {key: far_quantiles(v, draws.weights) for key, v in sides.items()}
        np.savez(path, **rows)
    with np.load(path) as kept:
        return dict(kept)


def far_rows(n: int) -> dict[tuple[str, int], Floats]:
    """The far quantiles of every side that can be measured precisely at this size."""
    print(f"n = {n}", flush=True)
    tests = [test for test in tests_at(n) if not test.step]
    shared = [test for test in tests if test.name not in ROBUST]
    found = far_run(n, shared if n <= BATTERY_REACH else registry.CORE, 0)
    if n <= ROBUST_REACH and (robust_tests := [test for test in tests if test.name in ROBUST]):
        found |= far_run(n, robust_tests, 1)
    if n > MEDCOUPLE_REACH:
        found.pop(table_file.side_key("brys_hubert_struyf", 1), None)
    sides = {(test.name, sign): [test] for test in tests for sign in test.signs}
    sides[table_file.VERDICT_KEY, -1] = [test for test in tests if test in registry.VERDICT]
    rows = {}
    for run, (side, needed) in enumerate(sides.items(), 2):
        if (key := table_file.side_key(*side)) in found:
            quantiles, errors = found[key]
            if PRECISE < errors.max() < PROMISING:
                quantiles, errors = far_run(n, needed, run)[key]
            if errors.max() <= PRECISE:
                rows[side] = quantiles
    return rows


def write_tails() -> None:
    keep_freed_memory()
    CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    rows = {n: far_rows(n) if n <= CORE_REACH else {} for n in DRAWS}
    missing = np.full(len(table_file.FAR_SCORES), np.nan)
    with np.load(TABLES) as archive:
        arrays = dict(archive)
    for name, sign in sorted({side for row in rows.values() for side in row}):
        key = table_file.side_key(name, sign)
        body = arrays[f"{name}.median"] + arrays[f"{name}.offsets"]
        quantiles = [rows[n].get((name, sign), missing) for n in arrays[f"{name}.sizes"]]
        steps = np.diff(quantiles, prepend=sign * body[:, ::sign][:, -1:])
        if (steps < 0).any():
            raise ValueError(f"{key} starts inside the body of its table.")
        arrays[key] = steps.astype(np.float32)
    np.savez(TABLES, **arrays)


def hosking_row(n: int) -> tuple[float, ...]:
    design = PlainSample(n)

    def ratios(rng: np.random.Generator, size: int) -> Floats:
        return np.column_stack(robust.l_moment_ratios(Batch(ErrorModel(design).draw(rng, size))))

    tau_3, tau_4 = simulate(ratios, design, 1_000_000, SEED + n, Purpose.TABLES, False, (0,)).T
    return n, tau_4.mean(), n * np.mean(tau_3**2), n * tau_4.var()


def write_hosking() -> None:
    rows = [hosking_row(n) for n in (*range(4, 21), 25, 30, 40, 60, 100, 200)]
    # The limits of Hosking (1990).
    rows.append((math.inf, 30 / math.pi * math.atan(math.sqrt(2)) - 9, 0.1866, 0.0883))
    header = "Made by benchmarks/make_tables.py.\nn, mean of tau4, n var(tau3), n var(tau4)"
    np.savetxt(PACKAGE / "_core" / "battery" / "hosking.csv", rows, "%.8g", ",", header=header)


if __name__ == "__main__":
    jobs = {"hosking": write_hosking, "nulls": write_nulls, "tails": write_tails}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=jobs)
    jobs[parser.parse_args().table]()
