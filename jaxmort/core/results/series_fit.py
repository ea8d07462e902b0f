"""One series' part of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxmort.core.shape import Shape
from jaxmort.core.status import Failure, HasStatus
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key

# Numbers, flags and names for the summary, by the name of their column.
Statistics = Mapping[str, float | str]
StoredTable = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Replicates:
    """The bootstrap refits that succeeded: their numbers, shapes, and named parameters.

    Those that were saved in format 1 lack `separate_noise`, and keep the bands that they had.
    """

    numbers: np.ndarray
    shape: Shape | None
    parameters: np.ndarray | None
    separate_noise: bool = False


@dataclass(frozen=True, eq=False)
class SeriesFit(HasStatus):
    """One series' estimates. `stats` joins the summary; `tables` are the model's own columns.

    A table whose name starts with _ holds grids for the model itself, and is not shown.
    A failed series has a `failure`, and no shape. Where the estimates are too poorly determined
    to extrapolate, forecasts and bootstraps use `stand_in`, and the notes say so. A pooled
    reference names the `members`: those of its fit's series whose deaths are part of its own.
    """

    series: Series
    shape: Shape | None = None
    failure: Failure | None = None
    notes: tuple[Note, ...] = ()
    stats: Statistics = field(default_factory=dict)
    tables: Mapping[str, StoredTable] = field(default_factory=dict)
    replicates: Replicates | None = None
    stand_in: "SeriesFit | None" = None
    members: tuple[Key, ...] = ()

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.series.key

    @property
    def fitted_shape(self) -> Shape:
        """The shape, for code that only meets successful fits of stochastic models."""
        assert self.shape is not None, self.status
        return self.shape
