"""A Poisson regression of a fund's deaths on those that a basis expects."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.levels import shares_of
from jaxmort.core.status import SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.notes import Note, caution, join_notes
from jaxmort.reading.files import FilePath
from jaxmort.reading.meanings.forms import Field, Form, Holds
from jaxmort.reading.options import Headings, SexCodes, make_options
from jaxmort.reading.people.columns import RECORDS
from jaxmort.reading.people.members import People, read_people
from jaxmort.valuation.dates import Day, ValuationDate, check_day
from jaxmort.valuation.mortality import Mortality, Sources, sex_numbers
from jaxmort.valuation.studies.actual_expected import check_period, with_ratios
from jaxmort.valuation.studies.experience_fit import ExperienceFit
from jaxmort.valuation.studies.exposure import Observed, observed, study_notes, with_tranches_merged
from jaxmort.valuation.studies.terms import Slopes, Term, categories, is_quantity, slopes

_MOST_STEPS, _DEATHS_FOR_EACH_COEFFICIENT, _FAR_OUT = 60, 20, 3
_FOR_AMOUNTS = "a value needs the term amount, or another that tells large pensions apart"


class _Cells(NamedTuple):
    """Each record's time at one age in one year: its row, and the deaths seen and expected."""

    row: np.ndarray
    age: np.ndarray
    year: np.ndarray
    exposure: np.ndarray
    actual: np.ndarray
    expected: np.ndarray


class _Estimate(NamedTuple):
    """The coefficients, from the constant on, and the deaths that they give in each cell."""

    coefficients: np.ndarray
    covariance: np.ndarray
    fitted: np.ndarray
    bic: float


def fit_experience(
    records: pd.DataFrame | FilePath,
    basis: Sources,
    terms: Sequence[str] = ("sex", "age", "amount"),
    level: float = 0.95,
    *,
    start: Day | None = None,
    end: Day | None = None,
    columns: Mapping[str, str] | None = None,
    sex_codes: SexCodes | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    sheet: Headings = None,
    ignore: Headings = None,
) -> ExperienceFit:
    """Estimate how a fund's mortality differs from a basis, by sex, age, pension or any column.

    Each term multiplies the basis's death rate. Text gets a factor for each value. A number gets a
    slope, which bends only where the deaths show that it should.

    Args:
        records: A file or a DataFrame, as in `experience`.
        basis: A basis or a forecast, or several by name.
        terms: "sex", "age", "amount", and the headings of any other columns.
        level: The coverage of the intervals.
        start: The day from which deaths are recorded. Default: each life's entry, with a warning.
        end: The day up to which they count. Records without an exit need it.
        columns: The heading for each role, as `{"sex": "Køn"}`.
        sex_codes: What numeric codes mean, as `{1: "male", 2: "female"}`.
        decimal: "." or ",", where 1,234 could be either.
        encoding: The encoding of text that is not UTF-8, as "cp1250".
        date_order: "dmy" or "mdy", for dates that do not tell.
        sheet: The sheet of a workbook, or several to add up.
        ignore: The headings of columns to set aside.

    Returns:
        An `ExperienceFit`, with `coefficients`, and `factors(members)` for `value`.

    Examples:
        >>> basis = jm.basis(jm.lee_carter(jm.example()))
        >>> study = {"start": "2008-01-01", "end": "2012-12-31"}
        >>> fit = jm.fit_experience(jm.example_records(), basis, ["amount"], **study)
        >>> fit.coefficients.factor.round(1).tolist()
        [0.9, 0.8]
    """
    if isinstance(records, MortalityData):
        raise DataError("This needs members' records. For deaths and exposures, use jm.experience.")
    mortality, level = Mortality(basis), checks.level(level)
    names = list(dict.fromkeys(checks.labels("terms", terms)))
    days = check_day("start", start), check_day("end", end)
    form, columns = form_with(names, columns)
    people = read_people(records, form, make_options(form.fields, locals()))
    return regression(people, mortality, names, level, *days)


def form_with(names: list[str], columns: Mapping[str, str] | None) -> tuple[Form, dict[str, str]]:
    """The form of records that have a column for each of these terms, and the headings to map."""
    others = [name for name in names if name not in (*RECORDS.fields, "age")]
    fields = {**RECORDS.fields, **dict.fromkeys(others, Field(Holds.LABEL))}
    needed = (*RECORDS.needed, *((name,) for name in names if name != "age"))
    mapped = checks.mapping("columns", columns, '{"sex": "Gender"}')
    return RECORDS._replace(fields=fields, needed=needed), {name: name for name in others} | mapped


def regression(
    people: People,
    mortality: Mortality,
    names: list[str],
    level: float,
    start: np.datetime64,
    end: np.datetime64,
) -> ExperienceFit:
    """On records that have been read."""
    people = with_tranches_merged(people)
    lives, is_outside = observed(people, start, end)
    cells, notes = _cells(people, lives, mortality)
    by_year = pd.DataFrame(cells._asdict()).assign(variance=cells.expected)
    check_period(by_year, has_start=not np.isnat(start))
    candidates, values = _candidates(people, cells, names)
    terms = [first for first, *_ in candidates]
    best = _estimate(cells, terms, values)
    for at, others in enumerate(candidates):
        for other in others[1:]:
            bent = [*terms[:at], other, *terms[at + 1 :]]
            try:
                if (estimate := _estimate(cells, bent, values)).bic < best.bic:
                    terms, best = bent, estimate
            except DataError:
                break  # There are too few deaths for more knots.
    notes += [*study_notes(people, lives, int(is_outside.sum()), start), *people.unused]
    summary = _summary(people, cells, best, notes)
    last_day = ValuationDate((lives.until.max()).item())
    tables = _coefficients(terms, best, level), _by_term(cells, terms, values, best, level)
    again = partial(regression, mortality=mortality, names=names, level=level, start=start, end=end)
    return ExperienceFit(summary, *tables, level, tuple(terms), mortality, last_day, people, again)


def _cells(people: People, lives: Observed, mortality: Mortality) -> tuple[_Cells, list[Note]]:
    numbers, chosen = mortality.choices(people, sex_numbers(people, "sex"))
    pieces = [
        (lives.rows[life], age, np.full(len(age), year), exposure, 1.0 * died)
        for life, age, year, exposure, died in lives.spells()
    ]
    row, age, year, exposure, actual = map(np.concatenate, zip(*pieces, strict=True))
    q, notes = np.full(len(row), np.nan), mortality.notes(people, chosen)
    for number, choice in enumerate(chosen):
        table = mortality.table(choice.key, choice.name)
        years = range(max(lives.years[0], table.first_year or 0), lives.years.stop)
        inside = (numbers[row] == number) & (age >= table.ages[0]) & (age <= table.ages[-1])
        if (inside := inside & (year >= years.start)).any():
            q[inside] = table.during(years)[age[inside] - table.ages[0], year[inside] - years[0]]
            if table.is_held_in(int(year[inside].max())):
                notes.append(caution(f"{table.name} ends before the data do; its last q is held"))
    # A death on a birthday or on 1 January has no time at risk in its cell, and still counts.
    cells = _Cells(row, age, year, exposure, actual, np.maximum(exposure, 1e-9) * q / (1 - q / 2))
    if not (is_covered := q > 0).all():
        share, deaths = exposure[~is_covered].sum() / exposure.sum(), actual[~is_covered].sum()
        notes.append(
            caution(f"{share:.1%} of the exposure and {deaths:,.0f} deaths lie outside the basis")
        )
    if not actual[is_covered].any():
        raise DataError("There is no death at the basis's ages and years, so nothing to fit.")
    return _Cells(*(column[is_covered] for column in cells)), notes


def _candidates(
    people: People, cells: _Cells, names: list[str]
) -> tuple[list[Sequence[Term]], list[np.ndarray]]:
    """For each term, the shapes that it may take, and its value in each cell."""
    n_rows, died = len(people.frame), cells.actual > 0
    candidates: list[Sequence[Term]] = []
    values = []
    is_seen = np.bincount(cells.row, minlength=n_rows) > 0
    for name in names:
        if is_quantity(people, name):
            numbers = cells.age if name == "age" else Slopes(name, (), 0).values(people)[cells.row]
            candidates.append(slopes(name, numbers[died], numbers))
            values.append(numbers)
        else:
            term = categories(people, name, np.bincount(cells.row, cells.actual, n_rows), is_seen)
            codes, texts, *_ = people.labels(name)
            candidates.append([term])
            values.append(pd.Index(term.levels).get_indexer(texts)[codes[cells.row]])
    return candidates, values


def _estimate(cells: _Cells, terms: list[Term], values: list[np.ndarray]) -> _Estimate:
    """Maximum likelihood, by Newton's method with short steps."""
    columns = (term.regressors(of_term) for term, of_term in zip(terms, values, strict=True))
    design = np.column_stack([np.ones(len(cells.row)), *columns])
    sizes, seen = np.maximum(np.abs(design).max(axis=0), 1e-300), cells.actual @ design
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = np.log(cells.actual.sum() / cells.expected.sum())
    for _ in range(_MOST_STEPS):
        fitted = cells.expected * np.exp(design @ coefficients)
        information = design.T @ (fitted[:, None] * design)
        if np.linalg.cond(information / np.outer(sizes, sizes)) > 1e11:
            break
        step = np.linalg.solve(information, seen - fitted @ design)
        if (length := np.abs(step * sizes).max()) < 1e-9:
            penalty = len(step) * np.log(cells.actual.sum())
            bic = penalty - 2 * (seen @ coefficients - fitted.sum())
            return _Estimate(coefficients, np.linalg.inv(information), fitted, bic)
        coefficients += step / max(length / 2, 1)
    raise DataError(
        f"These deaths cannot tell the terms {listing(term.name for term in terms)} apart. One may "
        "follow from the others, or there are too few deaths. Drop a term."
    )


def _coefficients(terms: list[Term], estimate: _Estimate, level: float) -> pd.DataFrame:
    from scipy.special import ndtri  # It would slow every command that values a fund.

    base = "base", ", ".join(term.base for term in terms) or "all"
    rows = [base, *((term.name, label) for term in terms for label in term.labels)]
    log_factor, se = estimate.coefficients, np.sqrt(np.diag(estimate.covariance))
    reach = ndtri(shares_of(level)[2]) * se
    return pd.DataFrame(rows, columns=["term", "group"]).assign(
        factor=np.exp(log_factor),
        lower=np.exp(log_factor - reach),
        upper=np.exp(log_factor + reach),
        estimate=log_factor,
        se=se,
    )


def _by_term(
    cells: _Cells, terms: list[Term], values: list[np.ndarray], estimate: _Estimate, level: float
) -> pd.DataFrame:
    counts = {name: getattr(cells, name) for name in ("exposure", "actual", "expected")}
    counted, pieces = pd.DataFrame(counts).assign(fitted=estimate.fitted), []
    for term, of_term in zip(terms, values, strict=True):
        band, names = term.bands(of_term)
        sums = counted.groupby(band).sum()
        sums.insert(0, "group", np.array(names, object)[sums.index])
        sums.insert(0, "term", term.name)
        pieces.append(sums)
    table = pd.concat(pieces or [counted.head(0).assign(term="", group="")], ignore_index=True)
    table = with_ratios(table.assign(variance=table["expected"]), level)
    fitted = table["fitted"] / table["expected"]
    return table.drop(columns=["credibility", "factor"]).assign(fitted_ratio=fitted)


def _summary(people: People, cells: _Cells, estimate: _Estimate, notes: list[Note]) -> pd.DataFrame:
    deaths, count = cells.actual.sum(), len(estimate.coefficients)
    if deaths < _DEATHS_FOR_EACH_COEFFICIENT * count:
        notes.append(
            caution(f"{deaths:,.0f} deaths are few for {count} factors; see the intervals")
        )
    # A value rests on the large pensions, so the fit must hold by amounts too.
    amount = people.numbers("amount", 0)[cells.row]
    missed, spread = amount @ (cells.actual - estimate.fitted), amount**2 @ estimate.fitted
    if missed**2 > _FAR_OUT**2 * spread:
        share = missed / (amount @ estimate.fitted)
        notes.append(
            caution(
                f"weighted by pension, the fit misses the deaths by {share:+.1%}; {_FOR_AMOUNTS}"
            )
        )
    report([SeriesReport("the study", None, notes)])
    row = {
        "lives": np.count_nonzero(np.bincount(people.first_rows[cells.row])),
        "exposure": cells.exposure.sum(),
        "actual": deaths,
        "expected": cells.expected.sum(),
        "ratio": deaths / cells.expected.sum(),
        "notes": join_notes(notes),
    }
    return pd.DataFrame([row])
