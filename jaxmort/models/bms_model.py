"""Booth, Maindonald and Smith (2002): Lee-Carter on the period over which k is most linear."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_YEAR, MAX_YEAR_SPAN
from jaxmort.data.series import Series
from jaxmort.data.tables import Columns
from jaxmort.engine.batching import Batched
from jaxmort.kernels.iteration import Status
from jaxmort.kernels.period_search import lack_of_fit
from jaxmort.models import fitting
from jaxmort.models.catalog import Model
from jaxmort.models.dynamics import Autoregression, RandomWalk
from jaxmort.models.index_adjustment import adjust_index
from jaxmort.models.lee_carter_model import labelled
from jaxmort.models.log_rates import decompose, log_rates, surface, variance_explained, without_gaps
from jaxmort.models.result import OK, Fit, SeriesFit
from jaxmort.models.shape import Factor, numbered

_SEARCH = Batched(lack_of_fit, ("at", "at", "at", "t"), block=1)
Options = Mapping[str, Any]


def booth_maindonald_smith(
    data: MortalityData,
    min_years: int = 20,
    terms: int = 1,
    criterion: str = "chi2",
    *,
    choice: str = "minimum",
    subperiods: int | Iterable[tuple[int, int]] = 3,
    weights: Any = None,
    exclude_years: Iterable[int] | None = None,
    executor: Any = None,
) -> Fit:
    """Choose each series' first year, then fit with k adjusted to the deaths at each age.

    `choice` is the "minimum" of R(S) over periods of `min_years` or more, or the "change-point" of
    RD(S). Tables of its own: `periods`, and `subperiods`, which has b for each of `subperiods`
    (a count of equal parts of the chosen period, or pairs of years within it).
    """
    options = {
        "min_years": checks.whole("min_years", min_years, 3, MAX_YEAR_SPAN),
        "terms": checks.whole("terms", terms, 1, 6),
        "criterion": checks.choice("criterion", criterion, ("chi2", "deviance")),
        "choice": checks.choice("choice", choice, ("minimum", "change-point")),
        "subperiods": [checks.span("subperiods", pair, MAX_YEAR) for pair in subperiods]
        if isinstance(subperiods, Iterable)
        else checks.whole("subperiods", subperiods, 1, 100),
    }
    series = check_data(data).with_weights(weights, exclude_years).series
    chosen = _search(series, options, executor)
    good = [part.series for part in chosen if part.status == OK]
    refits = iter(estimate(good, options, [], executor))
    parts = [part if part.status != OK else _joined(part, next(refits)) for part in chosen]
    return fitting.finish("bms", parts, options)


def _joined(chosen: SeriesFit, fit: SeriesFit) -> SeriesFit:
    stats = {**fit.stats, **chosen.stats}
    return replace(fit, notes=chosen.notes + fit.notes, stats=stats, tables=chosen.tables)


def _search(series: Sequence[Series], options: Options, executor: Any) -> list[SeriesFit]:
    def prepare(at: int) -> tuple[Series, Any]:
        least = max(3, -(-options["min_years"] // series[at].years.step))
        ready = log_rates(fitting.usable(series[at], counts=True, least_years=least))
        return ready[0], ready

    def run(ready: list[tuple[Series, Any]]) -> list[Any]:
        filled = without_gaps([grid for _, grid in ready], executor)
        items = [
            (*one.counts, logs, one.years.times)
            for (one, _), logs in zip(ready, filled, strict=True)
        ]
        return _SEARCH(items, executor, criterion=options["criterion"])

    return fitting.in_batch(series, prepare, run, lambda one, _, out: _choose(one, out, options))


def _choose(series: Series, found: Any, options: Options) -> SeriesFit:
    starts = np.flatnonzero(series.counts[1].any(axis=0))
    years, starts, n = len(starts) - np.arange(len(starts) - 2), starts[:-2], len(series.ages)
    base, total = found.base[starts], found.total[starts]
    allowed = years * series.years.step >= options["min_years"]
    if found.status[starts][allowed].any():
        return fitting.failed(series, Status.NOT_CONVERGED)
    # Over two years both fits are exact, so the last difference is against zero.
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (total / n) / (base / (n - 1))
        marginal = (np.diff(total, append=0) / n) / (np.diff(base, append=0) / (n - 1))
    last = int(allowed.sum()) - 1
    stats, notes = {}, []
    if options["choice"] == "minimum":
        best = int(np.argmin(np.nan_to_num(ratio[allowed], nan=np.inf)))
    else:
        best, stats["change_point_p"] = _change_point(marginal, last)
    if best == last > 0:
        notes.append("the chosen period is the shortest that min_years allows")
    periods = {
        "first_year": series.years.first[starts],
        "R": ratio,
        "RD": marginal,
        "base": base / ((n - 1) * (years - 2)),
        "total": total / (n * (years - 2)),
        "n_years": years,
        "chosen": np.arange(len(starts)) == best,
    }
    return SeriesFit(
        series.window(columns=slice(int(starts[best]), None)),
        notes=tuple(map(fitting.Caution, notes)),
        stats={"R": float(ratio[best]), "at_min_years": best == last, **stats},
        tables={"periods": periods},
    )


def _change_point(marginal: np.ndarray, last: int) -> tuple[int, float]:
    """Pettitt's one-sided rank test for a drop in RD. Without one at 5%, all years are kept."""
    count = len(marginal)
    ranks = np.argsort(np.argsort(marginal)) + 1
    excess = np.append(0, np.cumsum(2 * ranks - count - 1))[: last + 1]
    p_value = float(np.exp(-6 * excess.max() ** 2 / (count**3 + count**2)))
    return (int(excess.argmax()) if p_value < 0.05 else 0), p_value


def estimate(
    series: Sequence[Series], options: Options, _: fitting.Starts, executor: Any = None
) -> list[SeriesFit]:
    """Each term is the SVD of what the adjusted terms before it leave, then adjusted itself."""
    terms = options["terms"]
    later = (Factor((name,), Autoregression()) for name in numbered("k", terms)[1:])
    factors = (Factor(("k",), RandomWalk()), *later)

    def prepare(at: int) -> tuple[Series, Any]:
        ready = log_rates(series[at], terms + 2)
        return ready[0], ready

    def run(ready: list[tuple[Series, Any]]) -> list[Any]:
        used, grids = [one for one, _ in ready], [grid for _, grid in ready]
        first = decompose(grids, 1, executor)
        fits = adjust_index(used, first, "poisson", executor=executor)
        for term in range(1, terms):
            left = [
                g._replace(values=g.values - surface(f)) for g, f in zip(grids, fits, strict=True)
            ]
            fits = [
                fit._replace(b=np.vstack([fit.b, new.b]), k=np.vstack([fit.k, new.k]))
                for fit, new in zip(fits, decompose(left, 1, executor), strict=True)
            ]
            fits = adjust_index(used, fits, "poisson", executor=executor, term=term)
        return list(zip(first, fits, strict=True))

    def label(one: Series, ready: tuple[Series, Any], fits: tuple[Any, Any]) -> SeriesFit:
        if fits[1].status:
            raise DataError("k cannot be adjusted in a year with too few deaths; pool populations")
        stats = {"variance_explained": variance_explained(ready[1], fits[0])}
        return labelled(one, fits[1], ready[1].years, ready[1].notes, stats, factors)

    return fitting.in_batch(series, prepare, run, label)


def _scales(part: SeriesFit) -> np.ndarray:
    """The mean yearly change of the first k, and the mean absolute change of the others."""
    assert part.shape is not None
    shape = part.shape
    changes = np.diff(shape.index[0, shape.observed], axis=0)
    span = np.ptp(shape.years.times[shape.observed]) * shape.years.step
    return np.append(changes[:, 0].sum(), np.abs(changes[:, 1:]).sum(axis=0)) / span


def _rescaled_loadings(_: Fit, part: SeriesFit) -> Columns:
    assert part.shape is not None
    scaled = (part.shape.loadings[0] * _scales(part)).T
    return dict(zip(numbered("B", len(scaled)), scaled, strict=True))


def _rescaled_indexes(_: Fit, part: SeriesFit) -> Columns:
    assert part.shape is not None
    shape, scales = part.shape, _scales(part)
    index, times = shape.index[0, shape.observed], shape.years.times[shape.observed]
    line = index[:, 0].mean() + scales[0] * shape.years.step * (times - times.mean())
    return dict(zip(numbered("K", len(scales)), (index / scales).T, strict=True)) | {
        "k_linear": line
    }


def _subperiods(fit: Fit, part: SeriesFit) -> Columns:
    spans, years = fit.options["subperiods"], part.series.years.first
    if isinstance(spans, int):
        pieces = np.array_split(years, max(1, min(spans, len(years) // 3)))
        spans = [(piece[0], piece[-1]) for piece in pieces]
    windows = [part.series.between(years=span) for span in spans]
    fits = estimate([one for one in windows if one is not None], {"terms": 1}, [])
    if len(fits) < len(spans) or any(one.status != OK for one in fits):
        raise DataError(
            f"{part.series.name}: each subperiod needs three years of data within the chosen "
            f"period, {part.series.years}."
        )
    rows = [
        np.broadcast_arrays(
            *one.shape.years.first[[0, -1]], one.shape.ages.lower, b := one.shape.loadings[0, :, 0],
            b * _scales(one)[0],
        )
        for one in fits if one.shape is not None
    ]  # fmt: skip
    names = ("first_year", "last_year", "age", "b", "B")
    return dict(zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True))


MODEL = Model(
    booth_maindonald_smith,
    fitting.each_alone(estimate),
    tables={"by_age": _rescaled_loadings, "by_year": _rescaled_indexes, "subperiods": _subperiods},
)
