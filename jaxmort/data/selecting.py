"""`select` for results that are made of tables."""

from typing import NamedTuple

import pandas as pd

from jaxmort.data.dataset import Names, pick
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key


class _Named(NamedTuple):
    key: Key


def chosen_keys(keys: pd.DataFrame | list[Key], population: Names, sex: Names) -> list[Key]:
    """Those of a table's series, or of these, that are named. An unknown name is an error."""
    if isinstance(keys, pd.DataFrame):
        keys = list(keys[KEY_COLUMNS].drop_duplicates().itertuples(index=False, name=None))
    return [one.key for one in pick(map(_Named, keys), population, sex)]
