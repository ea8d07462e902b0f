"""The years that a backtest lets a model see, for data that reach it other than as its argument."""

from contextvars import ContextVar

# Inclusive (first, last) of the starting years of periods; None outside a backtest.
KNOWN_YEARS: ContextVar[tuple[int, int] | None] = ContextVar("known_years", default=None)
