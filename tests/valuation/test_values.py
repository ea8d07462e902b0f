from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import plot
from tests.support import ABRIDGED, adults, lenient, quietly, remade
from tests.valuation.support import (
    SPOT,
    future,
    lookup,
    member,
    mixed_fund,
    slow_payments,
    slow_values,
    sult,
    total,
)


def test_the_standard_ultimate_life_table():
    """The Society of Actuaries' figures at 5%."""
    couple = member(partner_fraction=1, partner_age=65)
    values = [
        total(member(age=20), sult(), 0.05),
        total(member(), sult(), 0.05),
        2 * total(member(), sult(), 0.05) - total(couple, sult(), 0.05),
        total(member(), sult(), 0.05, frequency=12),
        total(member(), sult().scaled(0.8), 0.05),
        total(member(), sult(), 0.05, factor={"male": 0.8, "total": 0.8}),
        jm.longevity_capital(member(), sult(), 0.05).summary.stressed[0],
    ]
    assert np.round(values, 4).tolist() == [19.9664, 13.5498, 11.6831, 13.0860, *[14.1113] * 3]


@pytest.mark.parametrize(("frequency", "timing"), [(1, "due"), (1, "immediate"), (12, "immediate")])
def test_a_mixed_fund_against_one_payment_at_a_time(frequency, timing):
    members, q = mixed_fund(), lookup(jm.basis(future()).frame)
    value = jm.value(members, jm.basis(future()), SPOT, 2025, frequency, timing)
    expected = slow_values(members, q, 2025, frequency, timing)
    np.testing.assert_allclose(value.members.best_estimate, expected, rtol=1e-10)
    assert value.summary.best_estimate[0] == pytest.approx(expected.sum(), rel=1e-12)
    flows = [slow_payments(row, q, 2025, frequency, timing) for row in members.to_dict("records")]
    time, paid = np.hstack(flows)
    by_year = np.bincount((time + (1e-13 if timing == "due" else -1e-13)).astype(int), paid)
    np.testing.assert_allclose(
        value.cash_flows.expected, by_year[: len(value.cash_flows)], rtol=1e-9
    )
    assert value.cash_flows.year[0] == 2025


def test_many_members_keep_their_order_and_their_own_values():
    members = jm.example_portfolio(700).set_axis(range(7000, 0, -10))
    value = jm.value(members, sult(), 0.02).members
    alone = jm.value(members.iloc[::97], sult(), 0.02).members
    assert value.index.equals(members.index) and value.id.equals(members.id)
    np.testing.assert_allclose(value.best_estimate[alone.index], alone.best_estimate, rtol=1e-12)


def test_a_basis_goes_on_past_the_years_that_it_shows():
    short = jm.forecast(jm.lee_carter(jm.example()), 5)
    assert jm.basis(short).frame.year.max() == 2017
    assert total(mixed_fund(), jm.basis(short), 0.03) == total(
        mixed_fund(), future(), 0.03, paths=2
    )


@lenient
@pytest.mark.parametrize("model", ["lee-carter", "m6", "bootstrap"])
def test_every_path_against_one_payment_at_a_time(model):
    """The paths' own rates come from `simulate`, with Kannisto's curve on each."""
    fit = jm.fit(adults(), "m6", clip_cohorts=3) if model == "m6" else jm.lee_carter(adults())
    fit = jm.bootstrap(fit, 5) if model == "bootstrap" else fit
    source = jm.extend_ages(
        jm.forecast(fit, 90, correlation="all", jump_off="observed" if model == "m6" else "fitted"),
        120,
    )
    rates = jm.simulate(source, "rates", paths=4, seed=3).draws_frame
    whole = mixed_fund().round({"age": 0, "partner_age": 0, "retirement_age": 0}).query("age < 120")
    for members, frequency, tolerance in ((whole, 1, 1e-6), (mixed_fund(), 12, 2e-5)):
        value = jm.value(members, source, SPOT, 2020, frequency, paths=4, seed=3, factor=0.9)
        for path, mx in rates.items():
            q = lookup((0.9 * np.minimum(mx / (1 + mx / 2), 1)).rename("q").reset_index())
            expected = slow_values(members, q, 2020, frequency).sum()
            assert value.draws[path] == pytest.approx(expected, rel=tolerance)
        assert np.ptp(value.draws) > 5e-3 * value.draws.mean()


def test_one_pensioner_agrees_with_a_simulated_annuity():
    """They differ only above 99, where `simulate` has a constant force."""
    options = {"interest": SPOT, "frequency": 12, "timing": "immediate", "paths": 500}
    value = jm.value(member(retirement_age=67), future(), year=2025, **options)
    men = future().select(sex="male")
    annuity = jm.simulate(men, "annuity", 65, years=2025, deferred=2, **options)
    np.testing.assert_allclose(value.draws, annuity.draws[0], rtol=3e-4)


def test_grouped_ages_give_about_the_value_and_the_risk_of_single_ones():
    grouped = jm.forecast(jm.lee_carter(jm.example().group_ages([*ABRIDGED, 90, 95])))
    ours, theirs = (jm.value(member(), one, 0.03, paths=500).summary for one in (grouped, future()))
    assert ours.best_estimate[0] == pytest.approx(theirs.best_estimate[0], rel=0.005)
    assert ours.sd[0] == pytest.approx(theirs.sd[0], rel=0.05)


def test_the_summary_and_the_bands_describe_the_draws():
    value = jm.value(member(term=2), future(), 0.0, 2040, paths=4000)
    row, second = value.summary.iloc[0], value.cash_flows.iloc[1]
    tail = np.sort(value.draws)[-20:]
    np.testing.assert_allclose(
        [row["mean"], row.sd, row.q995, row.es995],
        [value.draws.mean(), value.draws.std(ddof=1), np.quantile(value.draws, 0.995), tail.mean()],
    )
    band = np.quantile(value.draws - 1, [0.025, 0.975])
    np.testing.assert_allclose([second.lower, second.upper], band, rtol=1e-6)


def test_the_sexes_share_their_shocks_unless_told_otherwise():
    couple = pd.concat([member(), member(sex="female")])
    together, asked, apart = (
        jm.value(couple, future(correlation=among), 0.03, paths=2000).draws
        for among in (None, "all", "independent")
    )
    np.testing.assert_array_equal(together, asked)
    assert together.std() > 1.15 * apart.std()


def test_an_executor_and_more_paths_change_no_path():
    members = mixed_fund()
    few = jm.value(members, future(), 0.03, paths=700).draws
    with ThreadPoolExecutor(2) as executor:
        many = jm.value(members, future(), 0.03, paths=1200, executor=executor).draws
    np.testing.assert_array_equal(few, many[:700])


def test_sensitivities_against_finite_differences():
    members, base = mixed_fund(), jm.basis(future())
    value, step = jm.value(members, base, SPOT, 2025, 12), 1e-6
    derivatives = value.sensitivities.fillna(0).set_index(["kind", "term", "age"]).derivative

    def slope(spot=0, by_age=0, pace=0):
        ends = []
        for shift in (step, -step):
            frame = base.frame.copy()
            frame["q"] *= (1 + shift * (frame.age == by_age)) * (1 - shift * pace) ** (
                frame.year - 2025
            )
            ends.append(
                slow_values(members, lookup(frame), 2025, 12, spot=SPOT + shift * spot).sum()
            )
        return pytest.approx((ends[0] - ends[1]) / (2 * step), rel=1e-5)

    assert derivatives["interest", 0, 0] == slope(spot=1)
    assert -value.summary.duration[0] * value.summary.best_estimate[0] == slope(spot=1)
    for term in (1, 12):
        assert derivatives["spot", term, 0] == slope(spot=np.arange(1, 131) == term)
    for age in (65, 83, 104):
        assert derivatives["mortality", 0, age] == slope(by_age=age)
    assert derivatives["improvement", 0, 0] == slope(pace=1)


def test_chance_in_who_dies():
    """Var of an annuity is (2A - A^2) / d^2: the SULT has A = 0.35477 and 2A = 0.15420 at 65."""
    one = jm.value(member(), sult(), 0.05, chance=True)
    sd = (0.15420 - 0.35477**2) ** 0.5 * 21
    assert (one.summary.sd_chance[0], one.summary.sd_trend[0]) == (pytest.approx(sd, rel=2e-4), 0)
    assert one.draws.min() == pytest.approx(1) and one.draws.max() < 21
    many = jm.value(member(count=40_000), sult(), 0.05, chance=True).summary
    assert many.sd[0] == pytest.approx(200 * sd, rel=0.03)
    fund = jm.value(mixed_fund(), future(), SPOT, 2025, 12, chance=True)
    luck = fund.draws - fund.trend_draws
    assert luck.std() == pytest.approx(fund.summary.sd_chance[0], rel=0.03)
    assert abs(luck.mean()) < 0.04 * luck.std()
    assert len(plot.draw(fund).axes) == 4


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        (member(age=19.5), {}, "row 0: age 19.5 is outside ages 20-130"),
        (member(partner_fraction=0.5, partner_age=3), {}, "partner_age 3 is outside"),
        (member(population="Mars"), {}, "row 0: there is no population 'Mars'"),
        (member(birth_date="1960-01-01"), {}, "need the year"),
        (member(), {"frequency": 3}, "frequency"),
        (member(), {"interest": 3}, "write interest=0.03"),
        (member(), {"interest": [0.01, np.nan]}, "term 2"),
        (member(), {"interest": None}, "interest"),
        (member(), {"factor": {"female": 0.9}}, "no factor"),
        (member(), {"chance": "no"}, "chance"),
    ],
)
def test_what_cannot_be_valued_is_refused(members, options, message):
    with pytest.raises(jm.DataError, match=message):
        jm.value(members, sult(), **{"interest": 0.03} | options)


def test_no_other_series_stands_in_for_a_missing_one():
    with pytest.raises(jm.DataError, match="no male rates"):
        jm.value(member(), future().select(sex="female"), 0.03)
    with pytest.raises(jm.DataError, match="starts in 1974"):
        jm.value(member(), future(), 0.03, 1970)
    with pytest.raises(jm.DataError, match=r"jm\.forecast"):
        jm.value(member(), jm.example(), 0.03)


def test_a_table_or_a_curve_that_ends_early_is_warned_of():
    with pytest.warns(jm.DataWarning, match="outlive age 80"):
        assert total(member(), jm.basis(np.zeros(21), range(60, 81)), 0) == 16
    with pytest.warns(jm.DataWarning, match="ends in 2012"):
        jm.value(member(), jm.basis(jm.example()), 0.03, 2010)
    with pytest.warns(jm.DataWarning, match="past the curve's 10 years"):
        assert total(member(), sult(), [0.05] * 10) == pytest.approx(13.5498, abs=5e-5)


def test_an_implausible_forecast_marks_the_value():
    with quietly():
        (men,) = adults().select(sex="male")
        rising = remade(men, deaths=men.deaths * 1.05 ** np.arange(-38, 1))
        wild = jm.basis(jm.forecast(jm.lee_carter(rising)))
    with pytest.warns(jm.DataWarning, match="not plausible"):
        assert not jm.value(member(), wild, 0.03).summary.plausible[0]
