"""Random numbers come from private streams, one for each purpose and block of work."""

from enum import IntEnum

import numpy as np

# Keeps these streams apart from default_rng(seed) and its children, which make users' data.
_PRIVATE_KEY = 0x7265736E


class Purpose(IntEnum):
    """A purpose names a random stream. Those of different purposes are independent."""

    NULL = 0
    BAND = 1
    ROUNDING = 2
    SHUFFLE = 3
    POWER = 4
    MAX_W = 5
    TABLES = 6
    PROBES = 20
    JUMPS = 30
    COUNTS = 31
    IMPACT = 40


def stream(seed: int, purpose: Purpose, *block: int) -> np.random.Generator:
    """The generator for one block of work, the same whichever thread asks for it."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_PRIVATE_KEY, int(purpose), *block))
    return np.random.Generator(np.random.SFC64(sequence))
