"""Central death rates from the columns of a life table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError, warn
from jaxmort.data.grids import Ages
from jaxmort.life_table_rules import intervals, separation
from jaxmort.reading.mortality.series.blocks import Block

_ROUNDS = 60
_FITTED_SPAN = 20
_USUAL_SLOPE, _STEEPEST_SLOPE = 0.1, 0.15
_YOUNGEST_CLOSURE = 60
_HIGHEST_FITTED = 0.95
_STEP = 0.02
_OLD_AGE, _MOST_WHO_GROW_OLD = 85, 0.8
_CLOSED_BY_CURVE = (
    "the open group's rate is that of Kannisto's curve, fitted to the 20 years of age below it"
)


def gives_rates(group: Mapping[str, object]) -> bool:
    """Whether these columns of a life table are enough."""
    return bool(group.keys() & {"qx", "px", "lx"}) or {"dx", "Lx"} <= group.keys()


def rates_of(group: Mapping[str, Block]) -> Block:
    """Rates from q, p, l, or d with L. The blocks share a grid."""
    source = next(name for name in ("qx", "px", "lx", "dx") if name in group)
    lead, columns = group[source], {name: block.values for name, block in group.items()}
    first = lead.values[0]
    if source == "px" and (first == 1).all() and not (np.diff(lead.values, axis=0) > 0).any():
        # The chance to survive from the first age on is lx.
        source, columns["lx"] = "lx", columns.pop("px")
    with np.errstate(all="ignore"):
        if source == "dx":
            rates = np.where(columns["Lx"] > 0, columns["dx"] / columns["Lx"], np.nan)
            notes = (*lead.notes, "rates were taken as the life table's dx over Lx")
            return replace(lead, quantity="rate", values=rates, notes=notes)
        q = _probabilities(lead, columns)
        ages = _ages(lead, q[-1])
        _check_wide_groups(lead, q, columns)
        rates = _central_rates(q, ages, lead.sex)
        notes = tuple(note for note in lead.notes if "taken as open" not in note)
        notes += (f"rates were derived from the life table's {source}",)
        if not ages.is_single and {"lx", "Lx"} <= columns.keys():
            # Over five years the table's own person-years are better than any rule's.
            tabulated = q * columns["lx"] / columns["Lx"]
            rates = np.where(np.isfinite(tabulated), tabulated, rates)
        if ages.is_open:
            rates[-1], by_curve = _open_rate(q[-1], rates[:-1], ages, columns)
            if by_curve and ages.bounds[-1] < _YOUNGEST_CLOSURE:
                rates[-1] = np.nan
                notes += ("the open group has no rate, since a q of 1 does not give one",)
            elif by_curve:
                notes += (_CLOSED_BY_CURVE,)
    return replace(lead, quantity="rate", ages=ages, values=rates, notes=notes)


def _probabilities(lead: Block, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    if "qx" in columns or "px" in columns:
        return np.minimum(columns["qx"], 1) if "qx" in columns else np.maximum(1 - columns["px"], 0)
    alive = columns["lx"]
    dying = -np.diff(alive, axis=0, append=0)
    if (dying < 0).any():
        age, year = np.argwhere(dying < 0)[0]
        raise DataError(
            f"{lead.source}: the survivors of {lead.population} {lead.sex} rise after age "
            f"{lead.ages.label(age)} in {lead.years.starts[year]}, which lx cannot do. Correct "
            "them, or give qx."
        )
    if "dx" in columns:
        dying[-1] = np.minimum(columns["dx"][-1], alive[-1])
    return dying / alive


def _check_wide_groups(lead: Block, q: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
    """Some tables give one-year q at every fifth age. As five-year q, they are far too low."""
    if lead.ages.is_single:
        return
    by_q = np.nanprod(1 - q[:-1], axis=0)
    by_lx = columns["lx"][-1] / columns["lx"][0] if "lx" in columns else np.nan
    if (np.log(by_lx) < 2 * np.log(by_q) - 0.01).any():
        raise DataError(
            f"{lead.source}: lx falls much faster than q allows, so q is not for whole age groups. "
            "Delete the column of q, and lx is read instead."
        )
    if lead.ages.bounds[-1] >= _OLD_AGE and (by_q > _MOST_WHO_GROW_OLD).any():
        warn(
            f"{lead.source}: q was read as the chance of dying within each age group, which would "
            f"mean that {by_q.max():.0%} live to {lead.ages.bounds[-1]}. If q is yearly, give "
            "every age."
        )


def _ages(lead: Block, last_q: np.ndarray) -> Ages:
    """Unless a label or the user has said, the last group is open if all die in it."""
    ages = lead.ages
    if lead.end_is_stated or np.isnan(last_q).all():
        return ages
    if np.nanmin(last_q) == 1:
        return Ages(ages.bounds, None)
    last_width = ages.bounds[-1] - ages.bounds[-2] if len(ages) > 1 else 1
    return Ages(ages.bounds, ages.end or ages.bounds[-1] + last_width)


def _central_rates(q: np.ndarray, ages: Ages, sex: str) -> np.ndarray:
    """The rates whose life table, by the default rule, has these q. a(x) depends on the rates."""
    # A rule takes the last group as open, so a closed table gets one more.
    groups = intervals(ages.bounds if ages.end is None else (*ages.bounds, ages.end), sex)
    q = q.T if ages.is_open else np.vstack([q, q[-1]]).T
    rates = q / (groups.width * (1 - q / 2))
    for _ in range(_ROUNDS):
        lived = separation(groups, rates, rates[:, groups.below], rates[:, groups.above])
        rates, earlier = q / (groups.width - (groups.width - lived) * q), rates
        if not (np.abs(rates - earlier) > 1e-14).any():
            break
    return np.where(np.isfinite(rates), rates, np.nan).T[: len(ages)]


def _open_rate(
    q: np.ndarray, closed_rates: np.ndarray, ages: Ages, columns: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, bool]:
    """One over the life expectancy there, and whether that had to come from a curve."""
    rate = np.where(q < 1, -np.log1p(-q), np.nan)  # A q under 1 can only be that of one year.
    unknown = np.full(len(q), np.nan)
    last = {name: columns[name][-1] if name in columns else unknown for name in ("lx", "Lx", "ex")}
    for implied in (1 / last["ex"], last["lx"] / last["Lx"]):
        rate = np.where(np.isnan(rate) & np.isfinite(implied) & (implied > 0), implied, rate)
    lacking = np.flatnonzero(np.isnan(rate) & (q == 1))
    for year in lacking:
        rate[year] = _kannisto_rate(closed_rates[:, year], ages)
    return rate, len(lacking) > 0


def _kannisto_rate(closed_rates: np.ndarray, ages: Ages) -> float:
    """One over the life expectancy at the open age, if logit m goes on along its line."""
    before = ages.middle[:-1] - ages.bounds[-1]
    used = (before > -_FITTED_SPAN) & (closed_rates > 0)
    if not used.any():
        return np.nan
    before, rates = before[used], closed_rates[used]
    if rates.max() >= _HIGHEST_FITTED:  # The curve cannot pass 1, so it has nothing to add.
        return float(rates[-1])
    logits = np.log(rates / (1 - rates))
    slope = np.polyfit(before, logits, 1)[0] if len(logits) > 1 else _USUAL_SLOPE
    slope = np.clip(slope, 1e-3, _STEEPEST_SLOPE)
    odds = np.exp(np.mean(logits - slope * before))
    after = np.arange(_STEP / 2, 80, _STEP)
    alive = ((1 + odds) / (1 + odds * np.exp(slope * after))) ** (1 / slope)
    return float(1 / (_STEP * alive.sum()))
