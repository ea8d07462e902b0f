"""Every model by name. The command line, the bootstrap and saved files find models here."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from jaxmort.data.errors import DataError, suggest

# name: (module, arguments that the name fixes). Each module defines MODEL.
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "lee-carter": ("lee_carter_model", {}),
    "bms": ("bms_model", {}),
    "saint": ("saint_model", {}),
    "li-lee": ("li_lee_model", {}),
    "cbd": ("cohort_model", {"model": "cbd"}),
    "apc": ("cohort_model", {"model": "apc"}),
    "rh": ("cohort_model", {"model": "rh"}),
    "m6": ("cohort_model", {"model": "m6"}),
    "m7": ("cohort_model", {"model": "m7"}),
    "m8": ("cohort_model", {"model": "m8"}),
    "plat": ("cohort_model", {"model": "plat"}),
}
# Results that are not forecast, or that take their declaration from the user.
_OTHERS = {
    "age-period-cohort": "cohort_model",
    "li-vaupel": "li_vaupel_model",
    "decline-rotation": "rotation_model",
    "linearity": "linearity_model",
}


@dataclass(frozen=True)
class Model:
    """What the shared code needs of a model.

    `refit(fit, samples)` fits each sample, a list of series that lines up with the fit's parts and
    then its references. `coupled` says that a fit's series must be refitted together. `tables`
    derives the model's own tables from (fit, part) on first access; the command line leaves the
    `bulky` ones unwritten.
    """

    fit: Callable[..., Any]
    refit: Callable[[Any, Sequence[Sequence[Any]]], list[list[Any]]] | None = None
    coupled: Callable[[Any], bool] = lambda fit: False
    tables: Mapping[str, Callable[[Any, Any], Any]] = field(default_factory=dict)
    bulky: tuple[str, ...] = ()


def model_of(name: str) -> Model:
    """The model that a fit names."""
    modules = {key: entry[0] for key, entry in MODELS.items()} | _OTHERS
    if name not in modules:
        raise DataError(f"This version of jaxmort has no model {name!r}. Upgrade it.")
    return importlib.import_module(f"jaxmort.models.{modules[name]}").MODEL


def fitter(name: str) -> Callable[..., Any]:
    """The function that fits a forecasting model."""
    if name not in MODELS:
        raise DataError(f"Unknown model {name!r}. {suggest(name, MODELS)}")
    return partial(model_of(name).fit, **MODELS[name][1])
