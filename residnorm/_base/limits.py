"""Past these sizes, a request is refused before anything is allocated."""

from residnorm._base.errors import LimitError

# An n × n matrix of this size takes 800 MB.
DENSE_ROWS = 10_000
FOURTH_MOMENT_ROWS = 1_000
HIDDEN_REDUNDANCY = 2_000
WEIGHT_RATIO = 10**9
# With this many, a simulated probability has a standard error below 0.0002.
DRAWS = 10_000_000
PLOT_PANELS = 100


def enforce(limit: int, requested: int, what: str, remedy: str) -> None:
    """Refuse a request that is past its limit."""
    if requested > limit:
        raise LimitError(f"The limit on {what} is {limit:,}; this needs {requested:,}. {remedy}")
