"""From a job's inputs to a batch of series."""

from collections.abc import Callable, Collection
from dataclasses import replace

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.reading.deaths import example, read
from jaxmort.runs.context import Context, Inputs

OPEN_AGE = 100


def load(context: Context, inputs: Inputs, *, sum_oldest: bool) -> MortalityData:
    """Read and select. With `sum_oldest` and no choice of ages, the oldest become one group."""
    if isinstance(inputs.data, MortalityData):
        data = inputs.data
    elif inputs.data is None:
        context.say("No data were given, so this runs on the example: Denmark, 1974-2012.")
        data = example()
    else:
        data = read(*inputs.paths, **inputs.reading)
    context.has_read(data.sources, data.notes)
    populations = split_names(inputs.population, data.populations)
    data = data.select(populations, inputs.sex, inputs.ages, inputs.years)
    if inputs.group_ages is not None:
        return data.group_ages(inputs.group_ages)
    return _sum_oldest_ages(data, context.say) if sum_oldest and inputs.ages is None else data


def split_names(given: Names, known: Collection[str] = ()) -> list[str] | None:
    """Each name may be a list with commas, unless it is itself a known name."""
    if given is None:
        return None
    texts = [given] if isinstance(given, str) else checks.labels("names", given)
    return [
        name.strip() for text in texts for name in ([text] if text in known else text.split(","))
    ]


def _sum_oldest_ages(data: MortalityData, say: Callable[[str], None]) -> MortalityData:
    past_open_age = [
        series
        for series in data
        if OPEN_AGE in series.ages.bounds and series.ages.bounds[-1] > OPEN_AGE
    ]
    with_counts = tuple(
        series
        for series in past_open_age
        if series.deaths is not None and series.given_rate is None
    )
    if len(with_counts) < len(past_open_age):
        say(f"Rates without counts cannot be summed into {OPEN_AGE}+; see ages=.")
    if not with_counts:
        return data
    say(f"Ages from {OPEN_AGE} are summed into {OPEN_AGE}+. Pass ages= to choose otherwise.")
    summed = {series.key: series for series in MortalityData(with_counts).open_at(OPEN_AGE)}
    return replace(data, series=tuple(summed.get(series.key, series) for series in data))
