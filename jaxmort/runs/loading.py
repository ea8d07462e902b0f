"""From a job's inputs to a batch of series."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxmort.data import checks
from jaxmort.data.dataset import KeyedT, MortalityData, Names, Within, pick, report_left_out, within
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.reading.deaths import example, read
from jaxmort.runs.context import Context, Inputs

OPEN_AGE = 100


def load(context: Context, inputs: Inputs, *, sum_oldest: bool) -> MortalityData:
    """Read all the data, and `keep` what the job is for."""
    data = in_memory(context, inputs) or read(*inputs.paths, **inputs.reading)
    context.has_read(data.sources, data.notes)
    kept = keep(chosen(data.series, inputs), inputs, sum_oldest)
    report_kept(context, [kept])
    return replace(data, series=tuple(kept.within.series))


def in_memory(context: Context, inputs: Inputs) -> MortalityData | None:
    """The data that were given as such, or the example; None if there are files to read."""
    if inputs.data is None:
        context.say("No data were given, so this runs on the example: Denmark, 1974-2012.")
        return example()
    if isinstance(inputs.data, MortalityData) and not len(inputs.data):
        raise DataError("The data have no series.")
    return inputs.data if isinstance(inputs.data, MortalityData) else None


def chosen(items: Sequence[KeyedT], inputs: Inputs) -> list[KeyedT]:
    """Those of the populations and sexes that the job is for."""
    populations = split_names(inputs.population, {item.key[0] for item in items})
    return pick(items, populations, inputs.sex)


class Kept(NamedTuple):
    """Some series on the job's ages and years, and how many had their oldest ages summed or not."""

    within: Within
    n_summed: int = 0
    n_without_counts: int = 0


def keep(batch: Iterable[Series], inputs: Inputs, sum_oldest: bool) -> Kept:
    """With `sum_oldest` and no choice of ages, the oldest become one open group."""
    kept = within(batch, inputs.ages, inputs.years)
    if inputs.group_ages is not None:
        grouped = MortalityData(tuple(kept.series)).group_ages(inputs.group_ages)
        return Kept(kept._replace(series=list(grouped)))
    n_summed = n_without_counts = 0
    for position, series in enumerate(kept.series if sum_oldest and inputs.ages is None else ()):
        if OPEN_AGE not in series.ages.bounds[:-1]:
            continue
        if not series.is_counted:
            n_without_counts += 1
        else:
            n_summed += 1
            (kept.series[position],) = MortalityData((series,)).open_at(OPEN_AGE)
    return Kept(kept, n_summed, n_without_counts)


def report_kept(context: Context, batches: Sequence[Kept]) -> None:
    """Say what was left out, and what was summed."""
    report_left_out([batch.within for batch in batches])
    if any(batch.n_without_counts for batch in batches):
        context.say(f"Rates without counts cannot be summed into {OPEN_AGE}+; see ages=.")
    if any(batch.n_summed for batch in batches):
        context.say(
            f"Ages from {OPEN_AGE} are summed into {OPEN_AGE}+. Pass ages= to choose otherwise."
        )


def split_names(given: Names, known: Collection[str] = ()) -> list[str] | None:
    """Each name may be a list with commas, unless it is itself a known name."""
    if given is None:
        return None
    texts = [given] if isinstance(given, str) else checks.labels("names", given)
    return [
        name.strip() for text in texts for name in ([text] if text in known else text.split(","))
    ]
