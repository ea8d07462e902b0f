"""A run's settings and its files, as a report tells of them."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

from jaxmort.data.errors import listing
from jaxmort.data.text import Setting

# {} is the value. A pair is for a flag: what is said if it is off, and if it is on.
_SETTINGS: dict[str, str | tuple[str, str]] = {
    "data": "The mortality data are from {}",
    "members": "The members are from {}",
    "records": "The records are from {}",
    "population": "Only {} is kept",
    "sex": "Only the sex {} is kept",
    "ages": "Ages {} are used",
    "years": "The years {} are used",
    "group_ages": "Ages are summed into groups that start at {}",
    "exclude_years": "The years {} are left out of the fit",
    "pool_years": "Years are summed into periods of {}",
    "ungroup": ("", "Age groups are split into single ages"),
    "model": "The model is {}",
    "models": "The models are {}",
    "cases": "The cases are {}",
    "method": "The method is {}",
    "adjust": "The index is adjusted to match: {}",
    "reference": "The reference population is from {}",
    "reference_population": "The reference pools {}",
    "reference_years": "The reference covers the years {}",
    "bootstrap": "The bands allow for the error in the parameters, by {} bootstrap replicates",
    "horizon": "The forecast runs for {} years",
    "level": "Bands and intervals cover {}",
    "paths": "{} paths are simulated",
    "seed": "The seed of the random draws is {}",
    "jump_off": "The forecast starts from the {} rates",
    "drift_uncertainty": ("The bands leave out the error in the drift", ""),
    "parameter_uncertainty": ("", "The bands allow for the error in the parameters"),
    "separate_noise": ("", "Sampling noise is taken out of the volatility"),
    "lookback": "The dynamics are estimated from the last {} years",
    "period_order": "Each index follows an ARIMA({})",
    "cohort_order": "The cohort effect follows an ARIMA({})",
    "correlation": "Series share their shocks: {}",
    "long_term_rate": "The long-term rate of improvement is {} a year",
    "convergence": "Improvement reaches its long-term rate in {} years",
    "cohort_share": "{} of the convergence runs along cohorts",
    "cohort_convergence": "Convergence along cohorts takes {} years",
    "excess_decay": "{} of the excess mortality is left after each year",
    "excess_permanent": "{} of the excess mortality stays for good",
    "extend": "The oldest ages are closed by the method {}",
    "extend_to": "Closed tables run to age {}",
    "rule": "Life tables follow the rule {}",
    "kind": "The life tables are {} tables",
    "age": "Life expectancy is taken at age {}",
    "smooth": "Rates are smoothed by {}",
    "standard": "The standard population is from {}",
    "origins": "The last years fitted are {}",
    "window": "Each fit uses {} years",
    "against": "Each series is compared with {}",
    "e0": "The target life expectancies are from {}",
    "rotation": "The rotation is {}",
    "basis": "The tables of q are from {}",
    "scale": "The rates of improvement are from {}",
    "base_year": "The tables are for the year {}",
    "year": "The value is on 1 January {}",
    "date": "The valuation date is {}",
    "interest": "Interest is {} a year",
    "curve": "The spot rates are from {}",
    "currency": "The curve is that of {}",
    "inflation": "Inflation is {}",
    "frequency": "Pensions are paid {} a year, unless a member's row says otherwise",
    "timing": "Payments are {}",
    "factor": "Every q is multiplied by {}",
    "capital": "The capital is by the method {}",
    "chance": ("", "The paths include the risk of who dies when"),
    "start": "The study starts on {}",
    "end": "The study ends on {}",
    "terms": "The terms are {}",
    "ignore": "The columns {} are set aside",
}
_SHARES = {"level", "interest", "inflation", "long_term_rate", "cohort_share"}
_SHARES |= {"excess_decay", "excess_permanent"}
_SPANS = {"ages", "years", "reference_years", "gompertz_ages"}
_VALUES = {
    ("timing", "due"): "in advance",
    ("timing", "immediate"): "in arrears",
    ("frequency", "1"): "once",
    **{("frequency", str(count)): f"{count} times" for count in (2, 4, 12)},
}
# These change no number.
_UNSAID = {"out", "format", "details", "resume", "write_scale"}
_UNSAID_WHEN = {"seed": 0, "bootstrap": 0, "factor": 1.0, "extend_to": 130, "ungroup": False}
_FILES = {
    "summary": "the status and the main figures",
    "rates": "death rates by age and year",
    "q": "the chance of dying within a year, by age and year",
    "scale": "the yearly improvement in q",
    "life_expectancy": "life expectancy by year",
    "cohort_life_expectancy": "cohort life expectancy, on the central forecast",
    "life_table": "whole life tables",
    "indexes": "the model's forecast indexes",
    "parameters": "the model's estimates",
    "comparison": "each forecast's figures, by year",
    "scores": "every fit's errors, by year",
    "ranking": "each model's mean errors",
    "stability": "how far forecasts differ between origins",
    "members": "each member's own figures",
    "membership": "members by status and age",
    "cash_flows": "expected payments by year",
    "stresses": "the value on other assumptions",
    "sensitivities": "derivatives of the value",
    "capital": "longevity capital",
    "basis": "the q that were used",
    "coefficients": "the fitted factors",
    "by_term": "actual and fitted deaths, for each term",
    "by_age": "actual and expected deaths by age",
    "by_year": "actual and expected deaths by year",
    "run": "every setting, the versions and the inputs' hashes",
}


def settings_in_words(given: Mapping[str, Setting]) -> list[str]:
    """A sentence for each argument of the job that bears on its numbers."""
    sentences = []
    for name in sorted(given, key=lambda name: [*_SETTINGS, name].index(name)):
        value = given[name]
        if value in (None, []) or name in _UNSAID or value == _UNSAID_WHEN.get(name):
            continue
        words = _SETTINGS.get(name, f"The option {name.replace('_', ' ')} is {{}}")
        if isinstance(words, tuple):
            sentences.append(words[bool(value)])
        else:
            sentences.append(words.format(_value_in_words(name, value)))
    return [*(f"{text}." for text in sentences if text), "Everything else is at its default."]


def _value_in_words(name: str, value: Setting) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, Mapping):
        items = (f"{key}: {_value_in_words(name, item)}" for key, item in value.items())
        return listing(value, 12) if name == "cases" else listing(items, 12)
    if isinstance(value, Sequence) and not isinstance(value, str):
        if name in _SPANS and len(value) == 2:
            return f"{value[0]} to {value[1]}"
        return listing((_value_in_words(name, item) for item in value), 12)
    if isinstance(value, int | float) and name in _SHARES:
        return f"{100 * value:g}%"
    if isinstance(value, str) and value.startswith("<"):
        return "a table in memory"
    return f"{value:,}" if name == "paths" else _VALUES.get((name, str(value)), str(value))


def files_in_words(names: Sequence[str]) -> list[tuple[str, str]]:
    """Each file but the report, with what it holds."""
    stems = ((name, PurePath(name).stem) for name in names if name != "report.html")
    return [(name, _FILES.get(stem, stem.replace("_", " "))) for name, stem in stems]
