"""Refits are made here, but only by a refitter that gives the user's fit back with no change."""

import contextlib
import importlib
import traceback
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from residnorm._advice.remedies.reach import refit_for
from residnorm._base.arrays import largest_magnitude
from residnorm._base.errors import ResidnormError
from residnorm._base.quiet import quietly
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import Refit, Refitter

# Of the largest residual. It leaves room for single precision, and for iterative algorithms.
_SAME_RESIDUALS = 1e-3


class RefitError(Exception):
    """A refit failed in the user's library or on the user's data. The message is that error."""


def attempt(work: Callable[[], Any], is_quiet: bool = True) -> Any:
    """Other libraries fail in every way, and that is a RefitError. A bug of ours is raised."""
    try:
        with quietly() if is_quiet else contextlib.nullcontext():
            return work()
    except Exception as error:
        if _is_our_bug(error):
            raise
        message = str(error).strip().partition("\n")[0].rstrip(".")
        raise RefitError(f"{type(error).__name__}: {message}") from error


def _is_our_bug(error: Exception) -> bool:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    owners = [str(frame.f_globals.get("__name__", "")) for frame in frames]
    if isinstance(error, ResidnormError):
        return False
    # A line has no module. One that names nothing known, or is not Python, was badly written.
    if isinstance(error, NameError | SyntaxError) and not owners[-1]:
        return True
    # A refitter only passes its data on, so an error that arises beyond it is the library's.
    ours = [owner for owner in owners if owner.startswith("residnorm.") and owner != __name__]
    return owners[-1] in ours or any(not o.startswith("residnorm._adapters.") for o in ours)


def has_converged(result: Any) -> bool:
    reported = getattr(result, "mle_retvals", None) or {}
    flags = [reported.get("converged", True), getattr(result, "converged", True)]
    return all(flags) and not getattr(result, "convergence_flag", 0)


def _has_finite_errors(result: Any) -> bool:
    """Whether its standard errors are finite. A mixed model's variances need none."""
    for name in ("bse_fe", "bse", "std_errors", "std_err", "se"):
        if (errors := getattr(result, name, None)) is not None:
            errors = errors() if callable(errors) else errors
            return bool(np.isfinite(np.asarray(errors, np.float64)).all())
    return True


class Runner:
    """A runner refits one diagnosis's model."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis = diagnosis
        #: For each refitter that was tried with no change, why it failed; empty if it passed.
        self._failures: dict[Refitter, str] = {}

    def refit_for(self, recipe: Recipe) -> Refit:
        """As `reach` does, but a refitter that fails the test of no change is ruled out."""
        while True:
            refitter, refit = refit_for(self.diagnosis, recipe, self._failures)
            if refitter in self._failures:
                return refit
            try:
                differing = self._differing(refitter)
                self._failures[refitter] = (
                    differing and f"repeating its call gives other {differing}"
                )
            except RefitError as error:
                self._failures[refitter] = f"repeating its call fails with {error}"

    def fitted(self, refit: Refit, is_quiet: bool = True) -> Any:
        """What the refit gives. A fit whose standard errors are not finite has failed."""
        result = attempt(refit.make, is_quiet)
        if refit.needs_errors and not attempt(lambda: _has_finite_errors(result)):
            raise RefitError("standard errors that are not finite")
        return result

    def tried(self, recipe: Recipe) -> Diagnosis:
        refit = self.refit_for(recipe)
        return self.diagnosed(self.fitted(refit), refit, recipe)

    def _differing(self, refitter: Refitter) -> str:
        """What the refit with no change does not give back; empty if it gives back all."""
        refit, results = refitter.unchanged(), self.diagnosis.fit.origin.results
        again = attempt(refit.make)
        if again is results:
            return ""
        if results is None or (own := refitter.estimates(results)) is None:
            return "" if self._has_same_residuals(self.diagnosed(again, refit)) else "residuals"
        new = refitter.estimates(again)
        assert new is not None
        (response, estimates, errors), repeated = (
            [np.asarray(part, np.float64).ravel() for part in parts] for parts in (own, new)
        )
        if not _agree(response, repeated[0], _SAME_RESIDUALS * np.nanstd(response)):
            return "rows"
        # Where the user's optimizer stopped short, no other run of it need stop at the same place.
        if not has_converged(results) or refitter.has_same_likelihood(results, again):
            return ""
        margin = refitter.tolerance * np.where(np.isfinite(errors), errors, np.abs(estimates))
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

    def diagnosed(self, result: Any, refit: Refit, recipe: Recipe | None = None) -> Diagnosis:
        """The diagnosis of what a refit gave, as the user would ask for it."""
        package, own = importlib.import_module("residnorm"), self.diagnosis
        if isinstance(result, package.Report):
            return cast(Diagnosis, result._diagnosis)
        options = (recipe or Recipe()).report_options(own.settings)

        def with_ordering(names: Any) -> Diagnosis:
            ordering = {name: value for name, value in refit.options.items() if name in names}
            report = attempt(
                lambda: package.diagnose(result, progress=False, **options, **ordering)
            )
            return cast(Diagnosis, report._diagnosis)

        after = with_ordering(own.fit.origin.check_options)
        # Dependence must not seem mended because the new fit has lost track of it.
        has_lost = (own.fit.time and not after.fit.time) or (
            own.fit.clusters and not after.fit.clusters
        )
        return with_ordering(refit.options) if has_lost else after


def _agree(first: Any, second: Any, margin: Any) -> bool:
    if first.shape != second.shape:
        return False
    return bool(np.all((np.abs(first - second) <= margin) | (np.isnan(first) & np.isnan(second))))
