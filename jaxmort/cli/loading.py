"""From the data options to a batch of series."""

from collections.abc import Callable
from dataclasses import replace

import jaxmort as jm
from jaxmort.cli.options import Inputs, names, pairs, span

OPEN_AGE = 100


def load(inputs: Inputs, summing: bool, say: Callable[[str], None]) -> "jm.MortalityData":
    """Read and select. With `summing` and no --ages, the oldest ages become one open group."""
    ages, years = span("ages", inputs.ages), span("years", inputs.years)
    if inputs.paths:
        data = jm.read(
            *inputs.paths,
            columns=pairs("column", inputs.column),
            sex_codes=pairs("sex_code", inputs.sex_code),
            decimal=inputs.decimal,
            encoding=inputs.encoding,
            open_group=inputs.open_group,
            count_date=inputs.count_date,
        )
    else:
        say("No PATH was given, so this runs on the example: Denmark, 1974-2012.")
        data = jm.example()
    for note in data.notes:
        if not note.startswith("Left out"):
            say(note)
    data = data.select(names(inputs.population, data.populations), names(inputs.sex), ages, years)
    if not summing or ages is not None:
        return data
    older = [one for one in data if one.ages.bounds[-1] > OPEN_AGE and OPEN_AGE in one.ages.bounds]
    counted = [one for one in older if one.deaths is not None and one.given_rate is None]
    if len(counted) < len(older):
        say(f"Rates without counts cannot be summed into {OPEN_AGE}+; see --ages.")
    if not counted:
        return data
    say(f"Ages from {OPEN_AGE} are summed into {OPEN_AGE}+. Pass --ages to choose otherwise.")
    summed = {one.key: one for one in jm.MortalityData(tuple(counted)).open_at(OPEN_AGE)}
    return replace(data, series=tuple(summed.get(one.key, one) for one in data))
