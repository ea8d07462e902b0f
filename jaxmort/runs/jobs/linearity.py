"""How straight life expectancy and k are over time."""

import jaxmort as jm
from jaxmort.data.dataset import MortalityData
from jaxmort.reporting.pages import command_pages
from jaxmort.runs.context import Context
from jaxmort.runs.outcome import Outcome, fit_tables

_LEAD = "e0 and Lee-Carter's k, each scaled to run from 0 to 1. Gains are in years a year."
_HEADINGS = {
    "max_gap": "Largest gap",
    "e0_from_line": "e0 from a line",
    "k_from_line": "k from a line",
    "mean_gain": "Gain in e0",
    "mean_predicted_gain": "Predicted",
}


def compute(
    context: Context, data: MortalityData, *, gompertz_ages: tuple[int, int], adjust: str
) -> Outcome:
    """Tuljapurkar and Li's comparison."""
    fit = jm.linearity(data, gompertz_ages=gompertz_ages, adjust=adjust, executor=context.executor)
    tables = fit_tables(fit)
    page = command_pages.fit_page(fit, "Linear life expectancy", _LEAD, _HEADINGS, context.details)
    return Outcome(fit.summary, tables, page)
