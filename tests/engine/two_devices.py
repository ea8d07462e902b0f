"""Run as a script, since the number of devices is fixed when JAX starts.

Runs every kernel under the strategy for GPUs, compares the results with those in the file that
is named, and lowers each call that was made for CUDA.
"""

import sys
import warnings

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from jaxmort.engine import compiler
from tests.support import ABRIDGED, adults, women

KERNELS = {
    *("poisson_lee_carter", "svd_lee_carter", "un_lee_carter", "poisson_indexes", "fit_effects"),
    *("match_deaths", "match_expectancy", "lack_of_fit", "fit_trend", "trend_information"),
    *("trend_rates", "improvement_rates", "invert_frailty", "old_age_surface", "poisson_kannisto"),
    *("gompertz_expectancy", "solve_index", "fit_arima", "table", "expectancy"),
    *("measure_paths", "measure_members", "measure_nodes", "interpolate_paths"),
    *("recent_course", "checked_trend"),
    *("chance_to_survive", "value_policies", "stakes", "excess_on_paths", "value_gradient"),
    *("update_lee_carter", "excess_on_rates", "schedule", "chance_variance", "closed_rates"),
}


def results():
    data, grouped = women(), women().group_ages(ABRIDGED)
    fit, saint = jm.lee_carter(jm.example()), jm.saint(women(ages=(55, 89)))
    targets = pd.DataFrame({"population": "Denmark", "sex": ["female"], "year": 2050, "e0": 88})
    few = {"years": 2015, "paths": 33_000}
    fund = jm.example_portfolio(9).assign(age=95.5, partner_age=97.2), jm.forecast(fit), 0.02
    value = jm.value(*fund, paths=600, chance=True)
    return [
        fit.by_year.k,
        value.draws,
        value.sensitivities.derivative,
        jm.longevity_capital(*fund, method="one-year", paths=9).draws,
        jm.auto(grouped).improvement.improvement,
        *(jm.lee_carter(grouped, "svd", adjust=to).by_year.k for to in ("deaths", "e0")),
        jm.booth_maindonald_smith(grouped).periods.R,
        jm.forecast(jm.age_period_cohort(adults(), "m6", clip_cohorts=3), 5).rates.upper,
        saint.parameters.se.dropna(),
        saint.frailty.inverted,
        jm.li_vaupel(data).summary.sigma2,
        jm.life_table(jm.extend_ages(data, estimator="poisson")).ex,
        jm.life_expectancy(fit).ex,
        jm.linearity(grouped).by_year.e_gompertz,
        jm.project_to_e0(jm.lee_carter(grouped, "un"), targets, "gradual").rates.rate,
        jm.simulate(jm.forecast(fit), **few).summary.upper,
        jm.simulate(jm.forecast(fit), "annuity", 95, interest=0.02, **few).summary.upper,
        jm.simulate(
            jm.forecast(jm.bootstrap(jm.lee_carter(women()), 4)), age=95, years=2015, paths=99
        ).summary.upper,
    ]


def main():
    warnings.simplefilter("ignore", jm.DataWarning)
    expected, calls, devices = pd.read_pickle(sys.argv[1]), {}, set()
    executable_for = compiler._executable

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
        for ours, theirs in zip(results(), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)
    assert len(devices) == 2
    assert set(calls) == KERNELS, set(calls) ^ KERNELS
    with compiler.float64():
        for function, arguments in calls.values():
            module = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
            assert "lapack" not in module


if __name__ == "__main__":
    main()
