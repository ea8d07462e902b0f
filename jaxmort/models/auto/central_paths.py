"""Each series' central forecast, and what keeps those of a population's sexes in order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.kernels.fitting.pooled_trend import Outlook
from jaxmort.kernels.fitting.recent_trend import Past
from jaxmort.models.auto.inputs import Prepared

# Men's log rates come no nearer to women's than about the first, unless the pool's women have
# higher ones at that age by more than the second.
_LEAST_SEX_GAP, _CLEAR_SEX_GAP = 0.02, 0.1


class CentralPath(NamedTuple):
    """`ahead` is log rates as (age, years from the origin); `reasons` explain their changes.

    `sex_excess` is how far the pool's rates for this sex lie above those for both.
    """

    prepared: Prepared
    surface: np.ndarray
    ahead: np.ndarray
    reasons: dict[str, np.ndarray]
    sex_excess: np.ndarray

    @classmethod
    def of(
        cls, prepared: Prepared, past: Past, outlook: Outlook, sex_excess: np.ndarray
    ) -> "CentralPath":
        """The kernels' output without its padding."""
        n_ages, n_years = prepared.weight.shape
        reasons = outlook.reasons._asdict()
        return cls(
            prepared,
            surface=np.asarray(past.surface[:n_ages, :n_years]),
            ahead=np.asarray(outlook.ahead[:n_ages]),
            reasons={name: np.asarray(change[:n_ages]) for name, change in reasons.items()},
            sex_excess=sex_excess,
        )

    def with_youngest(self, log_rates: np.ndarray) -> "CentralPath":
        """With other forecasts for its first age groups."""
        return self._replace(ahead=np.vstack([log_rates, self.ahead[len(log_rates) :]]))


def keep_sexes_apart(paths: Sequence[CentralPath]) -> list[CentralPath]:
    """Where men die faster in the pool, a population's men may close on its women, but not pass.

    Its total stays between the two.
    """
    by_key = {path.prepared.series.key: path for path in paths}
    for population in {path.prepared.series.population for path in paths}:
        women, men, total = (by_key.get((population, sex)) for sex in ("female", "male", "total"))
        if women is None or men is None or not (n_ages := _shared_ages(women, men)):
            continue
        hers, his = women.ahead[:n_ages], men.ahead[:n_ages]
        excess = men.sex_excess[:n_ages] - women.sex_excess[:n_ages]
        usual = np.clip(2 + excess / _CLEAR_SEX_GAP, 0, 1) * (excess.mean() > 0)
        # Among the oldest, the pool's gap is lost in noise.
        oldest = women.prepared.series.ages.lower[:n_ages] >= 80
        usual[oldest] = np.maximum.accumulate(usual[oldest])
        # A soft floor, which leaves a wide gap as it is.
        shortfall = usual[:, None] * _LEAST_SEX_GAP * _soft_plus(1 - (his - hers) / _LEAST_SEX_GAP)
        hers, his = hers - shortfall / 2, his + shortfall / 2
        by_key[population, "female"] = women.with_youngest(hers)
        by_key[population, "male"] = men.with_youngest(his)
        if total is not None and _shared_ages(total, men) >= n_ages:
            between = np.clip(total.ahead[:n_ages], np.minimum(hers, his), np.maximum(hers, his))
            by_key[population, "total"] = total.with_youngest(between)
    return [by_key[path.prepared.series.key] for path in paths]


def _shared_ages(one: CentralPath, other: CentralPath) -> int:
    """How many age groups two paths have, if they start together and only one's run on; else 0."""
    ours, theirs = (path.prepared.series.ages.bounds for path in (one, other))
    count = min(len(ours), len(theirs))
    alike = one.prepared.origin == other.prepared.origin and ours[:count] == theirs[:count]
    return count if alike else 0


def _soft_plus(x: np.ndarray) -> np.ndarray:
    """max(x, 0), with the corner rounded between -2 and 2."""
    return np.maximum(x, np.clip(x + 2, 0, 4) ** 2 / 8)
