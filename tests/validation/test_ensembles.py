import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import plot
from tests.support import adults, joined, lenient, remade, women

pytestmark = lenient


def members():
    return {"lc": jm.lee_carter(adults()), "cbd": jm.age_period_cohort(adults(), "cbd", "logit")}


def moments(fit):
    rates = jm.forecast(fit, 40, level=0.6826894921370859).rates
    return np.log(rates.rate), np.log(rates.upper / rates.lower) / 2


def test_an_ensemble_of_one_is_that_model():
    fit = jm.lee_carter(women(ages=(30, 95)))
    alone, own = jm.forecast(jm.ensemble({"lc": fit})), jm.forecast(fit)
    pd.testing.assert_frame_equal(alone.rates, own.rates, rtol=1e-7)
    value = [
        jm.simulate(future, "annuity", 65, years=2020, interest=0.03).summary.sd[0]
        for future in (alone, own)
    ]
    assert value[0] == pytest.approx(value[1], rel=0.03)


def test_it_has_the_mean_and_the_variance_of_the_mixture():
    fits = members()
    (a, a_sd), (b, b_sd) = map(moments, fits.values())
    mean, sd = moments(jm.ensemble(fits, {"lc": 3, "cbd": 1}))
    np.testing.assert_allclose(mean, 0.75 * a + 0.25 * b, atol=1e-9)
    ratio = sd / np.sqrt(0.75 * a_sd**2 + 0.25 * b_sd**2 + 0.75 * 0.25 * (a - b) ** 2)
    assert ratio.min() > 1 - 1e-9
    assert ratio.median() == pytest.approx(1)
    assert ratio.max() < 1.15


def test_disagreement_widens_the_paths():
    (series,) = women()
    faster = remade(series, deaths=series.deaths * np.exp(-0.02 * (series.years.first - 2012)))
    fits = {"slow": jm.lee_carter(women()), "fast": jm.lee_carter(faster)}
    slow, fast, both = (
        jm.simulate(jm.forecast(fit), years=2050).summary.iloc[0]
        for fit in (*fits.values(), jm.ensemble(fits))
    )
    mixed = np.sqrt((slow.sd**2 + fast.sd**2) / 2 + (slow["mean"] - fast["mean"]) ** 2 / 4)
    assert both.sd == pytest.approx(mixed, rel=0.15)
    assert both.sd > 2 * slow.sd


def test_a_backtest_weights_by_inverse_squared_error():
    tested = jm.backtest(adults(), {"lc": "lee-carter", "cbd": "cbd"}, 2002, 10)
    inverse = 1 / (tested.scores.e65_error**2).groupby(tested.scores.model).mean()
    weights = jm.ensemble(members(), tested).weights.query("sex == 'male'").set_index("member")
    assert weights.weight.to_dict() == pytest.approx((inverse / inverse.sum()).to_dict())

    def peeking(data):
        return jm.ensemble({"lc": jm.lee_carter(data)}, tested)

    with pytest.raises(jm.DataError, match="after the origin"):
        jm.backtest(adults(), peeking, 2005, 3)


def test_it_is_a_fit_like_any_other(tmp_path):
    def mixed(data):
        recent, old = data.select(years=(1985, 2012)), data.select(ages=(55, 89))
        return jm.ensemble({"auto": jm.auto(recent), "m7": jm.fit(old, "m7", clip_cohorts=3)})

    fit = mixed(jm.example())
    assert (fit.summary.first_year == 1985).all()
    assert fit.summary.notes.str.contains("share only ages 55-89").all()
    jm.save(fit, tmp_path / "fit")
    loaded = jm.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(jm.forecast(loaded).rates, jm.forecast(fit).rates)
    assert loaded.options == {"weights": {"auto": 0.5, "m7": 0.5}}
    assert len(plot.draw(fit, sex="male").axes) >= 3
    assert (jm.backtest(jm.example(), mixed, 2007, 3).scores.G2 < 0.1).all()


def test_a_member_that_lacks_a_series_leaves_it_to_the_others():
    short = remade(women(ages=(55, 89), years=(2000, 2012)).series[0], "Short")
    data = joined(adults(), short)
    with pytest.warns(jm.DataWarning, match="bms gave no forecast"):
        fit = jm.ensemble({"lc": jm.lee_carter(data), "bms": jm.fit(data, "bms")})
    assert fit.select("Short").weights[["member", "weight"]].to_numpy().tolist() == [["lc", 1]]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"lc": 1}, "each of lc, cbd"),
        ([1, 1], "each of lc, cbd"),
        ({"lc": -1, "cbd": 2}, "none negative"),
        ({"lc": 0, "cbd": 0}, "not all 0"),
        ({"lc": np.nan, "cbd": 1}, "finite"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(jm.DataError, match=message):
        jm.ensemble(members(), weights)


def test_members_must_end_together():
    fits = {"all": jm.lee_carter(women()), "early": jm.lee_carter(women(years=(1974, 2000)))}
    with pytest.raises(jm.DataError, match=r"end in different years \(2000, 2012\)"):
        jm.ensemble(fits)
