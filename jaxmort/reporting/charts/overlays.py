"""Put the like charts of several results on one pair of axes, and cut charts to some ages."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.reporting.charts.panel import AGE, GREY, Line, Panel, colour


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
    """A colour for each name, and dashes for each kind of line that one of them has."""
    panels = [member.panel for member in members]
    first, *others = (list(_kinds(panel).values()) for panel in panels)
    share_key = all(kinds == first for kinds in others)
    lines = [line for member in members for line in _in_own_colour(member, share_key)]
    if _have_one_history(panels):
        history = [line for line in panels[0].lines if line.style == "points"]
        lines = [*(line for line in lines if line.style != "points"), *history]
    levels = {panel.level for panel in panels}
    return panels[0]._replace(
        lines=lines,
        level=levels.pop() if len(levels) == 1 else None,
        dash_key=first if share_key and len(first) > 1 else (),
    )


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


def _in_own_colour(member: _Member, share_key: bool) -> list[Line]:
    """The legend has the name once; or with each kind of line, if no one key serves all."""
    number, name, panel = member
    kinds, lines, listed = _kinds(panel), [], set()
    for line in panel.lines:
        if line.colour == GREY and line.style == "dashed":  # A yardstick belongs to no one.
            lines.append(line)
        elif not _is_main(line):
            lines.append(line._replace(colour=colour(number), label="", entry=None))
        else:
            kind = line.colour, line.dash
            label = f"{name}: {kinds[kind]}" if len(kinds) > 1 else name
            entry = name if share_key else label
            lines.append(
                line._replace(
                    colour=colour(number),
                    style="line" if len(kinds) > 1 else line.style,
                    dash=list(kinds).index(kind),
                    label=label,
                    entry="" if entry in listed else entry,
                )
            )
            listed.add(entry)
    return lines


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
