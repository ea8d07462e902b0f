"""Which series each life belongs to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.series import SEXES
from jaxmort.data.tidy_tables import Key
from jaxmort.reading.cells import cell_text
from jaxmort.reading.people.members import People
from jaxmort.tables.bases.table_set import serving


def sex_numbers(people: People, column: str) -> np.ndarray:
    """Each row's position in SEXES; -1 where there is none."""
    if column not in people.frame:
        return np.full(len(people.frame), -1)
    return pd.Categorical(people.frame[column], SEXES).codes.astype(int)


def series_numbers(people: People, sexes: np.ndarray, keys: Sequence[Key]) -> np.ndarray:
    """Each row's position in `keys`, by its population and these sexes; -1 where it has no sex."""
    codes, names = np.zeros(len(sexes), int), [""]
    if "population" in people.frame:
        codes, names = pd.factorize(people.frame["population"], use_na_sentinel=False)
    kinds = np.where(sexes < 0, -1, codes * len(SEXES) + sexes)
    numbers = np.full(len(names) * len(SEXES) + 1, -1)
    for kind in pd.unique(kinds[kinds >= 0]):
        name, sex = divmod(kind, len(SEXES))
        try:
            numbers[kind] = keys.index(serving(keys, cell_text(names[name]) or None, SEXES[sex]))
        except DataError as error:
            people.refuse(kinds == kind, str(error))
    return numbers[kinds]
