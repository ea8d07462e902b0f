import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import jaxmort as jm
from jaxmort import plot
from tests.support import ABRIDGED

FLAT = jm.basis(np.full(81, 0.1), range(40, 121))
RATE = 0.1 / 0.95


def records(**changes):
    columns = {
        "sex": "male",
        "birth_date": ["1950-07-02", "1940-01-01", "1940-01-01"],
        "entry_date": ["2020-01-01", "2018-01-01", "2021-01-01"],
        "exit_date": [None, "2021-01-01", "2030-01-01"],
        "died": [0, 1, 1],
        "amount": [10.0, 30.0, 20.0],
    }
    return pd.DataFrame(columns | changes)


def test_a_poisson_fit_expects_the_deaths_that_it_was_fitted_to():
    data = jm.example().select(ages=(1, 98))
    result = jm.experience(data, jm.basis(jm.lee_carter(data)))
    np.testing.assert_allclose(result.by_age.ratio, 1, atol=1e-6)
    assert result.summary.actual.tolist() == data.frame.groupby("sex").deaths.sum().tolist()
    assert (len(result.by_year), len(result.by_age_and_year)) == (2 * 39, 2 * 39 * 20)
    assert len(plot.draw(result).axes) == 4


def test_grouped_ages_and_a_scaled_basis():
    basis = jm.basis(jm.lee_carter(jm.example()))
    grouped = jm.example().group_ages(ABRIDGED)
    np.testing.assert_allclose(jm.experience(grouped, basis).summary.ratio, 1, atol=0.03)
    factors = jm.experience(jm.example().select(ages=(40, 70)), basis.scaled(0.8)).factors
    assert factors == pytest.approx({"female": 1.25, "male": 1.25}, rel=3e-3)


def test_garwoods_interval_and_limited_fluctuation():
    data = jm.from_arrays([[60], [40]], [[500], [300]], ages=[70, 71], years=[2020])
    row, expected = jm.experience(data, FLAT).summary.iloc[0], 800 * RATE
    z = (100 / 1082) ** 0.5
    np.testing.assert_allclose(
        row[["expected", "lower", "upper", "credibility", "factor"]].astype(float),
        [
            expected,
            *chi2.ppf([0.025, 0.975], [200, 202]) / 2 / expected,
            z,
            z * 100 / expected + 1 - z,
        ],
    )


def test_records_by_lives_and_by_amounts():
    study = {"start": "2020-01-01", "end": "2021-12-31"}
    lives = jm.experience(records(), FLAT, band=1, **study)
    assert lives.summary[["exposure", "actual"]].iloc[0].tolist() == pytest.approx([4, 1])
    assert lives.by_age.age.tolist() == [69, 70, 71, 80, 81]
    np.testing.assert_allclose(lives.by_age.exposure, [0.5, 1, 0.5, 1, 1], atol=0.003)
    assert lives.by_age.actual.tolist() == [0, 0, 0, 0, 1]
    amounts = jm.experience(records(), FLAT, "amounts", **study).summary.iloc[0]
    assert (amounts.actual, amounts.expected) == (30, pytest.approx(70 * RATE))
    assert amounts.credibility == pytest.approx((30 * 70 / 1500 / 1082) ** 0.5)


def test_intervals_by_amounts_hold_the_truth():
    rng, size, covered = np.random.default_rng(0), 1500, []
    for _ in range(60):
        days = np.ceil(rng.exponential(365.25 / RATE, size))
        lives = {"sex": "F", "birth_date": "1950-01-01", "entry_date": "2020-01-01"}
        lives["death_date"] = np.datetime64("2020-01-01") + days.astype("timedelta64[D]")
        frame = pd.DataFrame(lives | {"amount": rng.lognormal(0, 0.8, size)})
        row = jm.experience(frame, FLAT, "amounts", level=0.8, end="2022-12-31").summary.iloc[0]
        covered.append(row.lower < 1 < row.upper)
    assert 0.7 <= np.mean(covered) <= 0.95


def test_exposure_outside_the_basis_is_warned_of():
    with pytest.warns(jm.DataWarning, match="of the exposure lies outside"):
        assert jm.experience(jm.example(), FLAT).by_age.age.min() == 40


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "row 0: there is no exit_date"),
        ({"exit_date": "2019-01-01"}, "row 0: the exit is before entry_date"),
        ({"died": [0, "ill", 1]}, "row 1: 'ill' does not say"),
        ({"died": 1}, "row 0: a death has no date"),
    ],
)
def test_bad_records_are_refused_by_row(changes, message):
    with pytest.raises(jm.DataError, match=message):
        jm.experience(records(**changes), FLAT)


def test_ages_in_a_study_follow_the_calendar():
    man = records().head(1).assign(birth_date="1950-03-01", entry_date="2020-01-01")
    before = jm.experience(man, FLAT, band=1, start="2020-01-01", end="2020-02-29").by_age
    assert before.age.tolist() == [69] and before.exposure[0] == pytest.approx(60 / 366)
    dies = man.assign(exit_date="2020-03-01", died=1)
    with pytest.warns(jm.DataWarning, match="deaths at age 70"):
        assert jm.experience(dies, FLAT, band=1).by_age.actual.tolist() == [0, 1]
