"""Parameter uncertainty for any model that is fitted to counts."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import model_of
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.results.series_fit import Replicates, SeriesFit
from jaxmort.core.shape import Shape, stack
from jaxmort.core.status import SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_KEPT_VALUES, MAX_REPLICATES
from jaxmort.data.notes import caution
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, chunks, run_tasks
from jaxmort.validation.kernel_bootstrap import DEVICE_CELLS, has_ample_deaths, refit_in_kernel
from jaxmort.validation.resampling import PoolResampler, Resampler

_UNIT_CELLS, _UNIT_REPLICATES = 2_000_000, 32
_NOT_CONVERGED = "did not converge"


class _Unit(NamedTuple):
    """Series that are refitted together, and the numbers of their replicates."""

    fit: Fit
    numbers: list[int]


class _Refit(NamedTuple):
    """What is kept of one replicate of one series. `problem` is why it cannot be used."""

    number: int
    problem: str | None
    shape: Shape | None
    parameters: np.ndarray | None


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    kind: str = "poisson",
    seed: int = 0,
    *,
    executor: Executor | None = None,
) -> Fit:
    """Refit to resampled deaths, to measure the uncertainty of the parameters.

    Args:
        fit: A fit to deaths and exposures.
        replicates: How many refits.
        kind: "poisson" draws deaths around the fit, and "residual" resamples its deviance
            residuals.
        seed: The seed of the random draws.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        The same fit, with the tables `draws` and `intervals`. Its forecasts and simulations carry
        the parameter uncertainty. Failed refits are counted in n_failed, and unused.

    Examples:
        >>> fit = jm.bootstrap(jm.lee_carter(jm.example()), replicates=20)
        >>> fit.summary.n_failed.tolist()
        [0, 0]
    """
    fit = check_fit(fit)
    replicates = checks.whole("replicates", replicates, 2, MAX_REPLICATES)
    kind, seed = checks.choice("kind", kind, ("poisson", "residual")), checks.seed(seed)
    if (model := model_of(fit.model)).refit is None:
        descriptive = f"A {fit.model} result is descriptive, and has no bootstrap."
        raise DataError(model.no_bootstrap or descriptive)
    sizes = (len(fitted.series.ages) + len(fitted.series.years) for fitted in fit)
    if 3 * sum(sizes) * replicates > MAX_KEPT_VALUES:
        raise DataError(
            f"The bootstrap would keep more than the limit of {MAX_KEPT_VALUES:,} parameter "
            "values: use fewer replicates."
        )
    fits = {fitted.key: _resampleable(fitted, kind) for fitted in fit}
    waiting = [fitted for fitted in fits.values() if fitted.ok]
    if kind == "poisson" and model.is_plain_poisson(fit):
        direct = [fitted for fitted in waiting if has_ample_deaths(fitted)]
        for fitted, shape, converged in refit_in_kernel(direct, replicates, seed, executor):
            problems = [_NOT_CONVERGED] * int((~converged).sum())
            kept = Replicates(np.flatnonzero(converged), shape.members(converged), None, True)
            fits[fitted.key] = _with_replicates(fitted, kept, problems)
        waiting = [fitted for fitted in waiting if fitted not in direct]
    units = _units(fit, waiting, replicates)
    results = run_tasks(partial(_refit, kind, seed), units, executor, "Bootstrapping")
    refits: dict[Key, list[_Refit]] = {}
    for unit, by_series in zip(units, results, strict=True):
        for fitted, new_refits in zip(unit.fit, by_series, strict=True):
            refits.setdefault(fitted.key, []).extend(new_refits)
            # Stacked at once, a finished series' replicates take far less memory.
            if unit.numbers[-1] == replicates - 1:
                fits[fitted.key] = _gathered(fitted, refits.pop(fitted.key))
    report(
        SeriesReport(after.series.name, after.failure, after.notes[len(before.notes) :])
        for before, after in zip(fit, fits.values(), strict=True)
    )
    options = {**fit.options, "replicates": replicates, "bootstrap": kind, "seed": seed}
    return replace(fit, parts=tuple(fits.values()), options=options)


def _resampleable(fit: SeriesFit, kind: str) -> SeriesFit:
    """The fit to resample; or, if its data allow no resampling, the series as failed."""
    fit = replace(fit.stand_in or fit, replicates=None)
    if not fit.ok:
        return fit
    outcome = each_series.attempt(fit.series, Resampler, fit, kind, 0)
    return outcome if isinstance(outcome, SeriesFit) else fit


def _units(fit: Fit, fits: list[SeriesFit], replicates: int) -> list[_Unit]:
    together = fits and model_of(fit.model).coupled(fit)
    units = []
    for group in [fits] if together else [[fitted] for fitted in fits]:
        cells = sum(fitted.series.rate.size for fitted in (*group, *fit.references))
        size = min(_UNIT_REPLICATES, max(1, _UNIT_CELLS // cells))
        if SETTINGS.get().whole_batch:
            size = max(1, DEVICE_CELLS // cells)
        group_fit = replace(fit, parts=tuple(group))
        units += [_Unit(group_fit, numbers) for numbers in chunks(range(replicates), size)]
    return units


def _refit(kind: str, seed: int, unit: _Unit) -> list[list[_Refit]]:
    """For each series of the unit, its refits."""
    fit, numbers = unit
    samplers = [Resampler(fitted, kind, seed) for fitted in fit.parts]
    pools = [PoolResampler(pool, samplers, kind, seed) for pool in fit.references]
    samples = []
    for number in numbers:
        drawn = {sampler.series.key: sampler.draw(number) for sampler in samplers}
        samples.append([*drawn.values(), *(pool.draw(number, drawn) for pool in pools)])
    refit = model_of(fit.model).refit
    assert refit is not None
    by_replicate = refit(fit, samples)
    return [
        [_kept(number, fitted, new) for number, new in zip(numbers, refitted, strict=True)]
        for fitted, refitted in zip(fit, zip(*by_replicate, strict=True), strict=True)
    ]


def _kept(number: int, original: SeriesFit, new: SeriesFit) -> _Refit:
    problem = None if new.ok else new.status
    if original.shape and new.shape and not original.shape.matches(new.shape):
        problem = "a year or cohort could not be estimated from the resampled deaths"
    return _Refit(number, problem, new.shape, new.tables.get("parameters", {}).get("estimate"))


def _gathered(fit: SeriesFit, refits: list[_Refit]) -> SeriesFit:
    good = [refit for refit in refits if refit.problem is None]
    shapes = [refit.shape for refit in good if refit.shape is not None]
    parameters = np.array([refit.parameters for refit in good if refit.parameters is not None])
    were_estimated = len(parameters) and np.ptp(parameters, axis=0).any()
    replicates = Replicates(
        numbers=np.array([refit.number for refit in good]),
        shape=stack(shapes) if shapes else None,
        parameters=parameters if were_estimated else None,
        separate_noise=True,
    )
    problems = [refit.problem for refit in refits if refit.problem is not None]
    return _with_replicates(fit, replicates, problems)


def _with_replicates(fit: SeriesFit, replicates: Replicates, problems: list[str]) -> SeriesFit:
    """`problems` has the cause of each refit that failed."""
    n_good, n_failed, notes = len(replicates.numbers), len(problems), fit.notes
    stats = {**fit.stats, "n_replicates": n_good, "n_failed": n_failed}
    if n_failed:
        ((mostly, _),) = Counter(problems).most_common(1)
        message = (
            f"{n_failed} of {n_good + n_failed} refits failed and are not used (mostly: {mostly})"
        )
        # What is left of a mostly failed bootstrap is no sample of the estimator.
        if n_good < max(2, n_failed):
            return replace(each_series.failed(fit.series, message), stats=stats)
        notes += (caution(message),)
    return replace(fit, notes=notes, stats=stats, replicates=replicates)
