from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import jaxmort as jm
from jaxmort.graduation.curve_bases import b_splines
from tests.graduation.support import cases, rates_at, selected
from tests.support import ABRIDGED, grid, hmd, joined, lenient, needs_shared, remade, women


@cases("smooth")
def test_r_cases(case):
    fit = jm.smooth(selected(case["selection"]), **case["options"])
    values, tolerance, found = case["values"], case["tolerance"], fit.summary.iloc[0]
    assert rates_at(fit.fitted, values) == pytest.approx(values["rate"], tolerance["rate_relative"])
    assert found.bic <= tolerance.get("bic_at_most", np.inf)
    for name in ("deviance", "effective_parameters"):
        if f"{name}_relative" in tolerance:
            assert found[name] == pytest.approx(values[name], tolerance[f"{name}_relative"])


def test_the_splines_are_scipys():
    x = np.arange(30.0, 96)
    step = 1.02 * 65 / 13
    knots = 30 - 0.65 + step * np.arange(-3, 17)
    expected = BSpline.design_matrix(x, knots, 3).toarray()
    assert b_splines(tuple(x), 13).values == pytest.approx(expected, abs=1e-12)


def second_differences(count):
    rows = np.diff(np.eye(count), 2, axis=0)
    return rows.T @ rows


@lenient
@pytest.mark.parametrize("method", ["pspline", "whittaker"])
def test_a_surface_and_its_errors_solve_the_dense_equations(method):
    """A town has cells without deaths, and here a year without data."""
    data = jm.example_town(8000).select(sex="male", ages=(5, 60), years=(1983, 2012))
    data = data.with_weights(exclude_years=1990)
    fit, (deaths, exposure) = jm.smooth(data, method, "both", (1e6, 1e5)), data.series[0].counts
    axes = [
        np.eye(n) if method == "whittaker" else b_splines(tuple(range(n)), n // 5).values
        for n in deaths.shape
    ]
    design, (down, across) = np.kron(*axes), (axis.shape[1] for axis in axes)
    penalty = 1e6 * np.kron(second_differences(down), np.eye(across))
    penalty += 1e5 * np.kron(np.eye(down), second_differences(across))
    rate = grid(fit.fitted).ravel()
    mean, coefficients = exposure.ravel() * rate, np.linalg.lstsq(design, np.log(rate))[0]
    assert design.T @ (deaths.ravel() - mean) == pytest.approx(penalty @ coefficients, abs=1e-4)
    variance = (design * np.linalg.solve(design.T * mean @ design + penalty, design.T).T).sum(1)
    assert grid(fit.fitted, "se").ravel() / rate == pytest.approx(np.sqrt(variance), 1e-4)
    assert fit.summary.effective_parameters[0] == pytest.approx(mean @ variance, 1e-4)


def test_a_stiff_curve_is_gompertzs_law_with_its_errors():
    data = women(ages=(30, 95), years=2012)
    stiff, line = jm.smooth(data, "whittaker", penalty=1e12).fitted, jm.law(data).fitted
    assert stiff.rate.to_numpy() == pytest.approx(line.rate.to_numpy(), 1e-4)
    assert stiff.se.to_numpy() == pytest.approx(line.se.to_numpy(), 1e-2)


def test_infants_and_an_early_open_group_keep_their_own_rates():
    data = women(years=2012)
    fitted = jm.smooth(data).fitted.iloc[[0, -1]]
    assert fitted.rate.to_numpy() == pytest.approx(fitted.observed.to_numpy())
    smoothed, seen = (jm.life_expectancy(source).ex[0] for source in (jm.smooth(data), data))
    assert smoothed == pytest.approx(seen, abs=0.03)


def test_a_year_gets_the_same_alone_as_among_others():
    together = jm.smooth(jm.example()).select(sex="female").fitted.query("year == 2012")
    assert list(jm.smooth(women(years=2012)).fitted.rate) == pytest.approx(
        list(together.rate), 1e-12
    )


def test_a_failed_year_or_series_stops_nothing():
    (series,) = women()
    deaths = series.deaths * (series.years.first != 1990)
    batch = joined(remade(series, "Gap", deaths=deaths), remade(series, "Rates", rate=series.rate))
    with pytest.warns(jm.DataWarning, match="1 of 2 series failed.*no estimate for 1990: deaths"):
        fit = jm.smooth(batch)
    assert set(fit.fitted.year) == set(range(1974, 2013)) - {1990}
    with pytest.warns(jm.DataWarning, match="lack a rate"):
        assert jm.life_expectancy(fit).ex.isna().sum() == 1


@lenient
def test_every_graduation_is_saved_drawn_and_a_basis(tmp_path):
    town = jm.example_town().select(years=(2011, 2012))
    for fit in (jm.smooth(town), jm.law(town), jm.topals(town, jm.example())):
        jm.save(fit, tmp_path / "fit")
        loaded = jm.load(tmp_path / "fit")
        for name in ("summary", *fit.table_names):
            pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fit, name))
        q = jm.basis(loaded).frame.q
        assert q.between(1e-7, 1).all()
        assert jm.plot.draw(loaded).axes
        with pytest.raises(jm.DataError):
            jm.forecast(loaded)


@needs_shared
@lenient
def test_sparse_oldest_ages_give_no_absurd_rate():
    data = hmd("ISL")
    fit = jm.smooth(data)
    gap = jm.life_expectancy(fit).ex - jm.life_expectancy(data).ex
    assert gap.abs().max() < 1
    assert fit.fitted.rate.max() < 1e3


@lenient
@cases("ungroup")
def test_ungrouping_cases(case):
    frame = jm.ungroup(selected(case["selection"]), **case["options"]).frame
    values, tolerance = case["values"], case["tolerance"]
    is_checked = np.array(values["ages"]) <= tolerance["to_age"]
    for name in ("rate", "exposure"):
        expected = np.array(values[f"{name}_scaled"])[is_checked]
        found = rates_at(frame, values, name)[is_checked]
        assert found == pytest.approx(expected, tolerance["relative"])


@lenient
@pytest.mark.parametrize("people", [3000, 10**6])
def test_ungrouping_keeps_the_totals_and_a_believable_end(people):
    grouped = jm.example_town(people).select(years=(2003, 2012)).group_ages(ABRIDGED)
    single = jm.ungroup(grouped)
    for name in ("deaths", "exposure"):
        again = single.group_ages(ABRIDGED).frame[name]
        assert list(again) == pytest.approx(list(grouped.frame[name]), abs=1e-7)
    has_deaths = grouped.frame.query("age == 85").deaths.to_numpy() > 0
    ratio = jm.life_expectancy(single, 85).ex / jm.life_expectancy(grouped, 85).ex
    assert ratio[has_deaths].between(0.7, 1.4).all()


@lenient
def test_ungrouped_data_are_forecast_like_the_single_ages():
    single = jm.ungroup(women().group_ages([*ABRIDGED, 90, 95]))
    ours, true = (
        jm.life_expectancy(jm.forecast(jm.lee_carter(of), 20)).ex for of in (single, women())
    )
    assert list(ours) == pytest.approx(list(true), abs=0.4)


def test_a_series_that_cannot_be_ungrouped_is_left_as_it_was():
    (series,) = women(years=2012).group_ages(ABRIDGED)
    batch = jm.MortalityData((series, replace(series, population="X", deaths=0 * series.deaths)))
    with pytest.warns(jm.DataWarning, match="X female: not ungrouped"):
        assert list(jm.ungroup(batch).summary.ages) == ["0-110+", "0-85+ in 19 groups"]
