"""Lines are run here, but only from a writer whose line for no change gives the user's fit back."""

import contextlib
import importlib
import traceback
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from residnorm._adapters.quiet import quietly
from residnorm._advice.remedies.reach import line_for
from residnorm._base.arrays import largest_magnitude
from residnorm._base.errors import ResidnormError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import Line, Writer

_MODULES = {
    "np": "numpy",
    "sm": "statsmodels.api",
    "smf": "statsmodels.formula.api",
    "residnorm": "residnorm",
}
# Of the largest residual. It leaves room for single precision, and for iterative algorithms.
_SAME_RESIDUALS = 1e-3


class LineError(Exception):
    """A line failed in the user's library or on the user's data. The message is that error."""


def run(writer: Writer, line: Line) -> Any:
    """As if the user had pasted it. statsmodels is slow to import, so it waits for need."""
    used = {name: path for name, path in _MODULES.items() if f"{name}." in line.how}
    modules = {name: importlib.import_module(path) for name, path in used.items()}
    return eval(line.how, {**writer.names, **modules})


def attempt(work: Callable[[], Any], is_quiet: bool = True) -> Any:
    """Other libraries fail in every way, and that is a LineError. A bug of ours is raised."""
    try:
        with quietly() if is_quiet else contextlib.nullcontext():
            return work()
    except Exception as error:
        if _is_our_bug(error):
            raise
        message = str(error).strip().partition("\n")[0].rstrip(".")
        raise LineError(f"{type(error).__name__}: {message}") from error


def _is_our_bug(error: Exception) -> bool:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    owners = [str(frame.f_globals.get("__name__", "")) for frame in frames]
    if isinstance(error, ResidnormError):
        return False
    # A line has no module. One that names nothing known, or is not Python, was badly written.
    if isinstance(error, NameError | SyntaxError) and owners[-1] in ("", __name__):
        return True
    return any(owner.startswith("residnorm.") and owner != __name__ for owner in owners[2:])


def has_converged(result: Any) -> bool:
    reported = getattr(result, "mle_retvals", None) or {}
    flags = [reported.get("converged", True), getattr(result, "converged", True)]
    return all(flags) and not getattr(result, "convergence_flag", 0)


def _has_finite_errors(result: Any) -> bool:
    """Of a mixed model, those of its fixed part: a variance at zero has none, and needs none."""
    for name in ("bse_fe", "bse", "std_errors", "std_err", "se"):
        if (errors := getattr(result, name, None)) is not None:
            return bool(np.isfinite(np.asarray(errors() if callable(errors) else errors)).all())
    return True


class Runner:
    """A runner refits one diagnosis's model."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis
        #: For each writer that was put to the test of no change, why it failed; empty if it passed.
        self._failures: dict[Writer, str] = {}

    def line_for(self, recipe: Recipe) -> tuple[Writer, Line]:
        """As `reach` does, but a writer that fails the test of no change is ruled out."""
        while True:
            writer, line = line_for(self.diagnosis, recipe, self._failures)
            if writer in self._failures:
                return writer, line
            try:
                differing = self._differing(writer)
                self._failures[writer] = differing and f"repeating its call gives other {differing}"
            except LineError as error:
                self._failures[writer] = f"repeating its call fails with {error}"

    def fitted(self, writer: Writer, line: Line, is_quiet: bool = True) -> Any:
        """What the line gives. A fit whose standard errors are not finite has failed."""
        result = attempt(lambda: run(writer, line), is_quiet)
        if not attempt(lambda: _has_finite_errors(result)):
            raise LineError("standard errors that are not finite")
        return result

    def tried(self, recipe: Recipe) -> Diagnosis:
        writer, line = self.line_for(recipe)
        return self.diagnosed(self.fitted(writer, line), line, recipe)

    def _differing(self, writer: Writer) -> str:
        """What the line for no change does not give back; empty if it gives back all."""
        line, results = writer.unchanged(), self.diagnosis.fit.origin.results
        again = attempt(lambda: run(writer, line))
        if again is results:
            return ""
        if results is None or (own := writer.estimates(results)) is None:
            return "" if self._has_same_residuals(self.diagnosed(again, line)) else "residuals"
        new = writer.estimates(again)
        assert new is not None
        (response, estimates, errors), repeated = (
            [np.asarray(part, np.float64).ravel() for part in parts] for parts in (own, new)
        )
        if not _agree(response, repeated[0], _SAME_RESIDUALS * np.nanstd(response)):
            return "rows"
        # Where the user's optimizer stopped short, no other run of it need stop at the same place.
        if not has_converged(results) or writer.has_same_likelihood(results, again):
            return ""
        margin = writer.tolerance * np.where(np.isfinite(errors), errors, np.abs(estimates))
        if not _agree(estimates, repeated[1], margin + 1e-9 * np.abs(estimates)):
            return "coefficients"
        return "" if _agree(errors, repeated[2], margin) else "standard errors"

    def _has_same_residuals(self, again: Diagnosis) -> bool:
        own = self.diagnosis
        sizes = {(d.fitted.projection.n, d.fitted.projection.df_resid) for d in (own, again)}
        if len(sizes) > 1:
            return False
        # Undoing rounding adds noise, and other residuals are random in themselves.
        is_noisy = any(d.rounding is not None and d.rounding.undone for d in (own, again))
        if is_noisy or not own.fit.observations.is_recorded:
            return True
        first, second = (d.fitted.residuals * d.fitted.scale for d in (own, again))
        return _agree(first, second, _SAME_RESIDUALS * largest_magnitude(first))

    def diagnosed(self, result: Any, line: Line, recipe: Recipe | None = None) -> Diagnosis:
        """Of what a line gave, as the user would ask for it."""
        package, own = importlib.import_module("residnorm"), self.diagnosis
        if isinstance(result, package.Report):
            return cast(Diagnosis, result._diagnosis)
        settings = own.settings
        options: dict[str, Any] = {"alpha": settings.alpha, "n_resamples": settings.n_resamples}
        options["resolution"] = (recipe or Recipe()).resolution_for(settings.resolution)

        def with_ordering(names: Any) -> Diagnosis:
            ordering = {name: value for name, value in line.options.items() if name in names}
            report = attempt(
                lambda: package.diagnose(result, progress=False, **options, **ordering)
            )
            return cast(Diagnosis, report._diagnosis)

        after = with_ordering(own.fit.origin.arguments)
        # Dependence must not seem mended because the new fit has lost track of it.
        has_lost = (own.fit.time and not after.fit.time) or (
            own.fit.clusters and not after.fit.clusters
        )
        return with_ordering(line.options) if has_lost else after


def _agree(first: Any, second: Any, margin: Any) -> bool:
    if first.shape != second.shape:
        return False
    return bool(np.all((np.abs(first - second) <= margin) | (np.isnan(first) & np.isnan(second))))
