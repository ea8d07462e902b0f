"""A forecast or a basis, as a valuation uses it."""

from dataclasses import dataclass, replace
from typing import TypeAlias

from jaxmort.core.fitting.model import model_of
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import Key
from jaxmort.forecasting.correlation import correlate
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.tables.bases.single_years import table_from
from jaxmort.tables.rate_sources import surfaces

Source: TypeAlias = Forecast | Basis


@dataclass(frozen=True)
class Mortality:
    """Tables are made only for the series that members need."""

    source: Source

    def __post_init__(self) -> None:
        if not isinstance(self.source, Forecast | Basis):
            kind = type(self.source).__name__
            raise DataError(f"Mortality must come from jm.forecast or jm.basis, not be a {kind}.")

    @property
    def keys(self) -> list[Key]:
        """Failed series count too, so that no other serves in their place."""
        return [forecast.key for forecast in self.source]

    def table(self, key: Key) -> AgeYearTable:
        """One series' q."""
        if isinstance(self.source, Basis):
            return self.source.tables[self.keys.index(key)]
        forecast = self.source.parts[self.keys.index(key)]
        try:
            if not forecast.ok:
                raise DataError(forecast.status)
            ((series, make_surface),) = surfaces(replace(self.source, parts=(forecast,)))
            return table_from(series, make_surface())
        except DataError as error:
            raise DataError(
                f"Members need {forecast.series.name}, which has no table: {error}."
            ) from None


def correlated(forecast: Forecast, forecasts: list[SeriesForecast]) -> list[SeriesForecast]:
    """These series of the forecast, sharing their shocks unless the user has said otherwise."""
    is_settled = forecast.correlation or model_of(forecast.fit.model).correlation != "independent"
    return forecasts if is_settled or len(forecasts) == 1 else correlate(forecasts, "all")
