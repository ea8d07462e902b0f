"""New death counts around a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxmort.core.results.goodness_of_fit import fitted_rates, unit_deviance
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.streams import generator


class Resampler:
    """Draws replicates of one series. Only the deaths in cells that have weight change."""

    def __init__(self, fit: SeriesFit, kind: str, seed: int) -> None:
        series, rate = fit.series, fitted_rates(fit)
        self.cells = series.counts.exposure > 0
        assert series.deaths is not None and series.exposure is not None
        if rate is None and kind == "residual":
            raise DataError(
                'this model has no fitted deaths, so it has no residuals; use kind="poisson"'
            )
        rate = series.rate if rate is None else rate
        self.cells &= ~np.isnan(rate)
        self.series, self.seed = series, seed
        deaths, exposure = series.deaths[self.cells], series.exposure[self.cells]
        self.mean = exposure * rate[self.cells]
        self.residuals = None
        if kind == "residual":
            deviance = unit_deviance(deaths, exposure, rate[self.cells], "log")
            self.residuals = np.sign(deaths - self.mean) * np.sqrt(deviance)

    def expected(self) -> np.ndarray:
        """The mean of the draws, as (age, year)."""
        deaths = np.array(self.series.deaths)
        deaths[self.cells] = self.mean
        return deaths

    def draw(self, replicate: int) -> Series:
        """The same replicate for the same seed and series, whatever the batch."""
        rng = generator(self.seed, "bootstrap", self.series.name, replicate)
        deaths = np.array(self.series.deaths)
        if self.residuals is None:
            deaths[self.cells] = rng.poisson(self.mean)
        else:
            deaths[self.cells] = deaths_at(rng.choice(self.residuals, len(self.mean)), self.mean)
        return replace(self.series, deaths=deaths)


class PoolResampler:
    """Draws replicates of a pooled reference, which hold those of its members' deaths."""

    def __init__(self, pool: SeriesFit, members: Sequence[Resampler], kind: str, seed: int) -> None:
        self.others = Resampler(pool, kind, seed)
        series = pool.series
        assert series.exposure is not None
        self.members = [member for member in members if member.series.key in pool.members]
        exposure = self._summed(
            [(member.series, member.series.exposure) for member in self.members]
        )
        expected = self._summed([(member.series, member.expected()) for member in self.members])
        cells, fitted = self.others.cells, self.others.mean
        self.others.mean = fitted * np.maximum(1 - exposure[cells] / series.exposure[cells], 1e-12)
        # The members' own fits do not quite add up to the pool's, about which its draws must lie.
        self.scale = np.ones(cells.shape)
        self.scale[cells] = fitted / (self.others.mean + expected[cells])

    def draw(self, replicate: int, drawn: Mapping[Key, Series]) -> Series:
        """The members' `drawn` deaths, and a draw for the rest of the pool."""
        rest = self.others.draw(replicate)
        members = [drawn[member.series.key] for member in self.members]
        of_members = self._summed([(member, member.deaths) for member in members])
        return replace(rest, deaths=self.scale * (rest.deaths + of_members))

    def _summed(self, grids: Sequence[tuple[Series, np.ndarray | None]]) -> np.ndarray:
        """Members' grids on the pool's cells, as they were weighed when it was summed."""
        pool = self.others.series
        total = np.zeros(pool.rate.shape)
        for series, grid in grids:
            assert grid is not None
            _, rows, member_rows = np.intersect1d(
                pool.ages.lower, series.ages.lower, return_indices=True
            )
            _, columns, member_columns = np.intersect1d(
                pool.years.first, series.years.first, return_indices=True
            )
            weighted = np.nan_to_num(grid) * series.rate_weight
            total[np.ix_(rows, columns)] += weighted[np.ix_(member_rows, member_columns)]
        weight = 1.0 if pool.weight is None else np.maximum(pool.weight, 1e-300)
        return np.where(self.others.cells, total / weight, 0)


def deaths_at(residual: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The deaths that have this deviance residual (Koissi, Shapiro and Hognas 2006).

    Solves u log u - u + 1 = r^2 / (2 mean) for u = deaths / mean; 0 where r is below that of 0.
    """
    scaled = residual / np.sqrt(mean)
    half = scaled**2 / 2
    ratio = np.maximum(1 + scaled + scaled**2 / 6, 1e-4)
    solvable = (np.abs(scaled) > 1e-3) & ((scaled > 0) | (half < 1))
    u, half = ratio[solvable], half[solvable]
    for _ in range(40):
        log = np.log(u)
        step = (u * log - u + 1 - half) / log
        u = np.maximum(u - step, u / 10)
        if not np.abs(step).max(initial=0) > 1e-7:
            break
    ratio[solvable] = u
    return np.where(scaled > -np.sqrt(2), mean * ratio, 0)
