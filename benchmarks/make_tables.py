"""Regenerate the tables that ship with the package.

    python benchmarks/make_tables.py hosking   # the constants of Hosking's statistic
    python benchmarks/make_tables.py nulls     # then the null distributions

Both are seeded. The second takes about half an hour on two cores.
"""

import argparse
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import special, stats

from residnorm._base.arrays import Floats
from residnorm._base.streams import Purpose, stream
from residnorm._core.battery import registry, robust
from residnorm._core.battery.batch import Batch
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls import table_file
from residnorm._core.nulls.draws import simulate, simulate_statistics

PACKAGE = Path(__file__).resolve().parents[1] / "residnorm"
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


def quantiles_at(n: int) -> dict[str, Floats]:
    """One row of every table that has this size."""
    tests = [
        test
        for test in registry.TESTS.values()
        if test.applies(n) and (n <= SETTLED_AT or test.name not in SETTLED)
    ]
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
    levels = special.ndtr(table_file.SCORES)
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
    tables = {
        name: table_file.Table(
            np.array(list(row)), np.array(list(row.values())), np.array([DRAWS[n] for n in row])
        )
        for name, row in rows.items()
    }
    table_file.save(PACKAGE / "_core" / "nulls" / table_file.FILE_NAME, tables)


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
    jobs = {"hosking": write_hosking, "nulls": write_nulls}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=jobs)
    jobs[parser.parse_args().table]()
