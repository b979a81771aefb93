"""Simulate residuals under normal errors, in blocks of bounded size."""

from collections.abc import Callable, Sequence

import numpy as np

from residnorm._base.arrays import Floats, slices
from residnorm._base.parallel import map_blocks
from residnorm._base.streams import Purpose, stream
from residnorm._battery.batch import Batch
from residnorm._battery.entry import Test
from residnorm._battery.registry import compute
from residnorm._design.error_model import ErrorModel
from residnorm._design.linear import WIDE
from residnorm._design.projection import Projection

# Each block has its own random stream, so changing this changes every simulated p-value.
BLOCK_VALUES = 1 << 18


def default_draws(n: int, full_up_to: int = 10_000) -> int:
    """9,999, falling to 999 as n passes ten times `full_up_to`."""
    return 1000 * min(max(10 * full_up_to // n, 1), 10) - 1


def block_size(projection: Projection) -> int:
    """Data sets a block: few enough for the cache, enough to repay reading a wide basis."""
    return max(BLOCK_VALUES // projection.n_rows, min(projection.width // 4, 32), 1)


def simulate(
    work: Callable[[np.random.Generator, int], Floats],
    projection: Projection,
    draws: int,
    seed: int,
    purpose: Purpose,
    progress: bool | None,
    key: Sequence[int] = (),
) -> Floats:
    """Stack work(rng, size), which gives a row for each of `size` data sets, over the blocks."""
    size = block_size(projection)

    def one_block(rows: slice) -> Floats:
        return work(stream(seed, purpose, *key, rows.start // size), rows.stop - rows.start)

    results = map_blocks(
        one_block,
        slices(draws, size),
        label="Simulating",
        progress=progress,
        threaded=projection.width <= WIDE,
    )
    return np.concatenate(list(results))


def simulate_statistics(
    errors: ErrorModel,
    tests: Sequence[Test],
    draws: int,
    seed: int,
    progress: bool | None,
    purpose: Purpose = Purpose.NULL,
) -> dict[str, Floats]:
    """Each test's kernel on the same normal draws."""

    def statistics(rng: np.random.Generator, size: int) -> Floats:
        batch = Batch(errors.draw_unordered(rng, size))
        return np.column_stack(list(compute(batch, tests).values()))

    values = simulate(statistics, errors.projection, draws, seed, purpose, progress)
    return {test.name: values[:, column].copy() for column, test in enumerate(tests)}
