"""Fit any forecasting model by the name that the commands use."""

import inspect
from typing import Any

from jaxmort.core.fitting.model import fitter
from jaxmort.core.results.fit_result import Fit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, suggest


def fit(data: MortalityData, name: str = "auto", **options: Any) -> Fit:
    """Fit any model by its name.

    Args:
        data: Deaths and exposures, for any number of series.
        name: auto, lee-carter, bms, li-lee, saint, functional, product-ratio, apci, cbd, apc, rh,
            m6, m7, m8 or plat.
        **options: Arguments of the model's own function, such as `lee_carter`.

    Returns:
        A `Fit`.

    Examples:
        >>> jm.fit(jm.example(), "lee-carter", exclude_years=1995).model
        'lee-carter'
    """
    if not isinstance(name, str):
        raise DataError(f'name must be a model\'s name, as in jm.fit(data, "auto"), not {name!r}.')
    function = fitter(name)
    known = [arg for arg in inspect.signature(function).parameters if arg not in ("data", "model")]
    for option in options:
        if option not in known:
            raise DataError(f"{name} has no option {option!r}. {suggest(option, known)}")
    return function(data, **options)
