"""Draw panels with Matplotlib, without pyplot's global state."""

import io
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from jaxmort.data.rounding import round_up
from jaxmort.data.text import printable
from jaxmort.reporting.charts.panel import (
    COLOURS,
    DASHES,
    GREY,
    NO_DATA,
    Line,
    Panel,
    colour,
    with_gaps,
)


class _Style(TypedDict, total=False):
    linewidth: float
    linestyle: str
    alpha: float
    marker: str
    markersize: float


_STYLES: dict[str, _Style] = {
    "line": {"linewidth": 1.7},
    "dashed": {"linewidth": 1.5, "linestyle": "--"},
    "thin": {"linewidth": 0.7, "alpha": 0.5},
    "points": {"linestyle": "", "marker": "o", "markersize": 2.5},
    "estimates": {"linestyle": "", "marker": "o", "markersize": 4.5},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show figures that pyplot did not make only through this."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def _plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def figure_of(groups: Mapping[str, Sequence[Panel]]) -> Figure:
    """A block of panels for each series, under its name."""
    most_panels = max(1, *map(len, groups.values()))
    if most_panels == 1:
        # The series stand side by side.
        columns = min(len(groups), 3)
        cells_per_series = 1
    else:
        # Each series starts a new row.
        columns = most_panels if most_panels <= 4 else 3
        cells_per_series = round_up(most_panels, columns)
    cells = {}
    for number, (name, panels) in enumerate(groups.items()):
        for position, panel in enumerate(panels, start=number * cells_per_series):
            cells[position] = name, panel
    rows = max(cells, default=0) // columns + 1
    figure = _Figure(figsize=(4.4 * columns, 3.7 * rows), layout="constrained")
    for position, (name, panel) in cells.items():
        _draw(figure.add_subplot(rows, columns, position + 1), name, panel)
    return figure


def draw_on(given: Sequence[Axes], name: str, panels: Sequence[Panel]) -> Figure:
    """The panels on the user's axes, as far as those go."""
    for axes, panel in zip(given, panels, strict=False):
        earlier_legend = _room_of_legend(axes)
        _draw(axes, name, _in_unused_colours(panel, axes))
        _raise_bottom(axes, _room_of_legend(axes) - earlier_legend)
    figure = given[0].get_figure(root=True)
    assert figure is not None
    return figure


def _in_unused_colours(panel: Panel, axes: Axes) -> Panel:
    """The palette goes on from where earlier drawing on these axes left it."""
    used = {str(line.get_color()) for line in axes.lines}.intersection(COLOURS)
    later = {usual: colour(number + len(used)) for number, usual in enumerate(COLOURS)}
    lines = [line._replace(colour=later.get(line.colour, line.colour)) for line in panel.lines]
    return panel._replace(lines=lines)


def _room_of_legend(axes: Axes) -> float:
    """How far the legend reaches below the axes, in pixels."""
    legend = axes.get_legend()
    return 0 if legend is None else max(axes.bbox.y0 - legend.get_window_extent().y0, 0)


def _raise_bottom(axes: Axes, pixels: float) -> None:
    """Take room for a legend from the axes, as a colour bar does, unless a layout finds it."""
    figure = axes.get_figure(root=True)
    if pixels <= 0 or figure is None or figure.get_layout_engine() is not None:
        return
    left, bottom, width, height = axes.get_position().bounds
    taken = height * min(pixels / axes.bbox.height, 0.5)
    axes.set_position((left, bottom + taken, width, height - taken))
    axes.set_in_layout(True)  # So that a later tight_layout still counts them.


def _draw(axes: Axes, name: str, panel: Panel) -> None:
    axes.set_title(f"{_plain(name)}\n{_plain(panel.title)}".strip(), fontsize=10, loc="left")
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.log_y else "linear")
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if names := list(map(_plain, panel.x_names)):
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", fontsize=8)
        axes.set_xlim(-0.5, len(names) - 0.5)
    if panel.mark is not None:
        axes.axvline(panel.mark, color=GREY, linestyle=":", zorder=3)
    heat = panel.heat
    if heat is not None:
        ramp = LinearSegmentedColormap.from_list("ramp", heat.ramp).with_extremes(bad=NO_DATA)
        mesh = axes.pcolormesh(heat.years, heat.ages, heat.values, cmap=ramp, clim=heat.limits)
        axes.figure.colorbar(mesh, ax=axes, label=heat.label)
        return
    axes.grid(alpha=0.25)
    for line in panel.lines:
        _draw_line(axes, with_gaps(line, panel), panel.log_y)
    if any(line.label for line in panel.lines):
        _add_legend(axes, panel)


def _add_legend(axes: Axes, panel: Panel) -> None:
    """Under the axis and its label, where it can cover no data."""
    handles, labels = axes.get_legend_handles_labels()
    for dash, label in enumerate(panel.dash_key):
        handles.append(Line2D([], [], color="black", linestyle=_dashes(dash)))
        labels.append(_plain(label))
    if panel.level is not None:
        handles.append(Patch(color=GREY, alpha=0.25, linewidth=0))
        labels.append(f"{100 * panel.level:g}% band")
    longest = max(map(len, labels), default=0)
    axes.legend(
        handles,
        labels,
        handlelength=3 if any(line.dash for line in panel.lines) else 2,
        frameon=False,
        fontsize=8,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes
        + ScaledTranslation(0, -0.75 if panel.x_names else -0.45, axes.figure.dpi_scale_trans),
        ncols=3 if longest < 12 else 2 if longest <= 28 else 1,
    )


def _dashes(number: int) -> tuple[int, Sequence[float]]:
    return 0, DASHES[number % len(DASHES)]


def _draw_line(axes: Axes, line: Line, log_y: bool) -> None:
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    if log_y:
        y = np.where(y > 0, y, np.nan)
    is_lone_point = len(x) == 1
    style = _STYLES["points" if is_lone_point else line.style]
    entry = _plain(line.label if line.entry is None else line.entry)
    if line.colour == GREY and any(entry == earlier.get_label() for earlier in axes.lines):
        entry = ""  # Such as "Observed", which earlier drawing has explained.
    (drawn,) = axes.plot(x, y, color=line.colour, label=entry, **style)
    if line.dash:
        drawn.set_linestyle(_dashes(line.dash))
    if line.style not in ("points", "estimates"):  # A year between two gaps has no line to show it.
        is_known = np.pad(~np.isnan(y), 1)
        alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
        if alone.any() and not is_lone_point:
            axes.scatter(x[alone], y[alone], 6, line.colour)
    if line.lower is None or line.upper is None:
        return
    if is_lone_point or line.style == "estimates":
        axes.vlines(x, line.lower, line.upper, color=line.colour)
    else:
        axes.fill_between(x, line.lower, line.upper, color=line.colour, alpha=0.2, linewidth=0)
