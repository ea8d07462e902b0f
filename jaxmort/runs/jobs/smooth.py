"""Smooth rates, or fit a law to them."""

from collections.abc import Sequence

from jaxmort.data.dataset import MortalityData
from jaxmort.reporting.pages import command_pages
from jaxmort.runs.context import Context, Data
from jaxmort.runs.graduating import graduated, regrouped
from jaxmort.runs.outcome import Outcome, fit_tables

_HEADINGS = {
    "deviance": "Deviance",
    "effective_parameters": "Parameters",
    "bic": "BIC",
    "penalty": "Penalty",
    "year_penalty": "Penalty over years",
}
_NAMES = {"pspline": "P-splines", "whittaker": "Whittaker-Henderson smoothing", "topals": "TOPALS"}


def compute(
    context: Context,
    data: MortalityData,
    *,
    method: str,
    over: str,
    penalty: float | Sequence[float] | None,
    criterion: str | None,
    standard: Data,
    pool_years: int | None,
    ungroup: bool,
) -> Outcome:
    """The fitted rates with their intervals."""
    data = regrouped(context, data, pool_years, ungroup)
    fit = graduated(context, data, method, standard, over, penalty, criterion)
    how = "age and year together" if over == "both" else "age, in each year by itself"
    lead = f"Rates by {_NAMES.get(method, f'the {method.title()} law')}, over {how}."
    page = command_pages.fit_page(fit, "Smoothed death rates", lead, _HEADINGS, context.details)
    tables = fit_tables(fit, without=["fitted"]) | {"rates": fit.fitted}
    return Outcome(fit.summary, tables | ({"ungrouped": data.frame} if ungroup else {}), page)
