"""Simulate residuals under normal errors, in blocks of bounded size."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from residnorm._base.arrays import Floats, slices
from residnorm._base.blas import one_blas_thread
from residnorm._base.parallel import map_blocks
from residnorm._base.streams import Purpose, stream
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.entry import Test
from residnorm._core.battery.registry import compute
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls.large_sample import LargeSample
from residnorm._core.nulls.simulated import SimulatedNull

# Each block has its own random stream, so changing this changes every simulated p-value.
BLOCK_VALUES = 1 << 18
DEFAULT_DRAWS = 9999
#: Large-sample draws cost the same at any n, so they come in this design's blocks: 250 each.
LARGE_SAMPLE_WORKLOAD = PlainSample(BLOCK_VALUES // 250)


def default_draws(n: int, full_up_to: int = 10_000) -> int:
    """Return the default number of draws: 9,999 up to n = `full_up_to`, then falling to 999."""
    return 1000 * min(max(10 * full_up_to // n, 1), 10) - 1


def block_size(projection: Projection) -> int:
    """Choose how many data sets a block holds: few for the cache, but more for a wide basis."""
    return max(BLOCK_VALUES // projection.n_rows, min(projection.width // 4, 32), 1)


@one_blas_thread
def simulate(
    work: Callable[[np.random.Generator, int], Floats],
    projection: Projection,
    draws: int,
    seed: int,
    purpose: Purpose,
    progress: bool | None,
    key: Sequence[int] = (),
    wanted: range | None = None,
) -> Floats:
    """Stack work(rng, size), which gives a row for each of `size` data sets, over the blocks.

    With `wanted`, only the blocks that hold those draws are made.
    """
    size, wanted = block_size(projection), wanted or range(draws)

    def one_block(rows: slice) -> Floats:
        return work(stream(seed, purpose, *key, rows.start // size), rows.stop - rows.start)

    results = map_blocks(
        one_block,
        slices(draws, size)[wanted.start // size : math.ceil(wanted.stop / size)],
        label="Simulating",
        progress=progress,
    )
    return np.concatenate(list(results))


def simulate_statistics(
    errors: ErrorModel,
    tests: Sequence[Test],
    draws: int,
    seed: int,
    progress: bool | None,
    purpose: Purpose = Purpose.NULL,
    wanted: range | None = None,
    large: LargeSample | None = None,
) -> dict[str, Floats]:
    """Compute each test's statistic on the same null draws, which `large` makes if it is given."""

    def statistics(rng: np.random.Generator, size: int) -> Floats:
        batch = large.draw(rng, size) if large else Batch(errors.draw_unordered(rng, size))
        return np.column_stack(list(compute(batch, tests).values()))

    workload = LARGE_SAMPLE_WORKLOAD if large else errors.projection
    values = simulate(statistics, workload, draws, seed, purpose, progress, wanted=wanted)
    return {test.name: values[:, column].copy() for column, test in enumerate(tests)}


class Simulation:
    """This holds the statistics drawn so far for one design and seed, out of `most` draws.

    It does not hold the design, so that a cache can let go of both.
    """

    def __init__(self, seed: int, most: int, large: LargeSample | None = None) -> None:
        self.seed, self.most, self._large = seed, most, large
        self._drawn: dict[str, Floats] = {}
        self._nulls: dict[int, SimulatedNull] = {}

    def serves(self, test: Test) -> bool:
        return self._large is None or self._large.serves(test)

    def null(
        self, errors: ErrorModel, tests: Sequence[Test], draws: int, progress: bool | None
    ) -> SimulatedNull:
        """Return the null from the first `draws` draws. Tests added later see the same ones."""
        known = {test: self._drawn.get(test.name, np.empty(0)) for test in tests}
        for start in sorted({len(values) for values in known.values() if len(values) < draws}):
            behind = [test for test in known if len(known[test]) == start]
            wanted = range(start, draws)
            added = simulate_statistics(
                errors, behind, self.most, self.seed, progress, Purpose.NULL, wanted, self._large
            )
            for test in behind:
                known[test] = np.concatenate([known[test], added[test.name]])
                self._drawn[test.name] = known[test]
        null = self._nulls.setdefault(draws, SimulatedNull({}, errors.projection.n))
        null.draws.update({test.name: values[:draws] for test, values in known.items()})
        return null
