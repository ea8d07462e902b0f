"""Enough small regions to fill several blocks."""

import json
from functools import cache

import numpy as np
import pandas as pd

import jaxmort as jm

QUICK = {"horizon": 5, "details": 2}


@cache
def regions(count=20):
    """Both sexes of each, at ages 55-89, with their own levels and trends."""
    danish = jm.example().select(ages=(55, 89), years=(1985, 2012)).frame
    rng, tables = np.random.default_rng(0), []
    for number in range(count):
        factor = rng.uniform(0.8, 1.2) * np.exp(rng.normal(0, 0.003) * (danish.year - 2000))
        deaths = rng.poisson(danish.deaths * factor)
        tables.append(danish.assign(population=f"R{number:02}", deaths=deaths))
    columns = ["population", "sex", "year", "age", "deaths", "exposure"]
    return pd.concat(tables, ignore_index=True)[columns].round(2)


def in_files(folder, table=None):
    folder.mkdir()
    for name, rows in (regions() if table is None else table).groupby("population"):
        rows.to_csv(folder / f"{name}.csv", index=False)
    return folder


def results_in(folder):
    """Every file's bytes, without the time and the place that a run records."""
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    record = json.loads(files.pop("run.json"))
    del record["finished"], record["options"]["out"]
    return files | {"report.html": files["report.html"].replace(bytes(folder), b""), "run": record}


def tables_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}
