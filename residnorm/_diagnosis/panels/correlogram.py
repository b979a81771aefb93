"""A correlogram shows how residuals go with earlier ones of their unit, lag by lag."""

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._diagnosis.panels.null_bands import Curve, Shuffler, Statistic
from residnorm._fit.timeline import Timeline

# A year of months is shown, but no lag with too few pairs to give a correlation.
_USUAL_LAGS, _LEAST_PAIRS = 12, 4
# Over 10,000 rows, so few random vectors leave an error far inside the band.
_PROBES = 4


class Lags:
    """Rows are laid out in time, with zeros in gaps and between units, so a lag is a shift."""

    def __init__(self, time: Timeline, rows: Ints | slice, wanted: int = 0) -> None:
        steps, span = time.steps[rows], int(time.steps.max()) + 1
        seasonal = [season + 1 for season in time.seasons if 3 * season <= span]
        most = min(max([_USUAL_LAGS, *seasonal]), span // 2 if time.units else span // 3)
        most = max(most, wanted, 1)
        keys = steps if time.units is None else time.units.codes[rows] * (span + most) + steps
        order = np.argsort(keys)
        self._places = np.empty(len(keys), np.intp)
        self._places[order] = np.minimum(
            np.diff(keys[order], prepend=keys.min()), most + 1
        ).cumsum()
        self.lags: Ints = np.arange(1, most + 1)
        pairs = self.products(np.ones((1, len(keys))))[0]
        self.lags, self._pairs = self.lags[pairs >= _LEAST_PAIRS], pairs[pairs >= _LEAST_PAIRS]

    def products(self, batch: Floats) -> Floats:
        laid_out = np.zeros((len(batch), self._places.max() + 1))
        laid_out[:, self._places] = batch
        sums = np.zeros((len(batch), len(self.lags)))
        for place, lag in enumerate(self.lags):
            sums[:, place] = row_dots(laid_out[:, lag:], laid_out[:, :-lag])
        return sums

    def correlations(self, batch: Floats) -> Floats:
        """The mean product of the pairs over the mean square, as the dependence check has it."""
        squares = (row_dots(batch, batch) / batch.shape[1]).clip(1e-300)
        return np.asarray(self.products(batch) / self._pairs / squares[:, None])

    def curve(self, shuffler: Shuffler, sizes: Statistic | None, alpha: float) -> Curve:
        """The correlogram of the residuals, or with `sizes` of that function of them."""

        def values(batch: Floats) -> Floats:
            batch = batch if sizes is None else sizes(batch)
            return np.asarray(batch - batch.mean(axis=1, keepdims=True))

        if not shuffler.is_large:
            return shuffler.curve(lambda batch: self.correlations(values(batch)), alpha)
        own = values(shuffler.residuals[None])
        expected = self._made_by_the_fit(shuffler) if sizes is None else np.zeros(len(self.lags))
        error = np.sqrt(self.products(own**2)[0]) / self._pairs / np.mean(own**2)
        margin = -scipy.special.ndtri(alpha / (2 * len(self.lags))) * error
        return Curve(self.correlations(own)[0], expected, expected - margin, expected + margin)

    def _made_by_the_fit(self, shuffler: Shuffler) -> Floats:
        """The correlations that fitting causes: the sums of -H by lag, from random vectors."""
        projection = shuffler.model.projection
        rng = stream(shuffler.settings.seed, Purpose.BAND, 3)
        probes = rng.standard_normal((_PROBES, projection.n_rows))
        fitted = projection.keep_tested(probes - projection.project(probes))
        fitted /= projection.residual_deviations()
        return np.asarray(-self.products(fitted).mean(axis=0) / self._pairs)
