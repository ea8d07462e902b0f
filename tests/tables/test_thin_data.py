"""Results that rest on too little are marked, and say what to do."""

import numpy as np
import pytest

import jaxmort as jm
from tests.support import lenient, remade


def men():
    return jm.example().select(sex="male", years=(2012, 2012))


def town():
    (series,) = men()
    share = 9000 / series.exposure.sum()
    deaths = np.random.default_rng(0).poisson(series.deaths * share)
    return remade(series, "Town", deaths=deaths, exposure=series.exposure * share)


def test_a_basis_with_ages_at_which_nobody_dies_is_not_plausible():
    with pytest.warns(jm.DataWarning, match=r"tables is not plausible.*q is 0 at \d\d ages.*pool"):
        assert not jm.basis(town()).summary.plausible[0]
    with pytest.warns(jm.DataWarning, match="under 400 deaths"):
        assert jm.life_expectancy(town()).notes[0].startswith("not plausible")
    assert jm.basis(men()).summary.plausible[0] and not jm.life_expectancy(men()).notes[0]


@pytest.mark.parametrize("open_age", [60, 70])
def test_ages_that_end_early_mark_every_result(open_age):
    data = jm.example().select(sex="male").open_at(open_age)
    with pytest.warns(jm.DataWarning, match=f"ages end at {open_age}.*give ages up to 80"):
        assert jm.life_expectancy(data).notes.str.startswith("not plausible").all()
    with pytest.warns(jm.DataWarning, match="not plausible"):
        assert not jm.forecast(jm.lee_carter(data)).summary.plausible[0]
        assert not jm.basis(data).summary.plausible[0]


@lenient
def test_an_open_age_that_is_not_marked_is_near_the_truth():
    e0 = jm.life_expectancy(men().open_at(80))
    assert not e0.notes[0] and e0.ex[0] == pytest.approx(78.06, abs=0.5)
