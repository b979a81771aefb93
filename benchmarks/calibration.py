"""Rerun the calibration study, and write its tables into docs/.

    python benchmarks/calibration.py            # all of it: a few hours on two cores
    python benchmarks/calibration.py band tails # some parts

Everything is seeded.
"""

import argparse

from study import (
    advice,
    checks,
    far_tails,
    forecasts,
    generalized,
    impact,
    intervals,
    invariance,
    large_designs,
    levels,
    mixed,
    models,
    papers,
    printed,
    real_estimates,
    real_groups,
    refinements,
    rows,
    small_groups,
    smooths,
)

PARTS = {
    "check_levels": checks.levels,
    "causes": checks.causes,
    "samples": levels.samples,
    "large": levels.large_samples,
    "designs": levels.designs,
    "rule": levels.table_rule,
    "large_designs": large_designs.levels,
    "estimates": large_designs.estimates,
    "tails": refinements.tails,
    "brute_force": far_tails.brute_force,
    "between_rows": far_tails.between_rows,
    "discoveries": far_tails.discoveries,
    "band": refinements.band,
    "smooths": smooths.levels,
    "rows": rows.scenarios,
    "rows_sweep": rows.sweep,
    "modes": rows.two_modes,
    "left_out": rows.left_out,
    "impact": impact.coverage,
    "populations": real_estimates.populations,
    "placebo_laws": real_estimates.placebo_laws,
    "sweep": printed.sweep,
    "mean_intervals": intervals.means,
    "series_intervals": intervals.series,
    "model_intervals": intervals.models,
    "invariance": invariance.invariance,
    "advice": advice.coefficients,
    "advice_forecasts": advice.forecasts,
    "rounding": refinements.rounding,
    "max_w": refinements.max_w,
    "multisample": small_groups.multisample,
    "rounded_groups": real_groups.rounded_groups,
    "groups_sweep": real_groups.groups_sweep,
    "models": models.approximate_models,
    "mixed": mixed.parts,
    "forecasts": forecasts.forecasts,
    "volatility": forecasts.volatility,
    "random_effects": forecasts.random_effects,
    "generalized": generalized.levels,
    "generalized_power": generalized.power,
    "anscombe_glynn": papers.anscombe_glynn,
    "power": papers.power,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    for part in [PARTS[name] for name in parser.parse_args().parts or PARTS]:
        part()
