"""These are the families of transformations that `max_w` fits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints

Params = Mapping[str, float]
#: Maps row numbers, and a point of the search for each, to those rows' transformed values.
Curve = Callable[[Ints, Floats], Floats]


class Transformation(ABC):
    """A family of transformations is searched over a box, free of the data's units."""

    dimensions = 1
    #: The search starts from the best of these in each coordinate, and stays within them.
    starts: Floats

    @abstractmethod
    def curve(self, samples: Floats) -> Curve:
        """The transformation of each row, up to a linear function."""

    @abstractmethod
    def params(self, ordered: Floats, point: Floats) -> dict[str, float]: ...

    @abstractmethod
    def transform(self, x: Floats, params: Params) -> Floats: ...

    @abstractmethod
    def inverse(self, y: Floats, params: Params) -> Floats: ...

    def image(self, params: Params) -> tuple[float, float]:
        """The values that the transformation can take."""
        return -math.inf, math.inf


def _from_each_end(samples: Floats) -> tuple[Floats, Floats]:
    low, high = samples.min(axis=1, keepdims=True), samples.max(axis=1, keepdims=True)
    return (samples - low) / (high - low), (high - samples) / (high - low)


class Lognormal3(Transformation):
    """This is log(s (x - c)). Its coordinate, log((max - c) / (min - c)), is 0 for no skew."""

    starts = np.linspace(-24, 24, 13)

    @staticmethod
    def _away_from_zero(point: Floats) -> Floats:
        return np.copysign(np.maximum(np.abs(point), 1e-5), point)

    def curve(self, samples: Floats) -> Curve:
        above, below = _from_each_end(samples)
        return lambda rows, point: np.log(
            below[rows] + above[rows] * np.exp(self._away_from_zero(point))
        )

    def params(self, ordered: Floats, point: Floats) -> dict[str, float]:
        t = float(self._away_from_zero(point)[0])
        sign = math.copysign(1, t)
        return {"shift": _beyond(ordered, -sign, 1 / math.expm1(abs(t))), "sign": sign}

    def transform(self, x: Floats, params: Params) -> Floats:
        return np.log(params["sign"] * (x - params["shift"]))

    def inverse(self, y: Floats, params: Params) -> Floats:
        return params["shift"] + params["sign"] * np.exp(y)


class JohnsonSB(Transformation):
    """This is log((x - lower) / (upper - x)), searched by its log margins beyond the data."""

    dimensions = 2
    starts = np.linspace(-17, 7, 7)

    def curve(self, samples: Floats) -> Curve:
        above, below = _from_each_end(samples)
        return lambda rows, point: np.log(
            (above[rows] + np.exp(point[:, :1])) / (below[rows] + np.exp(point[:, 1:]))
        )

    def params(self, ordered: Floats, point: Floats) -> dict[str, float]:
        lower, upper = np.exp(point)
        return {"lower": _beyond(ordered, -1, lower), "upper": _beyond(ordered, 1, upper)}

    def transform(self, x: Floats, params: Params) -> Floats:
        return np.log((x - params["lower"]) / (params["upper"] - x))

    def inverse(self, y: Floats, params: Params) -> Floats:
        share: Floats = scipy.special.expit(y)
        return params["lower"] + (params["upper"] - params["lower"]) * share


class BoxCox(Transformation):
    """This is ((x / scale) ** λ - 1) / λ. The coordinate is asinh λ, for powers of any size."""

    def __init__(self, reach: float = 5) -> None:
        self.starts = math.asinh(reach) * np.linspace(-1, 1, 11)

    def curve(self, samples: Floats) -> Curve:
        middle = samples.shape[1] // 2
        logs = np.log(samples / np.partition(samples, middle, axis=1)[:, [middle]])

        def transformed(rows: Ints, point: Floats) -> Floats:
            return np.asarray(
                np.expm1(np.minimum(logs[rows] * np.where(point == 0, 1e-12, np.sinh(point)), 300))
            )

        return transformed

    def params(self, ordered: Floats, point: Floats) -> dict[str, float]:
        return box_cox_params(float(ordered[len(ordered) // 2]), math.sinh(point[0]))

    def transform(self, x: Floats, params: Params) -> Floats:
        return np.asarray(scipy.special.boxcox(x / params["scale"], params["lambda"]))

    def inverse(self, y: Floats, params: Params) -> Floats:
        return params["scale"] * np.asarray(scipy.special.inv_boxcox(y, params["lambda"]))

    def image(self, params: Params) -> tuple[float, float]:
        power = params["lambda"]
        return -1 / power if power > 0 else -math.inf, -1 / power if power < 0 else math.inf


def box_cox_params(median: float, power: float) -> dict[str, float]:
    """The scale is 1 unless that would lose the data's digits."""
    return {"lambda": power, "scale": 1.0 if -12 < power * math.log(median) < 200 else median}


def _beyond(ordered: Floats, side: float, margin: float) -> float:
    """A point `margin` ranges outside the data, and strictly so despite rounding."""
    end = float(ordered[-1 if side > 0 else 0])
    return end + side * max(float(margin * (ordered[-1] - ordered[0])), math.ulp(end))


TRANSFORMATIONS = {"lognormal3": Lognormal3(), "johnson_sb": JohnsonSB(), "box_cox": BoxCox()}
