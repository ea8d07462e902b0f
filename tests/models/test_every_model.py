"""Every model in the catalogue goes through every analysis."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import plot
from jaxmort.core.catalog import MODELS
from tests.support import adults, lenient

pytestmark = lenient


@pytest.mark.parametrize("name", MODELS)
def test_every_analysis(name, tmp_path):
    fit = jm.fit(adults(), name)
    assert (fit.summary.status == "ok").all()
    for table in map(fit.table, fit.table_names):
        assert list(table.columns[:2]) == ["population", "sex"]
    np.testing.assert_allclose(jm.life_expectancy(fit, 65, years=2012).ex, [20.2, 17.5], atol=0.6)

    future = jm.forecast(fit, 8)
    bands = future.rates.query("age == 70")
    paths = jm.simulate(future, "rates", 70, paths=20_000).summary
    np.testing.assert_allclose(
        paths[["lower", "median", "upper"]], bands[["lower", "rate", "upper"]], rtol=0.015
    )
    cohort = jm.simulate(future, age=65, kind="cohort", years=2013, paths=4000).summary
    np.testing.assert_allclose(
        cohort["median"], jm.life_expectancy(future, 65, "cohort", 2013).ex, atol=0.15
    )
    assert jm.extend_ages(future).rates.age.max() == 130

    if name == "auto":
        with pytest.raises(jm.DataError, match="needs no bootstrap"):
            jm.bootstrap(fit)
        resampled = fit
    else:
        resampled = jm.bootstrap(fit, 8, "residual")
        assert (resampled.summary.n_replicates >= 6).all()
        assert (resampled.intervals.se > 0).any()
    uncertain = jm.forecast(resampled, 8)
    value = jm.simulate(uncertain, "annuity", 65, years=2013, paths=400, interest=0.03).summary
    assert value["median"].between(11, 19).all()

    jm.save(resampled, tmp_path / "fit.jaxmort")
    loaded = jm.load(tmp_path / "fit.jaxmort")
    pd.testing.assert_frame_equal(jm.forecast(loaded, 8).rates, uncertain.rates, check_exact=True)
    pd.testing.assert_frame_equal(loaded.summary, resampled.summary)

    assert (jm.backtest(adults(), [name], 2007, 5).scores.query("horizon == 1").G2 < 0.1).all()
    assert len(plot.draw(resampled, sex="male").axes) >= 3
    assert name in repr(fit)


def test_a_model_by_name_takes_its_own_options_only():
    by_name = jm.fit(adults(), "lee-carter", method="svd")
    pd.testing.assert_frame_equal(by_name.by_age, jm.lee_carter(adults(), "svd").by_age)
    with pytest.raises(jm.DataError, match="lee-carter"):
        jm.fit(adults(), "leecarter")
    with pytest.raises(jm.DataError, match=r"m7 has no option 'clip_cohort'.*clip_cohorts"):
        jm.fit(adults(), "m7", clip_cohort=3)


@pytest.mark.parametrize("describe", [jm.li_vaupel, jm.linearity, jm.decline_rotation])
def test_descriptive_results_save_and_draw_but_do_not_forecast(describe, tmp_path):
    fit = describe(jm.example())
    jm.save(fit, tmp_path / "fit")
    for name in fit.table_names:
        pd.testing.assert_frame_equal(jm.load(tmp_path / "fit").table(name), fit.table(name))
    assert len(plot.key_figure(fit).axes) >= 4
    with pytest.raises(jm.DataError, match="cannot be forecast"):
        jm.forecast(fit)


def test_li_vaupel_gets_intervals_from_the_bootstrap():
    row = jm.bootstrap(jm.li_vaupel(jm.example()), 40).parameters.iloc[0]
    assert row.lower < row.estimate < row.upper < row.lower + 0.02
