"""What --help adds to Typer's own page: examples, and switches that show no value."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption

EXAMPLES = {
    "forecast": ["--model auto", "hmd/ --years 1960:2019 --population DNK --out denmark/"],
    "compare": ["--model lee-carter --model auto --age 65"],
    "value": ["members.csv --interest 0.03 --year 2025 --data hmd/ --population DNK"],
    "inspect": ["deaths.csv population.xlsx"],
    "life-table": ["hmd/ --population JPN --extend kannisto"],
    "backtest": ["--model lee-carter --model auto --origins 1997,2002 --horizon 10"],
    "old-age": ["hmd/ --population SWE --sex female"],
    "linearity": ["hmd/ --years 1950:2019"],
    "project": ["mxF.txt --e0 e0Fproj.txt --years 1950:2015"],
}


def _show_switches_bare(parameters: Iterable[object]) -> None:
    for option in parameters:
        if isinstance(option, TyperOption) and option.is_flag:
            option.metavar = ""


# The types of the context and the formatter move between Typer's releases.
class Command(TyperCommand):
    """A command whose help ends with its examples."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        lines = [f"jaxmort {self.name} {example}" for example in EXAMPLES[str(self.name)]]
        self.epilog = "\n\n".join(["For example:", *lines])
        _show_switches_bare(self.get_params(ctx))
        super().format_help(ctx, formatter)


class Commands(TyperGroup):
    """The list of commands."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _show_switches_bare(self.get_params(ctx))
        super().format_help(ctx, formatter)
