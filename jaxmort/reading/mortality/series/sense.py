"""Check that series could be those of human beings, whatever their source."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxmort.data.errors import by_cause, warn
from jaxmort.data.series import Series

# Past this age true rates can be very high, and few are exposed.
_TAIL_AGE = 90
# The bounds lie well outside the HMD, whose years run from an e0 of 7 (war, famine) to one of 88.
_SHORTEST_IN_A_YEAR, _SHORTEST_OVERALL, _OLDEST_MEAN_AGE = 3, 10, 110
_FEWEST_DEATHS = 200
_FAR_YEARS = 25
_ADVICE = "check the units, the decimal marks and which column is which"


def doubts_about(batch: Iterable[Series]) -> list[tuple[str, str]]:
    """(name, doubt) for all that no human population has. Nothing is changed."""
    return [(series.name, doubt) for series in batch for doubt in _doubts(series)]


def check_sense(batch: Sequence[Series]) -> list[str]:
    """Warn of the doubts about these series, and return them as notes."""
    return report_doubts(doubts_about(batch), (series.population for series in batch))


def report_doubts(doubts: Sequence[tuple[str, str]], populations: Iterable[str]) -> list[str]:
    """Warn of these, and of populations that are spelt alike, and return the warnings."""
    notes = [f"{by_cause(doubts)}."] if doubts else []
    spellings: dict[str, dict[str, None]] = {}
    for population in populations:
        spellings.setdefault(" ".join(population.casefold().split()), {})[repr(population)] = None
    notes += [
        f"The populations {' and '.join(alike)} differ only in case, and were kept apart. If they "
        "are one, spell them alike."
        for alike in spellings.values()
        if len(alike) > 1
    ]
    for note in notes:
        warn(note)
    return notes


def _doubts(series: Series) -> Iterator[str]:
    with np.errstate(all="ignore"):
        if doubt := _doubt_of_scale(series) or _doubt_of_level(series):
            yield doubt
    if (year := _lone_year(series)) is not None:
        yield f"the year {year} lies far from all the others; check that it is not mistyped"


def _doubt_of_scale(series: Series) -> str | None:
    rates = series.rate[: max(1, int(series.ages.lower.searchsorted(_TAIL_AGE)))]
    n_high, n_positive = np.count_nonzero(rates > 1.5), np.count_nonzero(rates > 0)
    if series.deaths is not None and n_high > 0.9 * n_positive:
        return "deaths exceed exposures, so the columns look swapped"
    if n_high > 0.1 * n_positive:
        return "rates look per 1,000 or per 100,000; give them per person"
    ends_at_one = (series.rate[-1] == 1).all() and series.rate[:-1].max(initial=0) < 1
    if series.deaths is None and ends_at_one and 60 < series.ages.bounds[-1] < 105:
        return "the last rate is exactly 1, as a q would be; if these are q, name the column qx"
    if n_positive > 1 and np.count_nonzero(rates == 1) > 0.9 * n_positive:
        return "deaths equal exposures, so life expectancy is 1; the same figures were given twice"
    return None


def _doubt_of_level(series: Series) -> str | None:
    """A rough life expectancy, over all years and in each year that has enough deaths to tell."""
    ages = series.ages
    first_age, last_age = ages.bounds[0], ages.bounds[-1]
    if series.kind != "period" or first_age > 70 or last_age - first_age < 20:
        return None
    rates, is_telling = _rates_with_tail(series)
    widths = np.diff(ages.lower[: len(rates)])[:, None]
    hazards = np.nan_to_num(rates[:-1]) * widths
    alive = np.exp(-np.vstack([np.zeros(rates.shape[1]), hazards.cumsum(axis=0)]))
    lived = np.where(hazards > 0, -np.expm1(-hazards) / hazards, 1) * widths
    lifetime = (alive[:-1] * lived).sum(axis=0) + alive[-1] / rates[-1]

    shortest = np.append(_SHORTEST_OVERALL, np.full(len(series.years), _SHORTEST_IN_A_YEAR))
    is_odd = (lifetime < shortest) & (first_age <= 50)
    is_telling &= np.isnan(rates).mean(axis=0) < 0.1
    if last_age >= _TAIL_AGE or (ages.is_open and last_age >= 75):
        is_odd |= (first_age + lifetime > _OLDEST_MEAN_AGE) & np.isfinite(lifetime)
    elif last_age >= 50:
        # Too young for a life expectancy. The lowest national rates are five times this line.
        floor = np.exp(0.1 * ages.middle[: len(rates) - 1] - 13.5) @ widths[:, 0]
        if is_telling[0] and 0 < hazards[:, 0].sum() < floor:
            return f"death rates are far below those of any country; {_ADVICE}"
    odd = np.flatnonzero(is_odd & is_telling)
    if len(odd) == 0:
        return None
    when = "" if odd[0] == 0 else f" in {series.years.starts[odd[0] - 1]}"
    return f"life expectancy at {first_age} is about {lifetime[odd[0]]:,.0f}{when}; {_ADVICE}"


def _rates_with_tail(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Rates with the oldest ages as one, for all years together and then for each; and which of
    those columns have enough people behind them.
    """
    known = ~np.isnan(series.rate)
    exposed = series.exposure if series.given_rate is None else None
    exposure = np.where(known, 1.0 if exposed is None else exposed, 0.0)
    deaths = np.where(known, series.rate, 0.0) * exposure
    tail = min(len(series.ages) - 1, int(series.ages.lower.searchsorted(_TAIL_AGE)))
    deaths, exposure = (
        np.vstack([one[:tail], one[tail:].sum(axis=0)]) for one in (deaths, exposure)
    )
    overall = deaths.sum(axis=1) / exposure.sum(axis=1)
    rates = np.column_stack([overall, deaths / exposure])
    if exposed is None:
        return rates, (rates == 0).mean(axis=0) < 0.2
    expected = np.nan_to_num(overall) @ exposure
    overall_tells = exposure.sum() > 10 * _FEWEST_DEATHS or deaths.sum() > _FEWEST_DEATHS
    return rates, np.append(overall_tells, expected > _FEWEST_DEATHS)


def _lone_year(series: Series) -> int | None:
    """A first or last year with data that is far from the rest, while those lie close together."""
    years = series.years.first[~np.isnan(series.rate).all(axis=0)]
    gaps = np.diff(years)
    if len(gaps) < 2:
        return None
    far = max(_FAR_YEARS, 10 * np.sort(gaps)[(len(gaps) - 1) // 2])
    return int(years[-1]) if gaps[-1] > far else int(years[0]) if gaps[0] > far else None
