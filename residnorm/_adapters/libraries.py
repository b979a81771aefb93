"""This tells which other library a fit is from, without importing any of them."""

from collections.abc import Callable, Mapping
from typing import Any

from residnorm._adapters import foreign
from residnorm._adapters.arch import fits as arch_fits
from residnorm._adapters.linearmodels import fits as linearmodels_fits
from residnorm._adapters.pyfixest import fits as pyfixest_fits
from residnorm._adapters.sklearn import fits as sklearn_fits
from residnorm._fit.fit import Fit


def _without_its_rows(estimator: Any, nan_policy: str) -> Fit:
    return sklearn_fits.from_estimator(estimator, None, None, None, None, nan_policy)


LIBRARIES: dict[str, Callable[[Any, str], Fit]] = {
    "arch": arch_fits.from_arch,
    "linearmodels": linearmodels_fits.from_linearmodels,
    "pyfixest": pyfixest_fits.from_pyfixest,
    "sklearn": _without_its_rows,
}


def library_of(fit: object) -> str | None:
    if isinstance(fit, Mapping) or hasattr(fit, "__array__"):
        return None
    return next((library for library in LIBRARIES if foreign.ancestors(fit, library)), None)
