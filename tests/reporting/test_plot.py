from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import plot
from jaxmort.core.status import Failure
from jaxmort.reporting import svg
from jaxmort.reporting.charts import Line, Panel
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


@pytest.mark.parametrize("log_y", [False, True])
@pytest.mark.parametrize("y", [[1, 10, 100], [0.011, 0.012, 0.013], [5, 5, 5], [np.nan, 0, 2]])
def test_svg_ticks_sit_where_their_values_are_drawn(y, log_y):
    ticks = svg.lay_out(Panel("", "", "", [Line([0, 1, 2], y)], log_y=log_y))["y_ticks"]
    heights, values = np.array([(height, float(text)) for height, text in ticks]).T
    both = svg.lay_out(Panel("", "", "", [Line([0, 1, 2], y), Line([1], y[-1:])], log_y=log_y))
    drawn = float(both["marks"][1]["path"].split()[1].removesuffix("h0"))
    scale = np.log10 if log_y else np.asarray
    assert np.polyval(np.polyfit(scale(values), heights, 1), scale(y[-1])) == pytest.approx(
        drawn, abs=0.3
    )
