"""Take in each block's result in turn, and make the whole run's outcome of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain, islice

import pandas as pd

from jaxmort.core.status import Findings, report, require_some
from jaxmort.data.errors import DataError, warn
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key, column_of
from jaxmort.reporting.html.chart_data import Json
from jaxmort.reporting.html.report import MOST_ROWS
from jaxmort.reporting.pages.forecast_page import forecast_page
from jaxmort.reporting.statuses import is_marked, named_statuses
from jaxmort.runs.context import Context
from jaxmort.runs.outcome import Outcome
from jaxmort.runs.streaming.forecast_block import STAGES, BlockResult
from jaxmort.writers.growing import GrowingTable

_MOST_WARNINGS = 30
_LAST = ("notes", "plausible")


@dataclass
class Results:
    """The blocks that are done. Only their summaries grow with their number."""

    summaries: list[pd.DataFrame] = field(default_factory=list)
    expectancies: list[pd.DataFrame] = field(default_factory=list)
    findings: dict[str, Findings] = field(
        default_factory=lambda: {stage: Findings() for stage in STAGES}
    )
    warnings: dict[str, None] = field(default_factory=dict)
    # The charts of the series that are not plausible, and of the others.
    charts: tuple[dict[Key, list[Json]], ...] = field(default_factory=lambda: ({}, {}))
    n_series: int = 0
    n_marked: int = 0

    def add(self, block: BlockResult, n_details: int) -> None:
        """Blocks must come in their order."""
        summary = block.summary
        self.summaries.append(summary)
        marked = summary.loc[is_marked(summary), KEY_COLUMNS]
        # The report's table has the first series, and before them those that are marked.
        if block.expectancy is not None and (not self.expectancies or self.n_series < MOST_ROWS):
            self.expectancies.append(block.expectancy)
        elif block.expectancy is not None and len(marked) and self.n_marked < MOST_ROWS:
            self.expectancies.append(block.expectancy.merge(marked))
        self.n_marked += len(marked)
        for stage, findings in block.findings.items():
            self.findings[stage].reports += findings.reports
            self.findings[stage].n_quiet += findings.n_quiet
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings |= dict.fromkeys(block.warnings)
        keys = zip(summary["population"], summary["sex"], strict=True)
        for key, has_doubt in zip(keys, is_marked(summary), strict=True):
            if key in block.charts and len(self.charts[not has_doubt]) < n_details:
                self.charts[not has_doubt][key] = block.charts[key]
        self.n_series += len(summary)

    def outcome(
        self, context: Context, lead: str, level: float, tables: Mapping[str, GrowingTable]
    ) -> Outcome:
        """Say what the stages found, as one batch would have. If every series failed, stop."""
        for message in self.warnings:
            warn(message)
        for stage, findings in self.findings.items():
            try:
                if findings.reports:
                    report(findings.reports, findings.n_quiet)
            except DataError as error:
                if stage != "q":
                    raise
                context.say(f"No table of q is written. {error}")
        summary = _joined(self.summaries)
        require_some(named_statuses(summary))
        charts = dict(islice(chain(*(kind.items() for kind in self.charts)), context.details))
        page = forecast_page(lead, summary, pd.concat(self.expectancies), charts, level)
        return Outcome(summary, {}, page, tables)


def _joined(summaries: list[pd.DataFrame]) -> pd.DataFrame:
    """A block whose series all failed lacks some columns, which must keep their types."""
    names = dict.fromkeys(name for summary in summaries for name in summary)
    columns = {}
    for name in [*(name for name in names if name not in _LAST), *_LAST]:
        values: list[object] = []
        for summary in summaries:
            known = summary[name].tolist() if name in summary else [None] * len(summary)
            values += [None if value is pd.NA else value for value in known]
        columns[name] = column_of(values)
    return pd.DataFrame(columns)
