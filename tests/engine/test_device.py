"""Under the strategy for GPUs: few calls, and little but summaries back on the host."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort.engine import compiler
from jaxmort.kernels.numerics.normals import poisson_at
from jaxmort.valuation.risks import trend_paths
from tests.support import lenient, women

pytestmark = lenient


@pytest.fixture
def traffic(monkeypatch):
    """The kernel of each call, and the bytes of each copy to the host."""
    seen, to_host, run = {"calls": [], "bytes": []}, compiler.to_host, compiler._Executable.__call__

    def counted_copy(output):
        seen["bytes"].append(sum(array.nbytes for array in jax.tree.leaves(output)))
        return to_host(output)

    def counted_call(executable, *arguments):
        seen["calls"].append(executable.signature.function.__name__)
        return run(executable, *arguments)

    for module in (compiler, trend_paths):
        monkeypatch.setattr(module, "to_host", counted_copy)
    monkeypatch.setattr(compiler._Executable, "__call__", counted_call)
    return seen


def on_both(traffic, work):
    expected = work()
    for counts in traffic.values():
        counts.clear()
    with jm.use_device("cpu", "whole"):
        return work(), expected


def many(count, **options):
    (series,) = women(ages=(60, 99))
    deaths = np.random.default_rng(0).poisson(series.deaths, (count, *series.deaths.shape))
    labels = {"ages": series.ages.bounds, "years": series.years.starts, "open_group": True}
    exposure = np.broadcast_to(series.exposure, deaths.shape)
    data = jm.from_arrays(deaths, exposure, population=list(map(str, range(count))), **labels)
    return jm.lee_carter(data, **options)


@pytest.mark.parametrize(
    ("measure", "options"),
    [("life_expectancy", {"paths": 10_000}), ("annuity", {"paths": 2500, "interest": 0.02})],
)
def test_series_and_paths_go_in_one_call(traffic, measure, options):
    future = jm.forecast(many(24), 3)
    ours, expected = on_both(traffic, lambda: jm.simulate(future, measure, 90, **options).summary)
    pd.testing.assert_frame_equal(ours, expected, rtol=1e-9)
    assert traffic == {"calls": ["summarise_paths"], "bytes": [24 * 8 * 5 * 8]}


def test_series_are_integrated_in_one_call(traffic):
    future, options = jm.forecast(many(24), 3), {"kind": "cohort", "sampling": "exact"}
    ours, expected = on_both(traffic, lambda: jm.simulate(future, age=90, **options).summary)
    pd.testing.assert_frame_equal(ours, expected, rtol=1e-7)
    assert traffic == {"calls": ["integrate_batch"], "bytes": [24 * 8 * 8 * 8]}


def test_kept_draws_of_a_bootstrap_are_the_same_paths(traffic):
    future = jm.forecast(jm.bootstrap(many(2), 7), 2)
    ours, expected = on_both(
        traffic, lambda: jm.simulate(future, age=90, paths=50, keep_draws=True)
    )
    np.testing.assert_allclose(ours.draws, expected.draws, rtol=1e-10)


@pytest.mark.parametrize(
    ("method", "kernel"), [("poisson", "bootstrap_lee_carter"), ("svd", "_all_at_once")]
)
def test_a_bootstrap_is_one_call_and_only_its_parameters_return(traffic, method, kernel):
    fit = many(1, method=method)
    ours, expected = on_both(traffic, lambda: jm.bootstrap(fit, 256).intervals)
    pd.testing.assert_frame_equal(ours, expected, rtol=1e-6)
    assert traffic["calls"] == [kernel]
    assert sum(traffic["bytes"]) < 256 * 8 * 4 * (40 + 64)


def test_a_funds_cash_flows_stay_on_the_device(traffic):
    fund = pd.DataFrame({"sex": ["female", "male"], "age": [88, 93], "amount": 1.0})
    future = jm.forecast(jm.lee_carter(jm.example()))
    ours, expected = on_both(traffic, lambda: jm.value(fund, future, 0.02, paths=9000))
    np.testing.assert_allclose(ours.draws, expected.draws, rtol=1e-5)
    pd.testing.assert_frame_equal(ours.cash_flows, expected.cash_flows, rtol=1e-4)
    assert traffic["calls"].count("fund_on_paths") <= 2
    # The payments of 33 years on each path would be six times as much.
    assert sum(traffic["bytes"]) < 400_000


@pytest.mark.parametrize("mean", [0, 0.01, 1, 11.9, 12, 40, 1e6])
def test_the_kernels_counts_are_poissons(x64, mean):
    shares = (np.arange(200_000) + 0.5) / 200_000
    normal = stats.norm.ppf(shares).astype(np.float32)
    counts = np.sort(jax.jit(poisson_at)(np.full(len(shares), float(mean)), normal))
    values = np.unique(counts)
    below = counts.searchsorted(values, "right") / len(counts)
    np.testing.assert_allclose(below, stats.poisson.cdf(values, mean), atol=5e-5)
