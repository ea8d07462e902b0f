"""jaxmort linearity: how straight the courses of life expectancy and of k are."""

import jaxmort as jm
from jaxmort.cli.outcome import Outcome, fit_tables
from jaxmort.cli.parsing import parse_span
from jaxmort.cli.session import Session
from jaxmort.data.dataset import MortalityData
from jaxmort.reporting.pages import command_pages

_LEAD = "e0 and Lee-Carter's k, each scaled to run from 0 to 1. Gains are in years a year."
_HEADINGS = {
    "max_gap": "Largest gap",
    "e0_from_line": "e0 from a line",
    "k_from_line": "k from a line",
    "mean_gain": "Gain in e0",
    "mean_predicted_gain": "Predicted",
}


def compute(session: Session, data: MortalityData, *, gompertz_ages: str, adjust: str) -> Outcome:
    """Tuljapurkar and Li's comparison."""
    ages = parse_span("gompertz_ages", gompertz_ages)
    fit = jm.linearity(data, gompertz_ages=ages, adjust=adjust, executor=session.executor)
    tables = fit_tables(fit)
    page = command_pages.fit_page(fit, "Linear life expectancy", _LEAD, _HEADINGS, session.details)
    return Outcome(fit.summary, tables, page)
