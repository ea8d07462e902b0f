"""Every model by name. The command line, the bootstrap and saved files find models here.

A model's module is imported on first use, so that listing the names costs nothing.
"""

import importlib
from types import ModuleType

from jaxmort.data.errors import DataError

# One function fits all of these, and takes the name as its `model`.
COHORT_MODELS = ("cbd", "apc", "rh", "m6", "m7", "m8", "plat")

# Each name, and the module under jaxmort.models that defines its MODEL.
MODELS = {
    "auto": "auto.model",
    "lee-carter": "lee_carter",
    "bms": "bms.model",
    "saint": "saint.model",
    "li-lee": "li_lee.model",
    "functional": "functional.model",
    "product-ratio": "functional.product_ratio",
    "apci": "apci",
    **dict.fromkeys(COHORT_MODELS, "cohort.model"),
}
# Results that are not forecast, or that take their declaration or members from the user.
_OTHERS = {
    "age-period-cohort": "cohort.model",
    "ensemble": "mixture",
    "li-vaupel": "li_vaupel",
    "decline-rotation": "decline_rotation",
    "linearity": "linearity",
}


# Curves through the observed rates, each with its module under jaxmort.graduation.
GRADUATIONS = {"smooth": "smoothing", "law": "laws", "topals": "standards"}


def module_of(name: str) -> ModuleType:
    """The module of the model that a fit names."""
    if name in GRADUATIONS:
        return importlib.import_module(f"jaxmort.graduation.{GRADUATIONS[name]}")
    modules = MODELS | _OTHERS
    if name not in modules:
        raise DataError(f"This version of jaxmort has no model {name!r}. Upgrade it.")
    return importlib.import_module(f"jaxmort.models.{modules[name]}")
