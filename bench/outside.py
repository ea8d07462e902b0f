"""How well a model would have forecast places outside the HMD, as ratios to Lee-Carter's errors.

Usage: python -m bench.outside [--models auto bms ...] [--data FOLDER]

The places of a file are fitted together, on the 30 years up to each origin. Every second place,
from the first, was used to tune `auto`, so the others are scored apart.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm

ORIGINS, WINDOW, HORIZON, LAST_YEAR = (1989, 1999, 2009), 30, 20, 2019
BANDS = {"lower95": 0.025, "lower80": 0.1, "upper80": 0.9, "upper95": 0.975}
KEYS = ["population", "sex", "year"]
PLACES = {"held out": slice(1, None, 2), "tuned on": slice(0, None, 2), "all": slice(None)}


def expectancies(source: jm.MortalityData | jm.Forecast, prefix: str) -> pd.DataFrame:
    """At 0 and 65, side by side."""
    table = jm.life_expectancy(source, [0, 65]).pivot(index=KEYS, columns="age", values="ex")
    return table.add_prefix(prefix).reset_index()


def forecasts(model: str, data: jm.MortalityData) -> pd.DataFrame:
    """A row per series, origin and year: e0 and e65 as forecast and seen, and the bands of e0."""
    seen, rows = expectancies(data, "seen"), []
    for origin in ORIGINS:
        horizon = min(HORIZON, LAST_YEAR - origin)
        past = data.select(years=(origin - WINDOW + 1, origin))
        future = jm.forecast(jm.fit(past, model), horizon)
        found = seen[seen.year.between(origin + 1, origin + horizon)]
        found = found.merge(expectancies(future, "e"), on=KEYS, how="left")
        draws = jm.simulate(future, paths=1000, keep_draws=True).draws_frame.droplevel("age")
        bands = np.quantile(draws, list(BANDS.values()), axis=1).T
        rows.append(found.join(pd.DataFrame(bands, draws.index, list(BANDS)), on=KEYS))
    return pd.concat(rows, ignore_index=True)


def losses(rows: pd.DataFrame) -> pd.DataFrame:
    """In years. The interval score is for the 95% band of e0."""
    outside = np.maximum(np.maximum(rows.lower95 - rows.seen0, rows.seen0 - rows.upper95), 0)
    return pd.DataFrame(
        {
            "e0_error": (rows.e0 - rows.seen0).abs(),
            "e65_error": (rows.e65 - rows.seen65).abs(),
            "interval_score": rows.upper95 - rows.lower95 + 40 * outside,
        }
    )


def scores(model: str, data: jm.MortalityData) -> dict[str, float]:
    """Ratios are over the rows that Lee-Carter has. A positive bias is too long a life."""
    rows, theirs = forecasts(model, data), losses(forecasts("lee-carter", data))
    return {
        "places": len(data.populations),
        **(losses(rows).where(theirs.notna()).mean() / theirs.mean()),
        "bias": (rows.e0 - rows.seen0).mean(),
        "covered_80": rows.seen0.between(rows.lower80, rows.upper80).mean(),
        "covered_95": rows.seen0.between(rows.lower95, rows.upper95).mean(),
        "missing": losses(rows).isna().any(axis=1).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["auto"])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds outside/")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for path in sorted((options.data / "outside").glob("*.csv.gz")):
        data = jm.from_frame(pd.read_csv(path, dtype={"age": str}))
        results = {
            (model, name): scores(model, data.select(list(data.populations)[places]))
            for model in options.models
            for name, places in PLACES.items()
        }
        print(f"\n{path.name}\n{pd.DataFrame(results).T.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
