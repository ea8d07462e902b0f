"""Tables 1 to 5 of Jarner and Kryger (2011), printed beside ours.

Usage: python examples/danish_study.py [HMD_FOLDER]
Table 2 needs no data. The others need the HMD's deaths and exposures for the 19 countries.
"""

import sys

import numpy as np
import pandas as pd

import jaxmort as jm

POOL = "USA JPN DEUTW GBRTENW FRATNP ITA ESP AUS CAN NLD PRT AUT BEL CHE SWE NOR DNK FIN ISL"
TABLE_2 = {  # ages 20, 60, 70 and 80: international, then Danish
    ("cohort", 2005): (71.67, 27.37, 17.88, 10.17, 71.67, 27.05, 17.41, 9.66),
    ("cohort", 2025): (74.96, 30.27, 20.36, 11.98, 74.96, 30.26, 20.34, 11.96),
    ("period", 2005): (62.92, 24.85, 16.54, 9.64, 60.89, 23.10, 15.11, 8.68),
    ("period", 2025): (65.98, 27.43, 18.75, 11.28, 65.91, 27.36, 18.69, 11.24),
    ("period", 2045): (68.94, 30.02, 21.04, 13.08, 68.94, 30.02, 21.04, 13.08),
    ("period", 2105): (77.27, 37.70, 28.15, 19.13, 77.27, 37.70, 28.15, 19.13),
}
TABLE_3 = {  # SAINT and Lee-Carter for women, then for men
    1950: (5.08, 5.38, 5.30, 5.91),
    1970: (5.02, 5.55, 5.39, 6.09),
    1990: (6.00, 6.55, 5.00, 5.78),
    2005: (6.25, 6.31, 4.89, 5.96),
}
TABLE_4 = {
    (1950, "SAINT"): (0.69, 0.93, 1.34, 2.43, 4.26, 6.44),
    (1950, "LC"): (0.43, 0.69, 1.31, 2.81, 5.34, 8.58),
    (1970, "SAINT"): (1.48, 2.39, 3.50, 4.82, 6.22, 7.27),
    (1970, "LC"): (2.32, 4.27, 6.96, 9.70, 13.0, 15.7),
}
TABLE_5 = {
    (1950, "SAINT"): (-7.97, -6.84, -6.36, -6.82, -6.97, -6.49),
    (1950, "LC"): (-1.64, -0.62, -0.33, -1.04, -1.51, -1.39),
    (1970, "SAINT"): (-4.86, -3.64, -2.10, 0.33, 1.83, 2.78),
    (1970, "LC"): (-3.28, -2.35, -1.21, 0.80, 1.93, 2.53),
}


def show(title: str, printed: dict, ours: dict, columns: list) -> None:
    rows = {
        (str(key), who): own[key]
        for key in printed
        for who, own in (("printed", printed), ("ours", ours))
    }
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), columns)
    print(f"\n{title}\n{table.round(2).to_string()}")


def table_2() -> None:
    danish = jm.saint_paper_parameters("female")
    fits = [jm.saint_from_parameters(**danish | own) for own in ({"spread": np.zeros(3)}, {})]
    ages = [20, 60, 70, 80]
    ours = {
        (kind, year): np.ravel([jm.life_expectancy(fit, ages, kind, year).ex for fit in fits])
        for kind, year in TABLE_2
    }
    columns = [f"{who} {age}" for who in ("Intl", "DK") for age in ages]
    show("Table 2: women's life expectancy, from the printed parameters", TABLE_2, ours, columns)


def along_a_line(women: jm.MortalityData, origin: int) -> pd.DataFrame:
    """The paper's Lee-Carter errors: it extends the least-squares line through k."""
    fit = jm.lee_carter(women.select(years=(1933, origin)))
    line = np.polynomial.Polynomial.fit(fit.by_year.year, fit.by_year.k, 1)
    cells = women.select(years=(origin + 1, origin + 35)).frame.merge(fit.by_age)
    error = cells.deaths - cells.exposure * np.exp(cells.a + cells.b * line(cells.year))
    sums = cells[["deaths"]].assign(error=error, square=error**2)
    sums = sums.groupby((cells.year - origin).rename("horizon")).sum().cumsum()
    scores = {"G1_cumulative": sums.error / sums.deaths, "G3_cumulative": sums.square}
    return pd.DataFrame(scores).reset_index().assign(origin=origin, model="LC")


def study(folder: str) -> None:
    reference = jm.read(folder).select(POOL.split(), ["female", "male"], (20, 100), (1933, 2005))
    denmark = reference.select("DNK")
    trend = jm.saint(denmark, reference).parameters
    trend["printed"] = [
        jm.saint_paper_parameters(row.sex)["theta"][row.name] for row in trend.itertuples()
    ]
    print(
        "\nTable 1: the trend. The printed intervals are near 1.96 conditional_se; eq. 23 gives se."
    )
    print(
        trend[["sex", "name", "printed", "estimate", "se", "conditional_se"]].to_string(index=False)
    )
    table_2()

    errors = {}
    for last in TABLE_3:
        pool = reference.select(years=(1933, last))
        fits = jm.saint(pool.select("DNK"), pool), jm.lee_carter(pool.select("DNK"))
        errors[last] = 100 * np.transpose([fit.summary.G2 for fit in fits]).ravel()
    show(
        "Table 3: G2 within the sample, %", TABLE_3, errors, ["F SAINT", "F LC", "M SAINT", "M LC"]
    )

    women, origins = denmark.select(sex="female"), [1950, 1970]
    models = {"SAINT": lambda data: jm.saint(data, reference)}
    scores = jm.backtest(women, models, origins, horizon=35).scores
    scores = pd.concat([scores, *(along_a_line(women, origin) for origin in origins)])
    horizons = [10, 15, 20, 25, 30, 35]
    groups = scores[scores.horizon.isin(horizons)].groupby(["origin", "model"])
    for title, printed, column, unit in (
        ("Table 4: G3 out of sample, millions", TABLE_4, "G3_cumulative", 1e-6),
        ("Table 5: G1 out of sample, %", TABLE_5, "G1_cumulative", 100),
    ):
        show(
            title, printed, {key: unit * rows[column].to_numpy() for key, rows in groups}, horizons
        )


if sys.argv[1:]:
    study(sys.argv[1])
else:
    table_2()
