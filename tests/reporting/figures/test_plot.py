from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxmort as jm
from jaxmort import plot
from jaxmort.core.status import Failure
from tests.support import lenient, remade, women

pytestmark = lenient


def test_every_result_draws_with_labelled_axes_and_shows_as_a_table():
    data = remade(women().series[0], r"$\frac{ <b>")
    fit = jm.lee_carter(data)
    future = jm.forecast(fit, 8)
    simulation = jm.simulate(future, paths=300)
    goals = pd.DataFrame({"population": data.populations, "sex": "female", "year": 2050, "e0": 88})
    results = [
        data,
        fit,
        future,
        simulation,
        jm.project_to_e0(fit, goals),
        jm.backtest(data, ["lee-carter"], 2005),
    ]
    figures = [
        *map(plot.draw, results),
        plot.distribution(simulation),
        plot.lexis(future),
        plot.age_profiles(fit),
    ]
    for figure in figures:
        assert figure._repr_png_().startswith(b"\x89PNG")
        charts = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in charts)
    for result in results:
        assert "<table" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
        assert len(repr(result).splitlines()) < 15


def test_a_fan_shows_the_simulations_own_numbers():
    simulation = jm.simulate(jm.forecast(jm.lee_carter(jm.example()), 8), paths=300)
    (axes,) = plot.fan(simulation, sex="male").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), simulation.summary["median"][8:])
    with pytest.raises(jm.DataError, match=r"jm\.lee_carter"):
        plot.residuals(simulation)


def test_a_result_whose_series_all_failed_says_why_it_cannot_be_drawn():
    fit = jm.lee_carter(women())
    failed = replace(fit.parts[0], shape=None, failure=Failure.no_answer("no convergence"))
    with pytest.raises(jm.DataError, match=r"Every series failed\. Denmark female: no convergence"):
        plot.draw(replace(fit, parts=(failed,)))


def test_a_dict_of_results_is_overlaid_on_the_users_axes():
    models = {"plain": jm.lee_carter(women()), "short": jm.lee_carter(women(years=(1990, 2012)))}
    results = {name: jm.simulate(jm.forecast(fit, 8), paths=300) for name, fit in models.items()}
    figure = Figure()
    axes = figure.add_subplot()
    assert plot.fan(results, ax=axes) is figure
    assert figure.axes == [axes]
    drawn = {line.get_label(): line.get_ydata() for line in axes.lines}
    for name, result in results.items():
        np.testing.assert_array_equal(drawn[name], result.summary["median"])


def test_ages_cut_an_axis_of_ages_and_choose_the_rates_of_a_fan():
    fit = jm.lee_carter(women())
    (axes,) = plot.age_profiles(fit, ages=(55, 70)).axes
    assert {tuple(line.get_xdata()) for line in axes.lines} == {tuple(range(55, 71))}
    (axes,) = plot.fan(jm.forecast(fit, 8), ages=[30, 77]).axes
    assert axes.get_legend_handles_labels()[1] == ["Age 30", "Age 77"]
    with pytest.raises(jm.DataError, match="ages"):
        plot.age_profiles(fit, ages="old")


def test_no_legend_covers_a_chart():
    figure = plot.draw(jm.forecast(jm.lee_carter(jm.example()), 8))
    figure._repr_png_()
    figure.draw_without_rendering()
    legends = [axes.get_legend() for axes in figure.axes if axes.get_legend()]
    assert legends
    for legend in legends:
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)


def test_no_line_runs_through_excluded_years():
    fit = jm.lee_carter(women(), exclude_years=(1990, 1992))
    (axes,) = [axes for axes in plot.parameters(fit).axes if axes.get_xlabel() == "Year"]
    _, before_the_fan = plot.fan(jm.forecast(fit, 8)).axes[0].lines
    for line in (axes.lines[0], before_the_fan):
        years, index = line.get_data()
        joined = np.isfinite(index[:-1]) & np.isfinite(index[1:])
        assert list(years[:-1][joined]) == [*range(1974, 1989), *range(1993, 2012)]


def test_overlaid_fans_say_what_their_bands_cover():
    fit = jm.lee_carter(women())
    futures = {str(horizon): jm.forecast(fit, horizon, level=0.8) for horizon in (4, 8)}
    legend = plot.fan(futures).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["4", "8", "80% band"]


def entries(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_on_one_pair_of_axes_colour_tells_the_series_and_dashes_the_result():
    data = jm.example()
    fits = {"plain": jm.lee_carter(data), "short": jm.lee_carter(data.select(years=(1990, 2012)))}
    results = {name: jm.simulate(jm.forecast(fit, 8), paths=300) for name, fit in fits.items()}
    axes = Figure().add_subplot()
    plot.fan(results, ax=axes)
    assert entries(axes) == ["Denmark, female", "Denmark, male", "plain", "short", "95% band"]
    forecasts = [line for line in axes.lines if line.get_xdata()[0] == 2013]
    assert len({(line.get_color(), line.get_linestyle()) for line in forecasts}) == 4


def test_a_legend_on_the_users_axes_stays_in_the_picture_and_off_other_axes():
    figure = Figure()
    grid = figure.subplots(2, 2).ravel()
    for axes in grid:
        plot.age_profiles(women(), ax=axes)
    figure.draw_without_rendering()
    for axes in grid:
        legend = axes.get_legend().get_window_extent()
        assert legend.y0 > 0
        assert not any(legend.overlaps(other.bbox) for other in grid)


def test_drawing_again_on_the_same_axes_takes_new_colours():
    axes = Figure().add_subplot()
    for sex in ("female", "male"):
        plot.age_profiles(jm.example(), sex=sex, ax=axes)
    assert len({line.get_color() for line in axes.lines}) == 6


def test_a_forecast_that_is_not_plausible_says_so_in_its_picture():
    danish = women().frame.drop(columns="rate")
    worse = jm.from_frame(danish.assign(deaths=danish.deaths * 1.025 ** (danish.year - 1974)))
    futures = {
        name: jm.forecast(jm.lee_carter(data), 8) for name, data in (("a", women()), ("b", worse))
    }
    assert "(not plausible)" in plot.fan(futures["b"]).axes[0].get_title("left")
    assert entries(plot.fan(futures).axes[0])[:2] == ["a", "b (not plausible)"]


def test_a_backtest_is_drawn_for_the_series_and_the_age_that_are_named():
    result = jm.backtest(jm.example(), ["lee-carter"], 2005)
    _, errors, *_ = plot.draw(result, sex="male", ages=0).axes
    expected = result.scores.query("sex == 'male'").e0_error.abs()
    np.testing.assert_allclose(errors.lines[0].get_ydata(), expected)
    assert entries(plot.backtest({"a": result, "b": result}).axes[0]) == ["a", "b"]
    with pytest.raises(jm.DataError, match="no population 'nope'"):
        plot.draw(result, population="nope")
    with pytest.raises(jm.DataError, match="not at 40"):
        plot.backtest(result, ages=40)
