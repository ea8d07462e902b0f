"""The pages of --help: options under headings, and then examples."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

EXAMPLES = {
    "forecast": ["--model auto", "hmd/ --years 1960:2019 --population DNK --out denmark/"],
    "compare": ["--model lee-carter --model auto --age 65"],
    "value": [
        "members.csv --interest 0.03 --date 2025-09-30 --data hmd/ --population DNK",
        "members.csv --basis staff=staff.xml --basis partner=partners.xml --inflation 0.025",
    ],
    "experience": ["records.csv --basis q.csv --start 2020-01-01 --end 2024-12-31"],
    "replay": ["out/run.json --out again/"],
    "inspect": ["deaths.csv population.xlsx"],
    "life-table": [
        "hmd/ --population JPN --extend kannisto",
        "town.csv --pool-years 5 --group-ages 0,1,5:85:5 --level 0.95",
    ],
    "smooth": ["--over both", "--method makeham"],
    "decompose": ["--first-year 1990", "hmd/ --against JPN --sex female"],
    "backtest": ["--model lee-carter --model auto --origins 1997,2002 --horizon 10"],
    "old-age": ["hmd/ --population SWE --sex female"],
    "linearity": ["hmd/ --years 1950:2019"],
    "project": ["mxF.txt --e0 e0Fproj.txt --years 1950:2015"],
}
_WIDEST_FLAG = 26


def _row(parameter: TyperOption | TyperArgument) -> tuple[str, str]:
    """Its heading, and how it is typed."""
    if isinstance(parameter, TyperArgument):
        return "Arguments", parameter.metavar or str(parameter.name).upper()
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    value = "" if parameter.is_flag else f" {parameter.metavar or 'VALUE'}"
    return parameter.rich_help_panel or "Options", flags + value


# The types of the context and the formatter move between Typer's releases.
def _write_options(parameters: Iterable[Any], ctx: Any, formatter: Any) -> None:
    """Under their headings, as plain text that wraps, so that no flag is cut short."""
    panels: dict[str, list[tuple[str, str]]] = {}
    for parameter in parameters:
        if record := parameter.get_help_record(ctx):
            heading, typed = _row(parameter)
            panels.setdefault(heading, []).append((typed, record[1]))
    for heading, rows in panels.items():
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=_WIDEST_FLAG)


class Command(TyperCommand):
    """A command whose help ends with its examples."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_options(self.get_params(ctx), ctx, formatter)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write_paragraph()
        formatter.write_heading("For example")
        for example in EXAMPLES[str(self.name)]:
            formatter.write(f"  jaxmort {self.name} {example}\n")


class Commands(TyperGroup):
    """The list of commands."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_options(self.get_params(ctx), ctx, formatter)
        with formatter.section("Commands"):
            formatter.write_dl([(name, job.help or "") for name, job in self.commands.items()])
