import numpy as np
import pytest

import jaxmort as jm
from bench.coverage import rate_coverage, simulated_world
from jaxmort.validation.resampling import PoolResampler, Resampler
from tests.support import grid, lenient, remade, women

pytestmark = lenient
Z = 1.959963984540054


def half_width(future):
    return grid(future.rates.assign(rate=np.log(future.rates.upper / future.rates.lower))) / (2 * Z)


@pytest.mark.parametrize("people", [40_000, 7_000_000])
def test_bands_hold_the_truth_as_often_as_they_say(people):
    seen, truth = simulated_world(people, 300, (60, 89))
    resampled = jm.bootstrap(jm.lee_carter(seen), 32)
    for jump_off in ("fitted", "observed"):
        shares = rate_coverage(jm.forecast(resampled, 30, jump_off=jump_off), truth)
        assert shares.between(0.90, 0.98).all(), shares


def test_a_small_populations_index_has_about_its_true_width():
    seen, _ = simulated_world(40_000, 40, (55, 89))
    exact, _ = simulated_world(10**11, 40, (55, 89))

    def width(fit, **options):
        future = jm.forecast(fit, 30, **options)
        return jm.simulate(future, age=65, years=2030, paths=1000).summary.sd.median()

    fit, true_width = jm.lee_carter(seen), width(jm.lee_carter(exact))
    assert width(fit) > 2 * true_width
    # The noise in the last k and in the drift is real error, and adds about a quarter.
    assert true_width < width(fit, separate_noise=True) < 1.6 * true_width
    assert true_width < width(jm.bootstrap(fit, 48)) < 1.6 * true_width


@pytest.mark.parametrize("model", [jm.lee_carter, jm.age_period_cohort])
def test_without_noise_there_is_nothing_to_separate(model):
    (series,) = women(ages=(55, 89))
    fit = model(remade(series, deaths=1e6 * series.deaths, exposure=1e6 * series.exposure))
    plain = half_width(jm.forecast(fit))
    np.testing.assert_allclose(half_width(jm.forecast(fit, separate_noise=True)), plain, rtol=1e-3)
    np.testing.assert_allclose(half_width(jm.forecast(jm.bootstrap(fit, 20))), plain, rtol=1e-3)


def test_an_observed_jump_off_brings_the_noise_of_its_deaths():
    fit, (series,) = jm.lee_carter(women()), women()
    observed = jm.forecast(fit, 10, jump_off="observed")
    added = half_width(observed) ** 2 - half_width(jm.forecast(fit, 10)) ** 2
    np.testing.assert_allclose(
        added[50:].T, np.tile(1 / series.deaths[50:, -1], (10, 1)), rtol=0.01
    )
    paths = jm.simulate(observed, "rates", [30, 60], years=2013, paths=40_000).summary
    bands = observed.rates.query("year == 2013 and age in (30, 60)")
    np.testing.assert_allclose(paths[["lower", "upper"]], bands[["lower", "upper"]], rtol=0.02)


def test_a_pool_is_resampled_with_its_members():
    draws = jm.bootstrap(jm.saint(women(), regressors={"level": np.ones_like}), 40).draws
    # Alone in its pool, a series' mean spread from the refitted trend stays put.
    mean_spread = draws.query("name == 'level' and year > 0").groupby("replicate").value.mean()
    assert mean_spread.std() < 0.2 / np.sqrt(women().frame.deaths.sum())


def test_a_replicate_of_a_pool_errs_as_its_members_do():
    fit = jm.li_lee(jm.example(), weights=lambda age, year: np.where(year == 2012, 0.5, 1))
    samplers, (pool,) = [Resampler(part, "poisson", 0) for part in fit], fit.references
    drawn = {sampler.series.key: sampler.draw(3) for sampler in samplers}
    pooled = PoolResampler(pool, samplers, "poisson", 0).draw(3, drawn).deaths
    members = sum(series.deaths for series in drawn.values())
    expected = sum(sampler.expected() for sampler in samplers)
    np.testing.assert_allclose(
        pooled / (pool.shape.fitted() * pool.series.exposure), members / expected
    )


def test_single_young_ages_of_a_tiny_population_are_warned_of():
    seen, _ = simulated_world(40_000, 1, (0, 99))
    assert "too few deaths for trends" in jm.forecast(jm.lee_carter(seen)).summary.notes[0]
    assert (
        "too few deaths"
        not in jm.forecast(jm.lee_carter(seen.select(ages=(50, 99)))).summary.notes[0]
    )
