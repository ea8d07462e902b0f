"""Find a mistyped year: a few rows that lie apart from all the others."""

import numpy as np

_FAR_STEPS = 5
_WIDEST_STEP = 10


def stray_record(years: np.ndarray, ages: np.ndarray, starts: np.ndarray) -> int | None:
    """The first record of a nearly empty run of years, far from the rest or missing from them.

    `years` and `ages` are a code for each record, and `starts` is the year of each code.
    """
    distinct, position_of_code = np.unique(starts, return_inverse=True)
    gaps = np.diff(distinct)
    if len(gaps) == 0 or gaps.max() == 1:
        return None
    step = min(np.sort(gaps)[(len(gaps) - 1) // 2], _WIDEST_STEP) if len(gaps) > 1 else 1
    positions = position_of_code[years]
    n_records = np.bincount(positions)
    run_of_year = np.append(0, np.cumsum(gaps > step))
    is_thin = np.bincount(run_of_year, n_records) * 4 <= n_records.max()
    is_stray = is_thin[run_of_year]
    in_rest = ~is_stray[positions]
    years_with_age = np.bincount(ages[in_rest], minlength=int(ages.max()) + 1)
    for record in np.flatnonzero(~in_rest):
        distance = np.abs(distinct[~is_stray] - distinct[positions[record]]).min()
        # The row's age is absent from just one other year: that is where it belongs.
        fills_a_hole = years_with_age[ages[record]] == np.count_nonzero(~is_stray) - 1
        if distance >= _FAR_STEPS * step or fills_a_hole:
            return int(record)
    return None
