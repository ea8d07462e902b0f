"""Results do not depend on the batch, the threads, the workers or the device strategy."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.engine import batching, compiler
from tests.engine import two_devices
from tests.support import ROOT, adults, joined, lenient, remade, women

pytestmark = lenient


def ragged():
    starts = (1974, 1980, 1990, 2000)
    return joined(
        *(remade(women(years=(start, 2012)).series[0], f"From {start}") for start in starts)
    )


def workload(executor=None):
    fit = jm.bootstrap(jm.lee_carter(ragged(), executor=executor), 40, executor=executor)
    future = jm.forecast(fit, 8, executor=executor)
    simulation = jm.simulate(future, age=65, paths=500, executor=executor)
    scores = jm.backtest(ragged(), ["lee-carter"], [2005, 2008], 4, executor=executor).scores
    return [
        fit.summary,
        fit.intervals,
        simulation.summary,
        jm.life_table(future, executor=executor),
        scores,
    ]


def assert_same(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize("method", ["poisson", "svd"])
def test_batched_equals_one_by_one(method):
    def run(data):
        fit = jm.lee_carter(data, method)
        return fit.by_age, fit.by_year, jm.simulate(jm.forecast(fit, 8), paths=200, seed=3).summary

    alone = [run(ragged().select(name)) for name in ragged().populations]
    assert_same(
        run(ragged()), [pd.concat(own, ignore_index=True) for own in zip(*alone, strict=True)]
    )


def test_a_second_call_and_a_ragged_batch_compile_nothing(compilations, monkeypatch):
    def run(data):
        jm.simulate(jm.forecast(jm.lee_carter(data.select(ages=(30, 99))), 21), age=65, paths=300)

    monkeypatch.setenv("JAXMORT_CACHE", "0")
    compiler._executable.cache_clear()
    run(women())
    first = len(compilations)
    run(women())
    run(ragged().select(["From 1980", "From 1990"]))
    assert len(compilations) == first > 0


@lenient
def test_series_of_any_length_share_one_kernel_and_their_numbers_do_not_depend_on_it(compilations):
    (series,) = women(ages=(60, 89))

    def repeated(n_years):
        deaths, exposure = (np.resize(grid.T, (n_years, 30)).T for grid in series.counts)
        return deaths, exposure

    def fitted(n_years):
        years = range(1000, 1000 + n_years)
        return jm.lee_carter(jm.from_arrays(*repeated(n_years), ages=range(60, 90), years=years))

    fitted(20)
    compilations.clear()
    fits = {n_years: fitted(n_years) for n_years in (3, 64, 65, 270, 1000)}
    assert not compilations
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            fits[270].by_year.k, jm.kernels.poisson_lee_carter(*repeated(270)).k[0], atol=1e-9
        )


def test_jaxs_global_settings_are_left_alone():
    assert jm.lee_carter(women()).by_age.b.dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32


@lenient
def test_a_users_strict_settings_for_jax_change_nothing():
    code = (
        "import jaxmort as jm; fit = jm.lee_carter(jm.example()); future = jm.forecast(fit, 5)\n"
        "result = jm.simulate(future, paths=99).summary['mean'].sum()\n"
        "result += jm.value(jm.example_portfolio(3), future, 0.02, paths=9).summary.sd.sum()"
    )
    strict = {
        "JAX_NUMPY_DTYPE_PROMOTION": "strict",
        "JAX_NUMPY_RANK_PROMOTION": "raise",
        "JAX_TRANSFER_GUARD": "disallow",
        "JAX_DEBUG_NANS": "1",
        "JAXMORT_CACHE": "0",
    }
    command = [sys.executable, "-c", f"{code}; print(result)"]
    done = subprocess.run(command, env=os.environ | strict, capture_output=True, text=True)
    exec(code, usual := {})
    assert done.returncode == 0, done.stderr[-3000:]
    assert float(done.stdout) == usual["result"]


def test_many_threads_can_solve_at_once():
    """Batched LAPACK calls from two threads deadlock JAX 0.10; the test's timeout would tell."""
    data = joined(*(remade(adults().series[1], f"Copy {number}") for number in range(12)))

    def run(strategy):
        with jm.use_device("cpu", strategy):
            return jm.age_period_cohort(data, "apc", clip_cohorts=3).summary.deviance

    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_allclose(
            list(threads.map(run, ["whole", "blocks"] * 4)), 1575.756971, rtol=1e-8
        )


def test_a_process_pool_gives_the_same_results():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(workload(pool), workload())


def test_a_forking_pool_is_refused():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(jm.DataError, match="spawn"),
    ):
        jm.lee_carter(women(), executor=pool)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    from distributed import Client, LocalCluster

    from jaxmort.cli.app import app
    from jaxmort.engine.progress import PROGRESS

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victims, killed = list(client.run(os.getpid).values()), []

        def kill_one(label, done, total):
            if label == "Bootstrapping" and done == 1 and not killed:
                os.kill(victims[0], 9)
                killed.append(total - done)

        token = PROGRESS.set(kill_one)
        try:
            assert_same(workload(client), workload())
        finally:
            PROGRESS.reset(token)
        assert killed[0] > 2
        future = jm.forecast(jm.lee_carter(women()))
        many = partial(jm.simulate, future, paths=400_000)
        assert_same([many(executor=client).summary], [many().summary])
        fund = jm.example_portfolio(300), jm.forecast(jm.lee_carter(jm.example())), 0.03
        for method, paths in (("run-off", 9000), ("one-year", 1000)):
            capital = partial(jm.longevity_capital, *fund, method=method, paths=paths)
            assert_same([capital(executor=client).summary], [capital().summary])
        options = ["--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
        app(["forecast", "--horizon", "8", *options], standalone_mode=False)
        assert list(pd.read_csv(tmp_path / "summary.csv").status) == ["ok", "ok"]


@lenient
@pytest.mark.parametrize("work", two_devices.KERNELS)
def test_the_gpu_strategy_on_two_host_devices_agrees_and_lowers_for_cuda(tmp_path, work):
    pd.to_pickle(work(), tmp_path / "expected")
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [
        sys.executable,
        "-m",
        "tests.engine.two_devices",
        tmp_path / "expected",
        work.__name__,
    ]
    done = subprocess.run(command, env=os.environ | flags, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
def test_a_missing_gpu_says_how_to_get_one():
    with pytest.raises(jm.DataError, match="cuda"), jm.use_device("gpu"):
        pass


def test_an_option_that_xla_has_dropped_is_dropped_too(monkeypatch):
    monkeypatch.setitem(compiler._CPU_OPTIONS, "xla_no_such_option", True)
    assert compiler.call(jax.numpy.square, 3.0) == 9


def test_lengths_share_few_buckets():
    assert len({batching.padded("t", years) for years in range(3, 275)}) <= 8


def test_lapack_has_one_thread_while_kernels_run_and_the_users_number_afterwards():
    script = """
import scipy.linalg, threadpoolctl, jaxmort as jm
from concurrent.futures import ThreadPoolExecutor
from jaxmort.engine.lapack_threads import ONE_THREAD

def least():
    return min(library["num_threads"] for library in threadpoolctl.threadpool_info())

usual = least()
ThreadPoolExecutor(1).submit(ONE_THREAD.__enter__).result()
assert least() == 1
ONE_THREAD.__exit__()
assert least() == usual
jm.apci(jm.example().select(ages=(55, 89)))
assert least() == usual
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True
    )
