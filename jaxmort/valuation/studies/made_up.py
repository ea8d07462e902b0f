"""Made-up records of a fund's pensioners, to try a study of experience on."""

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.reading.deaths import example

FIRST_DAY, LAST_DAY = "2008-01-01", "2012-12-31"
_YEARS, _DAYS_IN_A_YEAR = range(2008, 2013), 365.25
_USUAL_FACTOR, _USUAL_AMOUNT, _FOR_EACH_DOUBLING = 0.9, 12_000, 0.8


def example_records(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Made-up pensioners, followed from 2008 to 2012.

    One with a pension of 12,000 dies at 90% of the Danish rates, and each doubling of the pension
    multiplies that by 0.8.

    Args:
        size: How many lives.
        seed: The seed of the random draws.

    Returns:
        A DataFrame for `experience` and `fit_experience`.

    Examples:
        >>> list(jm.example_records(5))
        ['id', 'sex', 'birth_date', 'entry_date', 'death_date', 'amount']
    """
    size = checks.whole("size", size, 1, 10_000_000)
    rng = np.random.default_rng(checks.seed(seed))
    age, is_male = 60 + 36 * rng.beta(1.2, 2.2, size), rng.random(size) < 0.55
    amount = np.round(rng.lognormal(9.4, 0.6, size), -1)
    factor = _USUAL_FACTOR * _FOR_EACH_DOUBLING ** np.log2(amount / _USUAL_AMOUNT)
    rates = np.array([series.rate for series in example().select(years=(_YEARS[0], _YEARS[-1]))])
    death = np.full(size, np.inf)
    for time in np.arange(12 * len(_YEARS))[::-1] / 12:
        ages = np.minimum(age + time + 1 / 24, rates.shape[1] - 1).astype(int)
        wait = rng.exponential(size=size) / (factor * rates[1 * is_male, ages, int(time)])
        death = np.where(wait < 1 / 12, time + wait, death)

    def day(years: np.ndarray) -> np.ndarray:
        return np.datetime64(FIRST_DAY) + np.floor(years * _DAYS_IN_A_YEAR).astype("timedelta64[D]")

    died = np.isfinite(death)
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "sex": np.where(is_male, "male", "female"),
            "birth_date": day(-age),
            "entry_date": day(np.zeros(size)),
            "death_date": np.where(died, day(np.where(died, death, 0)), np.datetime64("NaT", "D")),
            "amount": amount,
        }
    )
