"""Run as a script, since the number of devices is fixed when JAX starts.

Runs the named work under the strategy for GPUs, compares its results with those in a file, and
lowers each call that was made for CUDA.
"""

import sys
import warnings

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from jaxmort.engine import compiler
from tests.support import ABRIDGED, adults, women


def lee_carter_fits():
    grouped = women().group_ages(ABRIDGED)
    return [
        jm.lee_carter(jm.example()).by_year.k,
        *(jm.lee_carter(grouped, "svd", adjust=to).by_year.k for to in ("deaths", "e0")),
        jm.booth_maindonald_smith(grouped).periods.R,
        jm.linearity(grouped).by_year.e_gompertz,
    ]


def cohort_fits():
    return [
        jm.forecast(jm.age_period_cohort(adults(), "m6", clip_cohorts=3), 5).rates.upper,
        jm.age_period_cohort(adults(), "rh", clip_cohorts=3).summary.deviance,
    ]


def trend_fits():
    saint = jm.saint(women(ages=(55, 89)))
    improvement = jm.auto(women().group_ages(ABRIDGED)).improvement
    return [saint.parameters.se.dropna(), saint.frailty.inverted, improvement.improvement]


def tables():
    data, grouped = women(), women().group_ages(ABRIDGED)
    targets = pd.DataFrame({"population": "Denmark", "sex": ["female"], "year": 2050, "e0": 88})
    return [
        jm.li_vaupel(data).summary.sigma2,
        jm.life_table(jm.extend_ages(data, estimator="poisson")).ex,
        jm.life_expectancy(data).ex,
        jm.project_to_e0(jm.lee_carter(grouped, "un"), targets, "gradual").rates.rate,
    ]


def paths():
    future, few = jm.forecast(jm.lee_carter(jm.example())), {"years": 2015, "paths": 33_000}
    resampled = jm.forecast(jm.bootstrap(jm.lee_carter(women()), 4))
    return [
        jm.simulate(future, **few).summary.upper,
        jm.simulate(future, "annuity", 95, interest=0.02, **few).summary.upper,
        jm.simulate(resampled, age=95, years=2015, paths=99).summary.upper,
        jm.simulate(future, age=95, kind="cohort", years=2015, sampling="exact").summary.upper,
    ]


def funds():
    members = jm.example_portfolio(9).assign(age=95.5, partner_age=97.2)
    fund = members, jm.forecast(jm.lee_carter(jm.example())), 0.02
    value = jm.value(*fund, paths=600, chance=True)
    capital = jm.longevity_capital(*fund, method="one-year", paths=9)
    return [value.draws, value.cash_flows.upper, value.sensitivities.derivative, capital.draws]


# Each piece of work, and the kernels that it must reach.
KERNELS = {
    lee_carter_fits: "scored_lee_carter svd_lee_carter poisson_indexes match_deaths "
    "match_expectancy lack_of_fit gompertz_expectancy",
    cohort_fits: "fit_effects fit_on_ridge fit_arima",
    trend_fits: "fit_trend trend_information trend_rates improvement_rates invert_frailty "
    "recent_trend uncertain_trend",
    tables: "old_age_surface poisson_kannisto table expectancy un_lee_carter solve_index",
    paths: "summarise_paths integrate_batch bootstrap_lee_carter",
    funds: "value_streams contingent_values fund_on_paths band_ends "
    "update_lee_carter measure_paths excess_on_rates schedule closed_rates",
}


def main():
    warnings.simplefilter("ignore", jm.DataWarning)
    expected, calls, devices = pd.read_pickle(sys.argv[1]), {}, set()
    work, executable_for = globals()[sys.argv[2]], compiler._executable

    def recording(signature):
        def run(*arguments):
            output = executable_for(signature)(*arguments)
            kernel = dict(signature.static).get("kernel", signature.function)
            calls[kernel.__name__] = signature._replace(options=()).jitted(), arguments
            devices.update(jax.tree.leaves(output)[0].devices())
            return output

        return run

    compiler._executable = recording
    with jm.use_device("cpu", "whole"):
        for ours, theirs in zip(work(), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)
    assert len(devices) == 2 or work is not paths
    assert not (missed := set(KERNELS[work].split()) - set(calls)), missed
    with compiler.float64():
        for function, arguments in calls.values():
            module = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
            assert "lapack" not in module


if __name__ == "__main__":
    main()
