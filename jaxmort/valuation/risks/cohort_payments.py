"""Sum a fund's streams into the value that is contingent on each of a few model lives.

A model life has a whole age on 1 January of the valuation's year, and so meets one diagonal of its
table. Its times are today, and then each 1 January. A real life lies between two of them. The
weights are such that the value has its exact derivative by every q.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jaxmort.data.rounding import round_up
from jaxmort.engine.tasks import Executor
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.kernels.lives.pensions import Contingent, Cover, Lives, contingent_values
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.paths.fund_paths import UNASSIGNED, Couples, ModelLives, Retirement
from jaxmort.valuation.book import Book
from jaxmort.valuation.cohorts import FundTable
from jaxmort.valuation.fund import Fund

_ROWS_COMPILED, _TIMES_IN_A_YEAR = 16, 3
# Survival under this would overflow single precision, and a weight under this share is rounding.
_FEWEST_ALIVE, _ROUNDING = 1e-30, 1e-6


class Household(NamedTuple):
    """Series that couples link, and the kernels' arguments for them.

    Each series is a forecast's, in its `sources`. Its steps count from `first_steps`.
    """

    sources: list[Forecast]
    forecasts: list[SeriesForecast]
    lives: list[ModelLives]
    first_steps: list[int]
    couples: Couples

    @property
    def n_years(self) -> int:
        """For how many years the rates of any of its lives matter."""
        return max(max(int(lives.n_steps.max()), 1) for lives in self.lives)


def by_source(homes: list[Household]) -> list[tuple[Forecast, list[SeriesForecast]]]:
    """Each forecast that these households follow, with those of its series that they need."""
    needed = {id(forecast) for home in homes for forecast in home.forecasts}
    sources = {id(source): source for home in homes for source in home.sources}
    return [(one, [series for series in one if id(series) in needed]) for one in sources.values()]


class _Series(NamedTuple):
    """The lives on one forecast with about one factor. Its first model life has this age."""

    table: FundTable
    factor: float
    youngest: int


class _Lattice:
    """The model lives: `n_rows` for each series, and then a row for all who have no forecast."""

    def __init__(self, fund: Fund, book: Book) -> None:
        self.cohorts = cohorts = fund.cohorts
        self.year_gone, self.n_times = fund.assumed.date.year_gone, cohorts.n_years + 2
        has_paths = np.array([isinstance(one.source, Forecast) for one in cohorts.tables])
        kinds = np.column_stack([cohorts.table, cohorts.factor_band])
        distinct = np.unique(kinds[has_paths[cohorts.table]], axis=0)
        self.series_of, self.series = np.full(len(kinds), -1), []
        # Its first diagonal is that of its age on 1 January.
        first_age = cohorts.age - ~cohorts.birthday_first
        for number, kind in enumerate(distinct):
            self.series_of[follow := (kinds == kind).all(axis=1)] = number
            table, factor = cohorts.tables[kind[0]], _mean_factor(book, follow)
            self.series.append(_Series(table, factor, int(first_age[follow].min())))
        youngest = np.array([one.youngest for one in self.series])[self.series_of]
        # With as many rows each, the series share their compiled code.
        spans = (first_age - youngest)[self.series_of >= 0]
        self.n_rows = round_up(int(spans.max()) + 2, _ROWS_COMPILED)
        self.spare = len(self.series) * self.n_rows
        self.first_row = self.series_of * self.n_rows + first_age - youngest

    def rows(self, number: int) -> slice:
        """Those of one series."""
        return slice(number * self.n_rows, (number + 1) * self.n_rows)

    def row_of(self, cohort: np.ndarray, older: np.ndarray | int) -> np.ndarray:
        """The younger of the cohort's two model lives, or the older."""
        return np.where(self.series_of[cohort] < 0, self.spare, self.first_row[cohort] + older)

    def neighbours(self, lives: Lives, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows of the two model lives around each life, with their shares of it."""
        cohort = np.broadcast_to(lives.cohort, count)
        older = lives.since_birthday - self.year_gone + ~self.cohorts.birthday_first[cohort]
        return [(self.row_of(cohort, 0), 1 - older), (self.row_of(cohort, 1), older)]

    def position(self, time: Numbers) -> np.ndarray:
        """Where a time from today lies among the model lives' own."""
        return np.minimum(time / (1 - self.year_gone), time + self.year_gone)

    def by_time(self, values: Numbers, within_year: Numbers) -> np.ndarray:
        """Values by (year, stream), shared out as (stream, time, times since the year began)."""
        years = np.arange(len(values))[:, None]
        since = self.position(years + within_year) - years
        shared = np.zeros((_TIMES_IN_A_YEAR, self.n_times, values.shape[1]))
        for later in range(_TIMES_IN_A_YEAR):
            part = values * np.maximum(1 - np.abs(since - later), 0)
            shared[later, later : later + len(values)] = part
        return shared.T

    def summed(
        self, neighbours: list[tuple[np.ndarray, np.ndarray]], values: np.ndarray
    ) -> np.ndarray:
        """Each stream's values, added to the rows of its model lives."""
        return _summed(neighbours, values, self.spare + 1)

    def by_cell(self, by_q: Numbers) -> np.ndarray:
        """A derivative by the cohorts' q, as one by those of the model lives in each step."""
        (ages, steps), cohorts = self.cohorts.cells, self.cohorts
        older = ages - steps - cohorts.age + ~cohorts.birthday_first
        cells = self.row_of(np.arange(len(cohorts.age)), older) * self.n_times + steps
        sums = np.bincount(cells.ravel(), by_q.ravel(), (self.spare + 1) * self.n_times)
        return sums.reshape(-1, self.n_times)[:, :-1]


def _mean_factor(book: Book, of_cohorts: np.ndarray) -> float:
    streams, total, weighted = book.benefits.streams, 0.0, 0.0
    for lives, share in ((streams.member, 1), (streams.partner, streams.if_widowed)):
        weights = book.amount * share * of_cohorts[lives.cohort]
        total, weighted = total + weights.sum(), weighted + (weights * lives.factor).sum()
    return weighted / total if total else 1.0


def _summed(
    neighbours: list[tuple[np.ndarray, np.ndarray]], values: np.ndarray, n_rows: int
) -> np.ndarray:
    rows, shares = (np.concatenate(side) for side in zip(*neighbours, strict=True))
    streams = np.tile(np.arange(len(values)), len(neighbours))
    summing = csr_array((shares, (rows, streams)), (n_rows, len(values)))
    return (summing @ values.reshape(len(values), -1)).reshape(n_rows, *values.shape[1:])


class _Sums(NamedTuple):
    """For each model life: the derivative by its q, and what each year's value rests on.

    `by_year` is as (life, time, times since the year began). `retired` is each year's value that
    rests on reaching retirement, and `retiring` says at which times that is.
    """

    by_q: np.ndarray
    by_year: np.ndarray
    retired: np.ndarray
    retiring: np.ndarray


def households(fund: Fund, book: Book, executor: Executor | None) -> list[Household]:
    """For the lives of this book that follow a forecast."""
    lattice, count = _Lattice(fund, book), len(book.amount)
    streams, frequency = book.benefits.streams, book.benefits.frequency
    parts = _contingent(fund, book, executor)
    member, partner = (lattice.neighbours(one, count) for one in (streams.member, streams.partner))
    paid_at = streams.phase + (frequency - 1) / (2 * frequency)

    by_year = lattice.summed(member, lattice.by_time(parts.member, paid_at))
    by_year += lattice.summed(partner, lattice.by_time(parts.partner, paid_at))
    if (on_death := parts.covered * (streams.cover == Cover.START_OF_YEAR)).any():
        by_year += lattice.summed(member, lattice.by_time(on_death, np.array(0.0)))
    waits = (streams.cover == Cover.RETIREMENT) & (streams.retirement > 0)
    retired = np.asarray(parts.covered * waits).T
    retires = lattice.position(np.broadcast_to(streams.retirement, count))[:, None]
    retiring = retired.sum(axis=1)[:, None] * np.maximum(
        1 - np.abs(retires - np.arange(lattice.n_times)), 0
    )
    sums = _Sums(
        lattice.by_cell(parts.by_q),
        by_year,
        lattice.summed(member, retired),
        lattice.summed(member, retiring),
    )

    couples: Couples = {}
    for from_retirement, joint in (
        (False, parts.joint),
        (True, -parts.covered_and_partner * waits),
    ):
        if joint.any():
            by_time = lattice.by_time(joint, paid_at).sum(axis=2)
            couples |= _couples(lattice, member, partner, by_time, from_retirement)
    return [_household(lattice, sums, couples, group) for group in _linked(lattice, couples)]


def _contingent(fund: Fund, book: Book, executor: Executor | None) -> Contingent:
    by_q, by_stream = np.zeros(fund.cohorts.q.shape), []
    for count, block in book.run(contingent_values, fund.terms, executor):
        by_q += np.asarray(block.by_q)[..., : len(fund.cohorts.age)]
        by_stream.append(np.array(block[1:])[..., :count])
    return Contingent(by_q, *np.concatenate(by_stream, axis=2))


def _couples(
    lattice: _Lattice,
    member: list[tuple[np.ndarray, np.ndarray]],
    partner: list[tuple[np.ndarray, np.ndarray]],
    by_time: np.ndarray,
    from_retirement: bool,
) -> Couples:
    """The values that rest on two lives, for each pair of series that has any."""
    corners = list(product(member, partner))
    rows = np.array([(one, other) for (one, _), (other, _) in corners])
    rows = rows if from_retirement else np.sort(rows, axis=1)
    pairs, pair_of = np.unique(rows[:, 0] * (lattice.spare + 1) + rows[:, 1], return_inverse=True)
    shares = [one * other for (_, one), (_, other) in corners]
    by_corner = list(zip(pair_of.reshape(len(corners), -1), shares, strict=True))
    sums = _summed(by_corner, by_time, len(pairs))
    series, within = np.divmod(np.array(np.divmod(pairs, lattice.spare + 1)), lattice.n_rows)
    is_real = sums.any(axis=1) & (series < len(lattice.series)).all(axis=0)
    couples: Couples = {}
    for one, other in np.unique(series[:, is_real], axis=1).T.tolist():
        chosen = is_real & (series[0] == one) & (series[1] == other)
        grid = np.zeros((lattice.n_times, lattice.n_rows, lattice.n_rows), np.float32)
        grid[:, within[0, chosen], within[1, chosen]] = sums[chosen].T
        couples[one, other, from_retirement] = grid
    return couples


def _linked(lattice: _Lattice, couples: Couples) -> list[tuple[int, ...]]:
    linked = [{position} for position in range(len(lattice.series))]
    for one, other, _ in couples:
        together = linked[one] | linked[other]
        linked = [together if group & together else group for group in linked]
    return sorted({tuple(sorted(group)) for group in linked})


def _household(
    lattice: _Lattice, sums: _Sums, couples: Couples, group: tuple[int, ...]
) -> Household:
    home = Household([], [], [], [], {})
    for number in group:
        series = lattice.series[number]
        source = series.table.source
        assert isinstance(source, Forecast)
        forecast = next(one for one in source if one.key == series.table.table.key)
        home.sources.append(source)
        home.forecasts.append(forecast)
        home.first_steps.append(
            int(forecast.timeline.position(np.array(lattice.cohorts.date.year)))
        )
        of_series = _Sums(*(grid[lattice.rows(number)] for grid in sums))
        home.lives.append(_model_lives(lattice, series, forecast, of_series))
    for (one, other, from_retirement), grid in couples.items():
        if one in group:
            home.couples[group.index(one), group.index(other), from_retirement] = grid
    return home


def _model_lives(
    lattice: _Lattice, series: _Series, forecast: SeriesForecast, sums: _Sums
) -> ModelLives:
    future, table, steps = forecast.best_estimate, series.table, np.arange(lattice.n_times - 1)
    ages = series.youngest + np.arange(lattice.n_rows)[:, None] + steps
    years = np.broadcast_to(lattice.cohorts.date.year + steps, ages.shape)
    unscaled, factor = table.q(ages, years, 1), table.factor * series.factor
    # A model life passes over a q of 1, since real lives beside it may still be paid.
    unscaled = np.where(unscaled * max(factor, table.factor, 1) < 1, unscaled, 0)
    exposed = np.where(steps == 0, 1 - lattice.year_gone, 1)
    surviving = 1 - exposed * factor * unscaled
    by_log_survival = -sums.by_q * (unscaled > 0) * surviving / (exposed * series.factor)
    in_all = -np.diff(by_log_survival, axis=1, append=0)

    by_year = sums.by_year[:, 1:]
    weights = np.dstack([by_year, in_all - by_year.sum(axis=2)])
    alive = np.cumprod(surviving, axis=1)
    weights *= (alive > _FEWEST_ALIVE)[..., None]
    sizes = np.abs(weights).sum(axis=(0, 1))
    # Whole ages with yearly payments need just one of these columns.
    columns = np.flatnonzero(sizes >= _ROUNDING * sizes.max())
    if len(columns) > 1 or columns[0] == _TIMES_IN_A_YEAR:
        columns = np.array([0, 1, 2, 3] if lattice.year_gone else [0, 1, 3])
    retirement = None
    if sums.retired.any():
        at_times = sums.retiring / np.maximum(sums.retiring.sum(axis=1, keepdims=True), 1e-300)
        retirement = Retirement(at_times, sums.retired)

    # The ratio makes the model's own central rates give exactly the table's q.
    inside = np.clip(ages, table.table.ages[0], table.table.ages[-1])
    group = future.ages.lower.searchsorted(inside, "right") - 1
    positions, constant_force = (
        forecast.timeline.position(years[0]),
        future.shape.rule == "constant",
    )
    mx = -np.log1p(-unscaled) if constant_force else unscaled / (1 - unscaled / 2)
    return ModelLives(
        group,
        step=positions - positions[0],
        ratio=mx / np.maximum(future.rates(positions[-1] + 1)[group, positions], 1e-300),
        factor=factor,
        exposed=exposed,
        per_survivor=(alive > _FEWEST_ALIVE) / np.maximum(alive, _FEWEST_ALIVE),
        weights=weights[..., columns],
        n_steps=(weights.any(axis=2) * (steps + 1)).max(axis=1),
        retirement=retirement,
        lags=tuple(UNASSIGNED if at == _TIMES_IN_A_YEAR else int(at) for at in columns),
        constant_force=constant_force,
        is_tame=forecast.verdict.doubt is None,
    )
