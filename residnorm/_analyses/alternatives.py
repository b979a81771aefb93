"""These are the non-normal distributions of two published power studies."""

from typing import Any

import scipy

from residnorm._inputs.options import one_of

# Names in scipy.stats, with their shape parameters.
_STUDIES: dict[str, list[tuple[str, list[tuple[float, ...]]]]] = {
    "dagostino_1971": [
        ("beta", [(1, 1), (2, 2), (2, 1), (3, 2)]),
        ("chi2", [(1,), (2,), (4,), (10,)]),
        ("johnsonsb", [(0, 0.7071), (0.533, 0.5), (0, 2), (1, 1), (1, 2), (0, 0.5)]),
        ("laplace", [()]),
        ("logistic", [()]),
        ("lognorm", [(1,)]),
        ("t", [(2,), (4,), (10,)]),
        ("tukeylambda", [(0.1,), (0.2,), (0.7,), (1.5,), (3,), (5,), (10,)]),
        ("weibull_min", [(0.5,), (2,)]),
        ("johnsonsu", [(0, 0.9), (0, 1), (0, 2), (0, 3), (0, 4), (1, 2)]),
    ],
    "domanski_szczepocki_2020": [
        ("uniform", [()]),
        ("tukeylambda", [(0.8,), (0.3,)]),
        ("beta", [(5, 5), (10, 10)]),
        ("laplace", [()]),
        ("logistic", [()]),
        ("t", [(10,), (20,), (30,)]),
        ("lognorm", [(1,)]),
        ("expon", [()]),
        ("gumbel_r", [()]),
        ("chi2", [(20,)]),
        ("beta", [(10, 5)]),
    ],
}


def alternatives(study: str) -> dict[str, Any]:
    """The alternatives of a published power study, ready for `power`.

    Parameters
    ----------
    study : {"dagostino_1971", "domanski_szczepocki_2020"}
        D'Agostino (1971), or Domański and Szczepocki (2020).

    Returns
    -------
    dict
        Frozen SciPy distributions, under their names in `scipy.stats`.

    See Also
    --------
    power : Simulates each test's power against them.

    Examples
    --------
    >>> import residnorm
    >>> list(residnorm.alternatives("domanski_szczepocki_2020"))[:4]
    ['uniform', 'tukeylambda(0.8)', 'tukeylambda(0.3)', 'beta(5, 5)']
    """
    return {
        name + (f"({', '.join(map(str, shape))})" if shape else ""): getattr(scipy.stats, name)(
            *shape
        )
        for name, shapes in _STUDIES[one_of(study, "study", _STUDIES)]
        for shape in shapes
    }
