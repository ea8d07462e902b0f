"""Let a command take a dataclass of options, which Typer cannot do by itself."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show each dataclass parameter of a command to Typer as the options that are its fields."""
    groups: dict[str, type] = {}
    options: list[Parameter] = []
    for name, parameter in signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            options.extend(signature(parameter.annotation).parameters.values())
        else:
            options.append(parameter)
    options = [option.replace(kind=Parameter.KEYWORD_ONLY) for option in options]

    @wraps(command)
    def flat_command(**values: Any) -> None:
        for name, group in groups.items():
            members = {field.name: values.pop(field.name) for field in fields(group)}
            values[name] = group(**members)
        command(**values)

    # Typer learns a command's options from these two attributes.
    vars(flat_command)["__signature__"] = Signature(options)
    flat_command.__annotations__ = {option.name: option.annotation for option in options}
    return flat_command
