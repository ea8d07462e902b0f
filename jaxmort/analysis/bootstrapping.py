"""Parameter uncertainty for any model that is fitted to counts."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxmort.analysis.resampling import Resampler
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_KEPT_VALUES, MAX_REPLICATES
from jaxmort.engine.tasks import chunks, run_tasks
from jaxmort.models import fitting
from jaxmort.models.catalog import model_of
from jaxmort.models.result import OK, Fit, Replicates, SeriesFit, check_fit
from jaxmort.models.shape import stack

_UNIT_CELLS, _UNIT_REPLICATES = 2_000_000, 32
_Refit = tuple[int, str, Any, Any]  # replicate, status, shape, parameters


def bootstrap(
    fit: Fit, replicates: int = 1000, kind: str = "poisson", seed: int = 0, *, executor: Any = None
) -> Fit:
    """Refit to resampled deaths: "poisson" draws around the fit, or its deviance "residual"s.

    The result is the same fit, with the tables `draws` and `intervals`; its forecasts and
    simulations carry the parameter uncertainty. Failed refits are counted in n_failed, and unused.
    """
    fit = check_fit(fit)
    options: dict[str, Any] = {
        "replicates": checks.whole("replicates", replicates, 2, MAX_REPLICATES),
        "bootstrap": checks.choice("kind", kind, ("poisson", "residual")),
        "seed": checks.seed(seed),
    }
    model = model_of(fit.model)
    if model.refit is None:
        raise DataError(f"A {fit.model} result is descriptive, and has no bootstrap.")
    sizes = (len(part.series.ages) + len(part.series.years) for part in fit)
    if 3 * sum(sizes) * replicates > MAX_KEPT_VALUES:
        raise DataError(
            f"That is past the limit of {MAX_KEPT_VALUES:,} kept draws: use fewer replicates."
        )
    parts = {
        part.key: _checked(replace(part.stand_in or part, replicates=None), kind) for part in fit
    }
    good = [part for part in parts.values() if part.status == OK]
    units = []
    for group in [good] if model.coupled(fit) and good else [[part] for part in good]:
        cells = sum(part.series.rate.size for part in (*group, *fit.references))
        size = min(_UNIT_REPLICATES, max(1, _UNIT_CELLS // cells))
        units += [
            (replace(fit, parts=tuple(group)), own) for own in chunks(range(replicates), size)
        ]
    found: dict[Any, list[_Refit]] = {part.key: [] for part in good}
    refits = run_tasks(partial(_refit, kind, options["seed"]), units, executor, "Bootstrapping")
    for (unit, numbers), by_part in zip(units, refits, strict=True):
        for part, own in zip(unit, by_part, strict=True):
            found[part.key] += own
            if numbers[-1] == replicates - 1:
                parts[part.key] = _gathered(part, found.pop(part.key))
    fitting.report(
        (part.series.name, parts[part.key].status, parts[part.key].notes[len(part.notes) :])
        for part in fit
    )
    return replace(fit, parts=tuple(parts.values()), options={**fit.options, **options})


def _checked(part: SeriesFit, kind: str) -> SeriesFit:
    if part.status != OK:
        return part
    outcome = fitting.attempt(part.series, Resampler, part, kind, 0)
    return outcome if isinstance(outcome, SeriesFit) else part


def _refit(kind: str, seed: int, unit: tuple[Fit, Any]) -> list[list[_Refit]]:
    fit, numbers = unit
    samplers = [Resampler(part, kind, seed) for part in (*fit.parts, *fit.references)]
    refit: Any = model_of(fit.model).refit
    samples = refit(fit, [[sampler.draw(number) for sampler in samplers] for number in numbers])
    return [
        [_kept(number, part, sample[at]) for number, sample in zip(numbers, samples, strict=True)]
        for at, part in enumerate(fit)
    ]


def _kept(number: int, original: SeriesFit, new: SeriesFit) -> _Refit:
    status = str(new.status)
    if (
        original.shape is not None
        and new.shape is not None
        and not original.shape.matches(new.shape)
    ):
        status = "a year or cohort lost its estimate"
    return number, status, new.shape, new.tables.get("parameters", {}).get("estimate")


def _gathered(part: SeriesFit, refits: list[_Refit]) -> SeriesFit:
    good = [one for one in refits if one[1] == OK]
    stats = {**part.stats, "n_replicates": len(good), "n_failed": len(refits) - len(good)}
    notes = part.notes
    if len(good) < len(refits):
        cause = Counter(one[1] for one in refits if one[1] != OK).most_common(1)[0][0]
        problem = (
            f"{stats['n_failed']} of {len(refits)} refits failed and are not used (mostly: {cause})"
        )
        # What is left of a mostly failed bootstrap is no sample of the estimator.
        if len(good) < max(2, len(refits) / 2):
            return SeriesFit(part.series, status=problem, stats=stats)
        notes += (fitting.Caution(problem),)
    numbers, _, shapes, values = zip(*good, strict=True)
    parameters = None if values[0] is None else np.array(values)
    if parameters is not None and not np.ptp(parameters, axis=0).any():
        parameters = None
    replicates = Replicates(
        np.array(numbers), None if shapes[0] is None else stack(shapes), parameters
    )
    return replace(part, notes=notes, stats=stats, replicates=replicates)
