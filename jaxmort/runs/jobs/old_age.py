"""Cohort mortality at the oldest ages."""

import jaxmort as jm
from jaxmort.core.status import require_some
from jaxmort.data.dataset import MortalityData
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Context
from jaxmort.runs.outcome import Outcome, fit_tables

_HEADINGS = {
    "sigma2": "Frailty variance",
    "plateau_last_cohort": "Last plateau",
    "error_vms": "Curve error",
    "error_lc": "Filter error",
    "error_gompertz": "Gompertz error",
}


def compute(
    context: Context,
    data: MortalityData,
    *,
    start_age: int,
    end_age: int,
    plateau: float | None,
    max_age: int,
) -> Outcome:
    """Li and Vaupel's surface."""
    fit = jm.li_vaupel(data, start_age, end_age, plateau, max_age, executor=context.executor)
    require_some(named_statuses(fit.summary))
    lead = (
        f"Cohorts seen from age {start_age} to {end_age}, carried to age {max_age} "
        "by the method of Li and Vaupel."
    )
    page = command_pages.fit_page(fit, "Old-age mortality", lead, _HEADINGS, context.details)
    tables = fit_tables(fit, without=["fitted"]) | {"rates": fit.fitted}
    return Outcome(fit.summary, tables, page)
