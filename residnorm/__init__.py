"""Diagnose a fitted model: is something wrong, what, does it matter, and what do I do?

Importing the package adds the `.normality` accessor to pandas DataFrames, Series and groupbys.
"""

from residnorm._accessors import dask_hook as _dask_hook
from residnorm._accessors import frame as _frame
from residnorm._accessors import grouped as _grouped
from residnorm._accessors import series as _series
from residnorm._accessors.mixin import NormalityMixin, with_normality
from residnorm._analyses.alternatives import alternatives
from residnorm._analyses.anscombe_glynn import anscombe_glynn
from residnorm._analyses.catalogue import NullDistribution, available_tests, null_distribution
from residnorm._analyses.diagnose import diagnose
from residnorm._analyses.groups.multisample import multisample
from residnorm._analyses.groups.sarkadi import sarkadi
from residnorm._analyses.power import power
from residnorm._analyses.transformations.box_cox import BoxCoxResult, box_cox
from residnorm._analyses.transformations.max_w import MaxWResult, max_w
from residnorm._base.errors import (
    InputError,
    LimitError,
    NotTestableError,
    ResidnormError,
    UnsupportedModelError,
)
from residnorm._core.design.moments import B2Moments
from residnorm._fit.design import Design
from residnorm._report.report import Report
from residnorm._verdict.kurtosis import KurtosisResult

__version__ = "0.3.0"

__all__ = [
    "B2Moments",
    "BoxCoxResult",
    "Design",
    "InputError",
    "KurtosisResult",
    "LimitError",
    "MaxWResult",
    "NormalityMixin",
    "NotTestableError",
    "NullDistribution",
    "Report",
    "ResidnormError",
    "UnsupportedModelError",
    "alternatives",
    "anscombe_glynn",
    "available_tests",
    "box_cox",
    "diagnose",
    "max_w",
    "multisample",
    "null_distribution",
    "power",
    "sarkadi",
    "with_normality",
]

_frame.register()
_series.register()
_grouped.register()
_dask_hook.register()
