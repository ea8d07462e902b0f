"""Forecasts and bases, as a valuation uses them: which table each life follows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxmort.core.fitting.model import model_of
from jaxmort.core.results.fit_result import Fit
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError, listing, suggest
from jaxmort.data.notes import Note, caution
from jaxmort.data.selecting import chosen_keys
from jaxmort.data.series import SEXES
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.correlation import correlate
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecasts import forecast as forecast_of
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reading.people.members import People
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.tables.bases.single_years import table_from
from jaxmort.tables.bases.table_set import serving
from jaxmort.tables.rate_sources import surfaces

Source: TypeAlias = Forecast | Basis
Sources: TypeAlias = Source | Fit | Mapping[str, Source | Fit]
# Partners who name no table follow the one that has this name, if there is one.
PARTNER = "partner"


class Choice(NamedTuple):
    """A series in the source that has this `name`, for lives of this `sex`."""

    name: str
    key: Key
    sex: str


class Mortality:
    """Sources by name. A lone one has the name "", and its populations then serve as names.

    A fit is forecast on the default assumptions.
    """

    def __init__(self, given: Sources) -> None:
        self.has_names = isinstance(given, Mapping)
        named = given if isinstance(given, Mapping) else {"": given}
        self.sources = {
            str(name).strip(): forecast_of(source) if isinstance(source, Fit) else source
            for name, source in named.items()
        }
        if not self.sources:
            raise DataError('mortality is empty. Name a table in it, as {"pensioners": basis}.')
        for source in self.sources.values():
            if not isinstance(source, Forecast | Basis):
                kind = type(source).__name__
                raise DataError(
                    f"Mortality must come from jm.forecast or jm.basis, not be a {kind}. "
                    "From data, write jm.forecast(jm.auto(data))."
                )

    @property
    def given(self) -> Sources:
        """As an argument, with any fits forecast."""
        return self.sources if self.has_names else self.sources[""]

    def select(self, people: People, population: Names, sex: Names) -> People:
        """Those of this sex who follow a table of this population, or of this name."""
        numbers, chosen = self.choices(people, sex_numbers(people, "sex"))
        by_population = [(choice.key[0], choice.sex) for choice in chosen]
        by_name = [(choice.name or choice.key[0], choice.sex) for choice in chosen]
        keys = chosen_keys([*by_population, *by_name], population, sex)
        is_chosen = np.array(
            [bool({*both} & {*keys}) for both in zip(by_population, by_name, strict=True)]
        )
        return people.of_rows(is_chosen[numbers])

    def keys(self, name: str = "") -> list[Key]:
        """Failed series count too, so that no other serves in their place."""
        return [series.key for series in self.sources[name]]

    @property
    def names(self) -> list[str]:
        """What a member's `basis` may say."""
        return list(self.sources if self.has_names else dict(self.keys()))

    def table(self, key: Key, name: str = "") -> AgeYearTable:
        """One series' q. Tables are made only for the series that members need."""
        source, position = self.sources[name], self.keys(name).index(key)
        if isinstance(source, Basis):
            return source.tables[position]
        forecast = source.parts[position]
        try:
            if not forecast.ok:
                raise DataError(forecast.status)
            ((series, make_surface),) = surfaces(replace(source, parts=(forecast,)))
            return table_from(series, make_surface())
        except DataError as error:
            raise DataError(
                f"Members need {forecast.series.name}, which has no table: {error}."
            ) from None

    def choices(
        self, people: People, sexes: np.ndarray, *, of_partners: bool = False
    ) -> tuple[np.ndarray, list[Choice]]:
        """Each row's position among the choices that are returned; -1 where it has no sex."""
        columns = ["population", "basis", *(["partner_basis"] if of_partners else [])]
        coded, kinds = [people.labels(column) for column in columns], sexes
        for labels in (labels for labels in coded if len(labels.texts) > 1):
            kinds = kinds * len(labels.texts) + labels.codes
        numbers = np.full(len(sexes), -1)
        numbers[sexes >= 0], distinct = pd.factorize(kinds[sexes >= 0])
        example = np.zeros(len(distinct) + 1, int)
        example[numbers] = np.arange(len(numbers))
        chosen = []
        for number, row in enumerate(example[:-1]):
            population, name, *for_partner = (labels.texts[labels.codes[row]] for labels in coded)
            if for_partner:
                name = for_partner[0] or (PARTNER if PARTNER in self.names else name)
            try:
                chosen.append(self._choice(name, population, SEXES[sexes[row]]))
            except DataError as error:
                people.refuse(numbers == number, str(error))
        return numbers, chosen

    def _choice(self, name: str, population: str, sex: str) -> Choice:
        names = self.names
        if name and name not in names and (self.has_names or len(names) > 1):
            raise DataError(f"there is no basis {name!r}. {suggest(name, names)}")
        if not self.has_names:
            keys = self.keys()
            population = name if name in names else population
            if not population and len(names) > 1:
                keys = [key for key in keys if key[0] != PARTNER]
            return Choice("", serving(keys, population or None, sex), sex)
        usual = [other for other in names if other != PARTNER]
        if not name and len(usual) != 1:
            raise DataError(f"it names no table. Give one of {listing(names)} in a column basis.")
        keys = self.keys(name or usual[0])
        # A named table of one population serves members of any.
        wanted = population if population and len(dict(keys)) > 1 else None
        return Choice(name or usual[0], serving(keys, wanted, sex), sex)

    def notes(self, people: People, chosen: list[Choice]) -> list[Note]:
        """On the names that only the members have, or only the tables."""
        if self.has_names:
            unused = listing(sorted(self.sources.keys() - {choice.name for choice in chosen}))
            return [caution(f"nobody follows the table {unused}")] if unused else []
        named = {
            text for column in ("basis", "partner_basis") for text in people.labels(column).texts
        }
        if unknown := listing(sorted(named - {"", *self.names})):
            return [caution(f"there is no basis {unknown}, so all follow the one that was given")]
        return []


def sex_numbers(people: People, column: str) -> np.ndarray:
    """Each row's position in SEXES; -1 where there is none."""
    codes, texts, *_ = people.labels(column)
    return np.array([SEXES.index(text) if text else -1 for text in texts])[codes]


def correlated(forecast: Forecast, forecasts: list[SeriesForecast]) -> list[SeriesForecast]:
    """These series of the forecast, sharing their shocks unless the user has said otherwise."""
    is_settled = forecast.correlation or model_of(forecast.fit.model).correlation != "independent"
    return forecasts if is_settled or len(forecasts) == 1 else correlate(forecasts, "all")
