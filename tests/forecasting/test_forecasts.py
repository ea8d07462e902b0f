import numpy as np
import pytest
from scipy import linalg, optimize

import jaxmort as jm
from jaxmort.core.dynamics import Arima, History
from tests.support import ABRIDGED, grid, lenient, remade, women

Z = 1.959963984540054


def from_index(k, years, b=(0.7, 0.5, -0.2)):
    rate = 0.01 * np.exp(np.outer(b, k))
    return jm.lee_carter(jm.from_arrays(rate=rate, ages=[60, 61, 62], years=years), "svd")


WALK = np.random.default_rng(0).normal(-0.03, 0.02, 40).cumsum()


@lenient
@pytest.mark.parametrize("drift_uncertainty", [True, False])
@pytest.mark.parametrize("lookback", [None, 15])
def test_a_random_walks_bands_in_closed_form_where_b_is_negative_too(drift_uncertainty, lookback):
    future = jm.forecast(
        from_index(WALK, range(1980, 2020)),
        10,
        0.95,
        "fitted",
        drift_uncertainty,
        lookback=lookback,
    )
    steps, ahead = np.diff(WALK[-(lookback or 40) :]), np.arange(1, 11)
    sd = steps.std(ddof=1) * np.sqrt(ahead + drift_uncertainty * ahead**2 / len(steps))
    centre = 0.01 * np.exp(-0.2 * (WALK[-1] + steps.mean() * ahead))
    rows = future.rates.query("age == 62")
    np.testing.assert_allclose(
        rows[["rate", "lower", "upper"]].T, centre * np.exp(np.outer([0, -Z, Z], 0.2 * sd))
    )


def test_a_gap_counts_as_the_steps_that_it_spans():
    keep = np.delete(np.arange(40), [10, 11, 12])
    fit = from_index(WALK[keep], 1980 + keep)
    drift, gaps = (WALK[-1] - WALK[0]) / 39, np.diff(keep)
    variance = ((np.diff(WALK[keep]) - drift * gaps) ** 2 / gaps).sum() / 35
    np.testing.assert_allclose(fit.parameters.estimate, [drift, np.sqrt(variance)])


@lenient
def test_five_year_periods_with_short_ends():
    labels = ["1991-1994", "1995-1999", "2000-2004", "2005-2009", "2010-2011"]
    future = jm.forecast(
        from_index(-0.02 * np.array([1993, 1997.5, 2002.5, 2007.5, 2011]) + 40, labels), 12
    )
    rows = future.rates.query("age == 60")
    assert list(rows.year) == [2015, 2020, 2025]
    np.testing.assert_allclose(rows.rate, 0.01 * np.exp(0.7 * (40 - 0.02 * (rows.year + 2.5))))
    with pytest.raises(jm.DataError, match="periods of one length"):
        jm.forecast(future.fit, period_order=(0, 1, 0))


def test_an_observed_zero_does_not_stay_zero():
    (series,) = women()
    deaths = series.deaths.copy()
    deaths[30, -1] = 0
    fit = jm.lee_carter(remade(series, deaths=deaths))
    with pytest.warns(jm.DataWarning, match="fitted rate"):
        observed = grid(jm.forecast(fit, jump_off="observed").rates)
    ratio = observed / grid(jm.forecast(fit).rates)
    np.testing.assert_allclose(ratio[30], 1)
    np.testing.assert_allclose(ratio[60], series.rate[60, -1] / grid(fit.fitted)[60, -1])


@lenient
def test_arima_0_1_0_is_the_random_walk_gaps_and_all():
    fit = jm.lee_carter(women().group_ages(ABRIDGED), exclude_years=[1990, 1991, 2012])
    np.testing.assert_allclose(
        jm.forecast(fit, period_order=(0, 1, 0)).rates.upper,
        jm.forecast(fit).rates.upper,
        rtol=1e-6,
    )


@pytest.mark.parametrize("order", [(1, 1, 0), (1, 0, 1)])
def test_arima_matches_the_dense_gaussian_likelihood(order):
    shocks, (_, d, q) = np.random.default_rng(3).normal(size=61), order
    w = 0.3 + np.convolve(shocks, 0.6 ** np.arange(30))[:61]

    def profile(free):
        psi = np.r_[1, (free[0] + q * free[1]) * free[0] ** np.arange(400)]
        gamma = linalg.toeplitz([psi[h:] @ psi[: len(psi) - h] for h in range(66)])
        inverse = np.linalg.inv(gamma[:61, :61])
        mean = inverse.sum(axis=0) @ w / inverse.sum()
        squares = (w - mean) @ inverse @ (w - mean)
        weights = gamma[61:, :61] @ inverse
        spread = (gamma[61:, 61:] - weights @ gamma[:61, 61:]) * squares / (59 - q)
        return (
            61 * np.log(squares) - np.linalg.slogdet(inverse)[1],
            mean + weights @ (w - mean),
            spread,
        )

    best = optimize.minimize(lambda x: profile(x)[0], [0.5, 0], method="Nelder-Mead", tol=1e-9).x
    _, mean, covariance = profile(best)
    y = np.r_[0, w.cumsum()] if d else w
    process = Arima(order).process(History(y[None, :, None], np.arange(len(y) + 1.0), "", 0, False))
    assert process.path(len(y) + 5)[0, -1, 0] == pytest.approx(
        y[-1] + mean.sum() if d else mean[-1], rel=1e-5
    )
    assert process.covariance(len(y) + 5)[0, -1].item() == pytest.approx(
        covariance.sum() if d else covariance[-1, -1], rel=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be from 1"),
        ({"horizon": 10**9}, "limit"),
        ({"horizon": 2.5}, "whole number"),
        ({"level": 95}, "write 0.95"),
        ({"jump_off": "actual"}, "'fitted'|fitted, observed"),
        ({"period_order": (1, 1)}, r"\(p, d, q\)"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jm.DataError, match=message):
        jm.forecast(jm.lee_carter(women()), **options)
