"""From the data options to a batch of series."""

from collections.abc import Callable
from dataclasses import replace

import jaxmort as jm
from jaxmort.cli.options import Arguments, DataByFlag, Inputs, Reading
from jaxmort.cli.parsing import parse_names, parse_numbers, parse_pairs, parse_span

OPEN_AGE = 100


def load(inputs: Inputs, say: Callable[[str], None], *, sum_oldest: bool) -> "jm.MortalityData":
    """Read and select. With `sum_oldest` and no --ages, the oldest ages become one open group."""
    ages = None if inputs.ages is None else parse_span("ages", inputs.ages)
    years = None if inputs.years is None else parse_span("years", inputs.years)
    data = _read(inputs, say)
    for note in data.notes:
        if not note.startswith("Left out"):
            say(note)
    populations = parse_names(inputs.population, known=data.populations)
    data = data.select(populations, parse_names(inputs.sex), ages, years)
    if inputs.group_ages is not None:
        return data.group_ages(parse_numbers("group_ages", inputs.group_ages))
    if sum_oldest and ages is None:
        return _sum_oldest_ages(data, say)
    return data


def _read(inputs: Inputs, say: Callable[[str], None]) -> "jm.MortalityData":
    if not inputs.paths:
        missing = "--data" if isinstance(inputs, DataByFlag) else "PATH"
        say(f"No {missing} was given, so this runs on the example: Denmark, 1974-2012.")
        return jm.example()
    return jm.read(*inputs.paths, **reading_options(inputs))


def reading_options(reading: Reading) -> Arguments:
    """As `read` takes them."""
    return {
        "columns": parse_pairs("column", reading.column),
        "sex_codes": parse_pairs("sex_code", reading.sex_code),
        "decimal": reading.decimal,
        "encoding": reading.encoding,
        "open_group": reading.open_group,
        "count_date": reading.count_date,
        "quantity": reading.quantity,
        "year": reading.data_year,
        "split_by": reading.split_by or None,
        "sum_over": reading.sum_over or None,
    }


def _sum_oldest_ages(data: "jm.MortalityData", say: Callable[[str], None]) -> "jm.MortalityData":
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
        say(f"Rates without counts cannot be summed into {OPEN_AGE}+; see --ages.")
    if not with_counts:
        return data
    say(f"Ages from {OPEN_AGE} are summed into {OPEN_AGE}+. Pass --ages to choose otherwise.")
    summed = {series.key: series for series in jm.MortalityData(with_counts).open_at(OPEN_AGE)}
    return replace(data, series=tuple(summed.get(series.key, series) for series in data))
