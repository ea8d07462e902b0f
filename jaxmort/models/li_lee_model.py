"""Li and Lee (2005): log m = a_i(x) + B(x) K(t) + b_i(x) k_i(t), with K shared and k_i an AR(1)."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series, sum_series
from jaxmort.engine.tasks import chunks
from jaxmort.models import fitting, lee_carter_model
from jaxmort.models.catalog import Model
from jaxmort.models.dynamics import Autoregression, History, RandomWalk
from jaxmort.models.fitting import Caution, Refusal
from jaxmort.models.index_adjustment import ADJUSTMENTS
from jaxmort.models.log_rates import decompose, log_rates, surface
from jaxmort.models.result import Fit, SeriesFit
from jaxmort.models.shape import Factor, Shape

_LEAST_SHARED_YEARS = 10


def li_lee(
    data: MortalityData,
    *,
    group: str = "all",
    adjust: str = "none",
    weights: Any = None,
    exclude_years: Iterable[int] | None = None,
    executor: Any = None,
) -> Fit:
    """Fit a common factor to each group, on the years that its series share, then each series.

    A group is "all" the series, each "sex" across populations, or each "population" across sexes.
    `adjust` refits K as in `lee_carter`; the paper uses "e0".
    """
    options = {
        "group": checks.choice("group", group, ("all", "sex", "population")),
        "adjust": checks.choice("adjust", adjust, ADJUSTMENTS),
    }
    parts: dict[Any, SeriesFit] = {}
    groups: dict[Any, list[Series]] = {}
    for one in check_data(data).with_weights(weights, exclude_years):
        ready = fitting.attempt(one, log_rates, one)
        if isinstance(ready, SeriesFit):
            parts[one.key] = ready
        else:
            groups.setdefault(_group_key(one, group), []).append(ready[0])
    aligned = {key: own for key, members in groups.items() if (own := _align(members, parts))}
    pools = [_pool(members, *key) for key, members in aligned.items()]
    commons = _common_factors(pools, options, executor)
    jobs = [
        (one, common)
        for members, common in zip(aligned.values(), commons, strict=True)
        for one in members
    ]
    parts |= {part.key: part for part in _own_factors(jobs, executor)}
    good = [common for common in commons if common.shape is not None]
    return fitting.finish("li-lee", [parts[key] for key in sorted(parts)], options, good)


def _group_key(series: Series, group: str) -> tuple[str, str]:
    population = series.population if group == "population" else "all"
    return f"pool of {population}", series.sex if group == "sex" else "total"


def _align(members: list[Series], refused: dict[Any, SeriesFit]) -> list[Series]:
    """Cut a group to its shared years. A series that would leave too few is refused."""

    def refuse(one: Series, why: str) -> None:
        refused[one.key] = SeriesFit(one, status=Refusal(why))

    ages, step = Counter((one.ages, one.years.step) for one in members).most_common(1)[0][0]
    years: dict[Series, set[int]] = {}
    for one in members:
        if (one.ages, one.years.step) == (ages, step):
            years[one] = set(one.years.first[one.rate_weight.any(axis=0)].tolist())
        else:
            refuse(
                one, f"its ages or time step differ from the group's ({ages}); select or group them"
            )
    least = min(_LEAST_SHARED_YEARS, int(np.median([len(own) for own in years.values()])))
    while len(years) > 1 and len(set.intersection(*years.values())) < least:
        holders = Counter(year for own in years.values() for year in own)
        worst = min(years, key=lambda one: sum(holders[year] for year in years[one]))
        refuse(worst, f"it shares under {least} years with its group")
        del years[worst]
    if len(years) < 2:
        for one in years:
            refuse(one, "Li-Lee needs a group of at least two series; use lee_carter for one")
        return []
    shared = sorted(set.intersection(*years.values()))
    ends = [one.years.starts[-1] for one in years]
    aligned = []
    for one, own in years.items():
        cut: Any = one.between(years=(shared[0], min(ends)))
        if not set(cut.years.starts) & own <= set(shared):
            inside = np.isin(cut.years.first, shared)
            cut = replace(cut, weight=inside * cut.rate_weight)
        note = Caution(f"fitted to the years that the group shares, {shared[0]}-{shared[-1]}")
        aligned.append(cut.noted(note) if len(own) > len(shared) else cut)
    return aligned


def _pool(members: list[Series], name: str, sex: str) -> Series:
    """Summed counts, or the geometric mean of rates. A total beside its own sexes is not added."""
    keys = {one.key for one in members}
    members = [
        one
        for one in members
        if one.sex != "total" or not {(one.population, "female"), (one.population, "male")} <= keys
    ]
    first = members[0]
    if all(one.deaths is not None and one.given_rate is None for one in members):
        return sum_series([replace(one, years=first.years) for one in members], name, sex)
    grids = [log_rates(one)[1] for one in members]
    total = sum(grid.weight for grid in grids)
    mean = sum(grid.values * grid.weight for grid in grids) / np.where(total > 0, total, np.nan)
    return Series(name, sex, first.ages, first.years, given_rate=np.exp(mean))


def _common_factors(
    pools: Sequence[Series], options: Mapping[str, Any], executor: Any
) -> list[SeriesFit]:
    settings = {"method": "svd", "terms": 1, "coherent_sexes": False, "adjust_rule": "coale-demeny"}
    return lee_carter_model.estimate(pools, settings | dict(options), [None] * len(pools), executor)


def _own_factors(jobs: Sequence[tuple[Series, SeriesFit]], executor: Any) -> list[SeriesFit]:
    def prepare(at: int) -> tuple[Series, Any]:
        (series, grid), common = log_rates(jobs[at][0]), jobs[at][1]
        if common.shape is None:
            raise DataError(f"the common factor failed: {common.status}")
        shared = common.shape.loadings[0] @ np.nan_to_num(common.shape.index[0]).T
        return series, (grid, grid._replace(values=grid.values - shared), common)

    def run(inputs: list[tuple[Any, ...]]) -> list[Any]:
        fits = decompose([grid for given in inputs for grid in given[:2]], 1, executor)
        return list(zip(fits[::2], fits[1::2], strict=True))

    def label(series: Series, given: tuple[Any, ...], fits: tuple[Any, Any]) -> SeriesFit:
        (grid, rest, common), (alone, own) = given, fits
        if own.status:
            return fitting.failed(series, own.status)
        index = np.column_stack([common.shape.index[0], own.k[0]])
        index[np.isnan(index[:, 0])] = np.nan
        factors = (
            Factor(("K",), RandomWalk(), common.series.name),
            Factor(("k",), Autoregression()),
        )
        loadings = np.column_stack([common.shape.loadings[0], own.b[0]])
        shape = Shape(
            series.ages, series.years, own.a[None], loadings[None], index[None], factors, ("B", "b")
        )

        def squares(values: np.ndarray, centre: bool = False) -> float:
            mean = np.average(values, axis=1, weights=grid.weight)[:, None] if centre else 0
            return float(np.sum(grid.weight * (values - mean) ** 2))

        total = max(squares(grid.values, centre=True), 1e-300)
        ar, omega, _, variance = Autoregression().estimate(
            History(index[None, :, 1:], series.years.times, "")
        )
        stats = {
            "n_params": 3 * len(own.a) + 2 * int(shape.observed.sum()) - 4,
            "explained_common": 1 - squares(rest.values, centre=True) / total,
            "explained_augmented": 1 - squares(rest.values - surface(own)) / total,
            "explained_separate": 1 - squares(grid.values - surface(alone)) / total,
            "explained_ar1": float(1 - omega.item() / max(variance.item(), 1e-300)),
            "ar1": float(ar.item()),
        }
        notes = grid.notes + fitting.gap_note(series, shape.observed)
        return SeriesFit(series, shape, notes=notes, stats=stats)

    return fitting.in_batch([series for series, _ in jobs], prepare, run, label)


def _refit(fit: Fit, samples: Sequence[Sequence[Series]]) -> list[list[SeriesFit]]:
    commons = iter(
        _common_factors([one for s in samples for one in s[len(fit) :]], fit.options, None)
    )
    jobs = []
    for sample in samples:
        by_key = {reference.key: next(commons) for reference in fit.references}
        jobs += [(one, by_key[_group_key(one, fit.options["group"])]) for one in sample[: len(fit)]]
    parts = _own_factors(jobs, None)
    return chunks(parts, len(fit))


MODEL = Model(li_lee, _refit, lambda fit: True)
