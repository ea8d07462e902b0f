"""What each command computes, through the public API."""

from collections.abc import Callable

from jaxmort.cli.commands import (
    backtest,
    compare,
    forecast,
    life_table,
    linearity,
    old_age,
    project,
    value,
)
from jaxmort.cli.outcome import Outcome

# Each takes the Session, the data, and by keyword the options that `app` declares for it.
COMMANDS: dict[str, Callable[..., Outcome]] = {
    "forecast": forecast.compute,
    "compare": compare.compute,
    "value": value.compute,
    "life-table": life_table.compute,
    "backtest": backtest.compute,
    "old-age": old_age.compute,
    "linearity": linearity.compute,
    "project": project.compute,
}
