import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort import plot
from jaxmort.cli.app import app
from tests.valuation.support import member, sult, total

STUDY = {"start": "2020-01-01", "end": "2024-12-31"}
Q = sult().wide().q


def simulated(log_factor, size=60_000, seed=0):
    """Lives born on 1 January, so that each year is at one age and one constant rate."""
    rng = np.random.default_rng(seed)
    lives = pd.DataFrame(
        {
            "sex": rng.choice(["female", "male"], size),
            "age": rng.integers(62, 96, size),
            "amount": rng.lognormal(9.4, 0.8, size),
            "region": rng.choice(["north", "south", "west"], size),
        }
    )
    death = np.full(size, np.nan)
    for year in range(4, -1, -1):
        q = Q[lives.age + year].to_numpy()
        rate = q / (1 - q / 2) * np.exp(log_factor(lives.assign(age=lives.age + year)))
        wait = rng.exponential(size=size) / rate
        death = np.where(wait < 1, year + wait, death)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(death * 365.3), "D")
    born = pd.to_datetime(pd.DataFrame({"year": 2020 - lives.age, "month": 1, "day": 1}))
    return lives.assign(birth_date=born, entry_date="2020-01-01", death_date=days)


def straight(lives):
    by_amount = -0.2 * np.log2(lives.amount / 12_000)
    return (
        0.3 * (lives.sex == "male")
        + 0.15 * (lives.age - 85) / 10
        + by_amount
        - 0.25 * (lives.region == "west")
    )


def test_one_term_of_categories_has_a_closed_form():
    records = simulated(straight, 3000).drop(columns="amount")
    fit, study = (
        jm.fit_experience(records, sult(), ["sex"], **STUDY),
        jm.experience(records, sult(), **STUDY),
    )
    women, men = study.summary.itertuples()
    np.testing.assert_allclose(fit.coefficients.factor, [men.ratio, women.ratio / men.ratio], 1e-7)
    se = np.sqrt([1 / men.actual, 1 / men.actual + 1 / women.actual])
    np.testing.assert_allclose(fit.coefficients.se, se, 1e-7)
    np.testing.assert_allclose(
        fit.coefficients.upper, fit.coefficients.factor * np.exp(1.959964 * se)
    )
    np.testing.assert_allclose(fit.by_term.fitted, fit.by_term.actual)


def test_the_terms_that_made_the_deaths_are_found():
    fit = jm.fit_experience(
        simulated(straight), sult(), ["sex", "age", "amount", "region"], **STUDY
    )
    rows = fit.coefficients.iloc[1:]
    assert rows.term.tolist() == ["sex", "age", "amount", "region", "region"]
    truth = [-0.3, 0.15, -0.2, *(-0.25 * (rows.group[-2:] == "west"))]
    assert (np.abs(rows.estimate - truth) < 3 * rows.se).all() and rows.se.max() < 0.025
    assert len(plot.draw(fit).axes) == 4


@pytest.mark.parametrize("truth", [straight, lambda lives: -0.7 * (lives.amount > 25_000)])
def test_the_factors_give_the_funds_true_value(truth):
    records = simulated(truth)
    members = records.drop(columns=["birth_date", "entry_date", "death_date"]).head(3000)
    alive, true_value = np.ones(len(members)), 0
    for year in range(50):
        true_value += alive @ members.amount / 1.03**year
        q = Q[np.minimum(members.age + year, 130)].to_numpy()
        rate = q / (1 - q / 2) * np.exp(truth(members.assign(age=members.age + year)))
        alive = alive * np.maximum(1 - rate / (1 + rate / 2), 0)
    fit = jm.fit_experience(records, sult(), ["sex", "age", "amount", "region"], **STUDY)
    fitted = total(members.assign(factor=fit.factors(members)), sult(), 0.03)
    assert fitted == pytest.approx(true_value, rel=0.01)
    assert total(members, sult(), 0.03, factor=fit) == fitted
    by_sex = jm.experience(records, sult(), **STUDY).factors
    assert total(members, sult(), 0.03, factor=by_sex) < 0.97 * true_value


def test_a_factor_for_life_lies_between_todays_and_that_of_old_age():
    with pytest.warns(jm.DataWarning, match="needs the term amount"):
        fit = jm.fit_experience(simulated(straight), sult(), ["age"], **STUDY)
    today, old = (fit.factors(member(age=age), for_life=False)[0] for age in (65, 95))
    assert today * 1.1 < fit.factors(member())[0] < old / 1.1
    assert old / today == pytest.approx(fit.coefficients.factor[1] ** 3)


def test_splitting_a_pension_into_tranches_changes_nothing():
    whole = simulated(straight, 3000).assign(id=range(3000))
    split = pd.concat(
        [whole.assign(amount=whole.amount * part, tranche=part) for part in (0.25, 0.75)]
    )
    one, two = (jm.fit_experience(records, sult(), **STUDY) for records in (whole, split))
    pd.testing.assert_frame_equal(one.coefficients, two.coefficients)
    assert jm.experience(split, sult(), **STUDY).summary.actual.sum() == one.summary.actual[0]
    values = [
        total(
            rows.query("id < 9")[["id", "sex", "age", "amount"]].assign(
                tranche=lambda t: range(len(t))
            ),
            sult(),
            0.03,
            factor=one,
        )
        for rows in (whole, split)
    ]
    assert values[0] == pytest.approx(values[1])
    later = whole.head(1).assign(entry_date="2020-01-02")
    with pytest.warns(jm.DataWarning, match="1 records overlap"):
        jm.experience(pd.concat([whole, later]), sult(), **STUDY)


def test_what_cannot_be_fitted_or_applied():
    records = simulated(straight, 2000)
    for changes, terms, message in (
        ({}, ["postcode"], "no column postcode"),
        ({"copy": records.region}, ["region", "copy"], "cannot tell the terms"),
        (
            {
                "region": records.region.mask(records.index == 7, "east"),
                "death_date": records.death_date.mask(records.index == 7),
            },
            ["region"],
            "'east' has died",
        ),
        ({"amount": records.amount.mask(records.index == 3)}, ["amount"], "row 3: amount is empty"),
        ({"death_date": None}, ["sex"], "no death"),
    ):
        with pytest.raises(jm.DataError, match=message):
            jm.fit_experience(records.assign(**changes), sult(), terms, **STUDY)
    fit = jm.fit_experience(records.query("sex == 'male'"), sult(), ["sex", "region"], **STUDY)
    for members, message in (
        (member(), "no column 'region'"),
        (member(region="east"), "no such region"),
        (member(region="west", sex="female"), "no such sex"),
    ):
        with pytest.raises(jm.DataError, match=message):
            fit.factors(members)


def test_the_command_writes_members_that_can_be_valued(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = simulated(straight, 4000).drop(columns="age")
    records.to_csv("records.csv", index=False)
    members = records[["sex", "birth_date", "amount", "region"]].head(20).assign(score=-12.5)
    members.to_csv("members.csv", index=False)
    sult().write("q.csv")
    study = "records.csv --basis q.csv --start 2020-01-01 --end 2024-12-31 --term amount,region"
    valued = "out/members.csv --basis all=q.csv --date 2025-01-01 --inflation 2% --out valued"
    for command in (f"experience {study} --members members.csv", f"value {valued}", "replay out"):
        result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    fit = jm.fit_experience(records, sult(), ["amount", "region"], **STUDY)
    np.testing.assert_allclose(pd.read_csv("out/coefficients.csv").factor, fit.coefficients.factor)
    expected = total(members, sult(), 0.03, 2025, factor=fit, inflation=0.02)
    assert pd.read_csv("valued/summary.csv").best_estimate[0] == pytest.approx(expected)
    assert (pd.read_csv("out/members.csv").score == -12.5).all()
    read = jm.read_portfolio("members.csv", ignore="score")
    np.testing.assert_allclose(fit.factors(read), pd.read_csv("out/members.csv").factor)
    assert "for each doubling" in (tmp_path / "out/report.html").read_text("utf-8")
