"""A model's options: typed while it is fitted, and a plain mapping in the `Fit` and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

# Each model's own class gives these values their types.
OptionRecord = Mapping[str, Any]


@dataclass(frozen=True)
class Options:
    """The base of each model's options. A model without any uses it as it is."""

    def record(self) -> OptionRecord:
        """The options as `Fit.options` shows them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_record(cls, record: OptionRecord) -> Self:
        """The options of a fit. One that an older file lacks takes the field's default."""
        names = [field.name for field in fields(cls) if field.name in record]
        return cls(**{name: record[name] for name in names})
