"""This is the null of normal scores whose distribution was fitted to the same errors.

Fitting the tails pulls the scores' kurtosis toward 3, so the null of a plain sample would hardly
ever reject. Each draw is therefore fitted too, by one step of Fisher scoring. If a unit change of
a parameter moves the normal score u by s(u), then its likelihood score is s'(u) - u s(u), so the
step needs nothing of the distribution but those shifts.
"""

import math

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, Mask, lazy, slices
from residnorm._base.errors import InputError
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.moments import B2Moments, simulated_moments
from residnorm._core.design.sample import PlainSample

# About this many values are drawn for the moments of b2, which have no formula here.
_MOMENT_VALUES = 1_000_000
# Shifts are looked up on this grid. A normal score lies beyond it twice in a billion.
_REACH, _STEP = 6.0, 0.004
#: The normal scores at which the shifts are given.
SCORES = np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1)


class FittedShape(ErrorModel):
    """These errors are normal scores under a fitted distribution.

    `shifts` has a row for each parameter. The first can move only within `room`.
    """

    cost = 6

    def __init__(self, n: int, shifts: Floats, room: tuple[float, float]) -> None:
        super().__init__(PlainSample(n))
        self._shifts, self._room = shifts, room
        scores = np.gradient(shifts, _STEP, axis=1) - SCORES * shifts
        density = np.exp(-(SCORES**2) / 2) * _STEP / math.sqrt(2 * math.pi)
        self._scores = scores - (scores @ density)[:, None]
        self._covariance = np.linalg.pinv((self._scores * density) @ self._scores.T)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        values = rng.standard_normal((size, self.projection.n_rows))
        places = np.rint((values.clip(-_REACH, _REACH) + _REACH) / _STEP).astype(np.intp)
        steps = self._covariance @ np.array([s[places].mean(axis=1) for s in self._scores])
        # With the first parameter held at its bound, the others take up what they can.
        excess = steps[0] - steps[0].clip(*self._room)
        steps -= np.outer(self._covariance[0] / self._covariance[0, 0], excess)
        for step, shift in zip(steps, self._shifts, strict=True):
            values += step[:, None] * shift[places]
        return self.projection.project(values)

    def b2_moments(self, order: int = 3) -> B2Moments:
        if order == 4:
            raise InputError("The fourth moment of b2 is not known under a fitted distribution.")
        return self._moments

    @lazy
    def _moments(self) -> B2Moments:
        n, rng = self.projection.n, stream(0, Purpose.PROBES, 200)
        draws, size = min(max(_MOMENT_VALUES // n, 200), 2000), max(CACHE_VALUES // n, 1)
        return simulated_moments(self.draw(rng, size) for _ in slices(draws, size))

    def subset(self, rows: Mask) -> ErrorModel:
        return FittedShape(int(np.count_nonzero(rows)), self._shifts, self._room)
