"""All that a forecast assumes, as one object."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Self, TypeAlias

import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError, suggest
from jaxmort.data.limits import MAX_YEAR_SPAN
from jaxmort.data.tidy_tables import Printable
from jaxmort.forecasting.correlation import CORRELATIONS
from jaxmort.forecasting.index_assumptions import IndexAssumptions, Order, check_order
from jaxmort.forecasting.scenarios.long_term import (
    USUAL_CONVERGENCE,
    ByAge,
    as_plain,
    check_long_term,
)
from jaxmort.forecasting.scenarios.steering import Scenario, check_fading

Assumption: TypeAlias = "str | bool | Order | ByAge | None"
_MEANINGS = {
    "jump_off": "Which rates of the last year the forecast starts from",
    "drift_uncertainty": "Whether the bands allow for the error in the drift",
    "lookback": "How many last years the dynamics are estimated from",
    "period_order": "The ARIMA of each index, in place of a random walk",
    "cohort_order": "The ARIMA of a cohort effect",
    "parameter_uncertainty": "Whether trends and autoregressions are drawn too",
    "correlation": "Which series share their shocks",
    "separate_noise": "Whether sampling noise is taken out of the volatility",
    "long_term_rate": "The yearly improvement in the long run",
    "convergence": "The years until the long-term rate is reached",
    "cohort_share": "The share of convergence that runs along cohorts",
    "cohort_convergence": "The years of convergence along cohorts",
    "excess_decay": "The share of an excess that is left after each year",
    "excess_permanent": "The share of an excess that stays for good",
}


@dataclass(frozen=True, repr=False)
class Assumptions(Printable):
    """The assumptions of `forecast`, with the same names, to reuse, print and `save`.

    Pass it as `forecast(fit, assumptions=...)`. A forecast has its own as `assumptions`.

    Examples:
        >>> prudent = jm.Assumptions(long_term_rate=0.02, jump_off="observed")
        >>> jm.forecast(jm.lee_carter(jm.example()), assumptions=prudent).assumptions == prudent
        True
    """

    jump_off: str = "fitted"
    drift_uncertainty: bool = True
    lookback: int | None = None
    period_order: Order | None = None
    cohort_order: Order = (1, 1, 0)
    parameter_uncertainty: bool = False
    correlation: str | None = None
    separate_noise: bool = False
    long_term_rate: "ByAge | None" = None
    convergence: ByAge = USUAL_CONVERGENCE
    cohort_share: float = 0.0
    cohort_convergence: "ByAge | None" = None
    excess_decay: float | None = None
    excess_permanent: float = 0.0

    def __post_init__(self) -> None:
        """Check everything, and keep it as plain numbers and dicts, which compare and save."""
        checks.choice("jump_off", self.jump_off, ("fitted", "observed"))
        checks.choice("correlation", self.correlation, (None, *CORRELATIONS))
        self._scenario(has_cohort_part=self.long_term_rate is not None)
        plain: dict[str, Assumption] = {
            name: checks.flag(name, getattr(self, name))
            for name in ("drift_uncertainty", "parameter_uncertainty", "separate_noise")
        }
        plain["cohort_order"] = check_order("cohort_order", self.cohort_order)
        if self.period_order is not None:
            plain["period_order"] = check_order("period_order", self.period_order)
        if self.lookback is not None:
            plain["lookback"] = checks.whole("lookback", self.lookback, 3, MAX_YEAR_SPAN)
        for name in ("long_term_rate", "convergence", "cohort_convergence"):
            if (given := getattr(self, name)) is not None:
                plain[name] = as_plain(name, given)
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @property
    def changes(self) -> dict[str, Assumption]:
        """Those that differ from the defaults, as arguments of `forecast`."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @property
    def frame(self) -> pd.DataFrame:
        """assumption, value (as text), is_default, meaning"""
        rows = [
            (name, str(getattr(self, name)), name not in self.changes, meaning)
            for name, meaning in _MEANINGS.items()
        ]
        return pd.DataFrame(rows, columns=["assumption", "value", "is_default", "meaning"])

    def replace(self, **changes: Assumption) -> Self:
        """The same, with some assumptions changed.

        Args:
            **changes: The new values, by name.

        Returns:
            New `Assumptions`.

        Examples:
            >>> jm.Assumptions(long_term_rate=0.02).replace(convergence=10).changes
            {'long_term_rate': 0.02, 'convergence': 10}
        """
        for name in changes.keys() - _MEANINGS.keys():
            raise DataError(f"Unknown assumption {name!r}. {suggest(name, _MEANINGS)}")
        return replace(self, **changes)  # type: ignore[arg-type]

    def _for_indexes(self) -> IndexAssumptions:
        return IndexAssumptions._make(getattr(self, name) for name in IndexAssumptions._fields)

    def _scenario(self, has_cohort_part: bool) -> Scenario:
        convergence = self.convergence, self.cohort_share, self.cohort_convergence
        return Scenario(
            check_long_term(self.long_term_rate, *convergence, has_cohort_part),
            check_fading(self.excess_decay, self.excess_permanent),
        )

    def __repr__(self) -> str:
        lines = (
            f"  {name} = {getattr(self, name)!r}" + ("" if name in self.changes else "  (default)")
            for name in _MEANINGS
        )
        return "\n".join([self._title(), *lines])

    def _title(self) -> str:
        return "Assumptions of a forecast"

    def _preview(self) -> pd.DataFrame:
        return self.frame


def combined(base: Assumptions | None, given: Mapping[str, Assumption]) -> Assumptions:
    """`base`, with every argument that is not at its default put in its place."""
    if base is None:
        return Assumptions().replace(**given)
    checks.instance("assumptions", base, Assumptions, "jm.Assumptions(...)")
    usual = Assumptions()

    def is_usual(name: str, value: Assumption) -> bool:
        default = getattr(usual, name)
        return isinstance(value, str | int | float | tuple | None) and value == default

    return base.replace(**{name: one for name, one in given.items() if not is_usual(name, one)})


NAMES = tuple(_MEANINGS)
