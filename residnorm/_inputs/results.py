"""The result of a test is often a tuple of numbers, and must not pass for a sample of them."""

from residnorm._base.errors import InputError


def refuse_result(data: object) -> None:
    """SciPy's and statsmodels' results keep a statistic and a p-value, and none of the data."""
    kind = type(data)
    library = kind.__module__.partition(".")[0]
    is_from_scipy = kind.__module__.startswith("scipy.stats") and "Result" in kind.__name__
    if is_from_scipy or (library in ("scipy", "statsmodels") and hasattr(data, "pvalue")):
        raise InputError(
            f"This {kind.__name__} is the result of a test, and keeps no data. Pass the values "
            "that you tested: residnorm.diagnose(x) for one sample, diagnose(x - y) for pairs, "
            'multisample([x, y]) for groups, or diagnose("y ~ x", data=frame) for a line.'
        )
