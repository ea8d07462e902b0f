"""Put the like charts of several results on one pair of axes, and cut charts to some ages."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.reporting.charts.panel import AGE, GREY, Line, Panel, colour

# Stands for a result's name in a label.
NAME = "{name}"
# With more kinds of line than this, their bands would hide one another.
_MOST_BANDS = 2


class Role(NamedTuple):
    """A line in an overlay. It takes its result's colour, unless it `is_shared`, as a yardstick is.

    Lines of one `kind`, such as an age or a model, share a pattern of dashes. The line that
    `is_listed` stands for its result in the legend.
    """

    is_shared: bool
    label: str
    kind: str
    style: str
    is_listed: bool
    has_band: bool


class _Member(NamedTuple):
    """A chart of the result that has this name, and this place among those overlaid."""

    number: int
    name: str
    panel: Panel


def overlaid(named: Mapping[str, Sequence[Panel]]) -> list[Panel]:
    """One chart for each title. Heat maps stay apart."""
    alike: dict[str, list[_Member]] = {}
    for number, (name, panels) in enumerate(named.items()):
        for panel in panels:
            title = panel.title if panel.heat is None else f"{panel.title}: {name}"
            alike.setdefault(title, []).append(_Member(number, name, panel))
    return [_merged(members)._replace(title=title) for title, members in alike.items()]


def _merged(members: Sequence[_Member]) -> Panel:
    """A colour for each name, and one pattern of dashes for each kind of line."""
    panels = [member.panel for member in members]
    roles = [roles_in(panel) for panel in panels]
    kinds = list(dict.fromkeys(role.kind for of_one in roles for role in of_one if role.kind))
    lines = [
        _in_overlay(line, role, member, kinds)
        for member, of_one in zip(members, roles, strict=True)
        for line, role in zip(member.panel.lines, of_one, strict=True)
    ]
    if _have_one_history(panels):
        history = [line for line in panels[0].lines if line.style == "points"]
        lines = [*(line for line in lines if line.style != "points"), *history]
    levels = {panel.level for panel in panels}
    level = levels.pop() if len(levels) == 1 else None
    return panels[0]._replace(lines=lines, level=level, dash_key=kinds)


def _in_overlay(line: Line, role: Role, member: _Member, kinds: list[str]) -> Line:
    if role.is_shared:
        return line
    return line._replace(
        colour=colour(member.number),
        style=role.style,
        dash=kinds.index(role.kind) if role.kind else 0,
        label=role.label.replace(NAME, member.name, 1),
        entry=member.name if role.is_listed else "",
        lower=line.lower if role.has_band else None,
        inner=(),
    )


def roles_in(panel: Panel) -> list[Role]:
    """What becomes of each line in an overlay. The report's script applies these too."""
    kinds, roles, has_entry = _kinds(panel), [], False
    for line in panel.lines:
        if not _is_main(line):
            is_yardstick = line.colour == GREY and line.style == "dashed"
            label = f"{NAME}: {line.label}" if line.label else NAME
            roles.append(Role(is_yardstick, label, "", line.style, is_listed=False, has_band=True))
            continue
        kind = kinds[line.colour, line.dash] if len(kinds) > 1 else ""
        label, style = (f"{NAME}: {kind}", "line") if kind else (NAME, line.style)
        roles.append(Role(False, label, kind, style, not has_entry, len(kinds) <= _MOST_BANDS))
        has_entry = True
    if roles and not has_entry:  # A chart of points alone still needs its name in the legend.
        roles[0] = roles[0]._replace(is_listed=True)
    return roles


def _kinds(panel: Panel) -> dict[tuple[str, int], str]:
    """The label of each colour and dash among the main lines, such as an age or a model."""
    kinds: dict[tuple[str, int], str] = {}
    for line in filter(_is_main, panel.lines):
        kinds.setdefault((line.colour, line.dash), line.label)
    return kinds


def _is_main(line: Line) -> bool:
    return line.style != "points" and line.colour != GREY


def _have_one_history(panels: Sequence[Panel]) -> bool:
    """Whether all show the same observations, which then belong to no one result."""
    first, *others = ([line for line in panel.lines if line.style == "points"] for panel in panels)
    return len(first) == 1 and all(
        len(points) == 1 and np.array_equal(points[0].y, first[0].y, equal_nan=True)
        for points in others
    )


def within_ages(panel: Panel, lowest: int, highest: int) -> Panel:
    """The part of a chart that lies at these ages, if it has an axis of ages."""
    if panel.heat is not None and panel.y_label == AGE:
        edges = panel.heat.ages
        rows = _required(np.flatnonzero((edges[:-1] >= lowest) & (edges[:-1] <= highest)))
        heat = panel.heat._replace(
            ages=edges[rows[0] : rows[-1] + 2], values=panel.heat.values[rows]
        )
        return panel._replace(heat=heat)
    if panel.x_label != AGE:
        return panel
    lines = []
    for line in panel.lines:
        ages = np.asarray(line.x)
        kept = _required(np.flatnonzero((ages >= lowest) & (ages <= highest)))
        x, y = ages[kept], np.asarray(line.y)[kept]
        lower, upper = (
            end if end is None else np.asarray(end)[kept] for end in (line.lower, line.upper)
        )
        lines.append(line._replace(x=x, y=y, lower=lower, upper=upper))
    return panel._replace(lines=lines)


def _required(positions: np.ndarray) -> np.ndarray:
    if not len(positions):
        raise DataError("This result has none of those ages. Choose others.")
    return positions
