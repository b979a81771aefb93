"""These are the patterns of dependence, each with the clause that says so."""

from enum import Enum


class Pattern(Enum):
    """A pattern is the way in which errors depend on one another."""

    SERIAL = "serial correlation of {effect:.2f} at lag {lag} of {term}"
    SEASONAL = "seasonal correlation of {effect:.2f} at lag {lag} of {term}"
    CLUSTERS = "errors within {term} share {effect:.0%} of their variance"
    SLOPES = "the slope of {term} differs between levels of {between}"
    SPHERICITY = "{term} lacks sphericity"
