"""Draw panels with Matplotlib, without pyplot's global state."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmort.reporting.charts import GREY, NO_DATA, Line, Panel, printable

_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.7},
    "dashed": {"linewidth": 1.5, "linestyle": "--"},
    "thin": {"linewidth": 0.7, "alpha": 0.5},
    "points": {"linestyle": "", "marker": "o", "markersize": 2.5},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show figures that pyplot did not make only through this."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def _plain(text: str) -> str:
    return printable(text).replace("$", r"\$")


def figure_of(groups: Mapping[str, Sequence[Panel]]) -> Figure:
    """A block of panels for each series, under its name."""
    most = max(1, *map(len, groups.values()))
    if most == 1:
        columns = min(len(groups), 3)
        cells = [(at, name, own[0]) for at, (name, own) in enumerate(groups.items()) if own]
    else:
        columns = most if most <= 4 else 3
        block = -(-most // columns) * columns
        cells = [
            (number * block + at, name, panel)
            for number, (name, own) in enumerate(groups.items())
            for at, panel in enumerate(own)
        ]
    rows = max((at for at, _, _ in cells), default=0) // columns + 1
    figure = _Figure(figsize=(4.4 * columns, 3.4 * rows), layout="constrained")
    for at, name, panel in cells:
        _draw(figure, figure.add_subplot(rows, columns, at + 1), name, panel)
    return figure


def _draw(figure: Figure, axes: Axes, name: str, panel: Panel) -> None:
    axes.set_title(f"{_plain(name)}\n{_plain(panel.title)}", fontsize=10, loc="left")
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log" if panel.log_y else "linear")
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if (heat := panel.heat) is not None:
        ramp = LinearSegmentedColormap.from_list("ramp", heat.ramp).with_extremes(bad=NO_DATA)
        mesh = axes.pcolormesh(heat.years, heat.ages, heat.values, cmap=ramp, clim=heat.limits)
        figure.colorbar(mesh, ax=axes, label=heat.label)
        return
    axes.grid(alpha=0.25)
    for line in panel.lines:
        _draw_line(axes, line, panel.log_y)
    if panel.mark is not None:
        axes.axvline(panel.mark, color=GREY, linestyle=":")
    if any(line.label for line in panel.lines):
        axes.legend(frameon=False, fontsize=8)


def _draw_line(axes: Axes, line: Line, log_y: bool) -> None:
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    style = _STYLES["points" if len(x) == 1 else line.style]
    axes.plot(
        x,
        np.where(y > 0, y, np.nan) if log_y else y,
        color=line.colour,
        label=_plain(line.label),
        **style,
    )
    if line.lower is not None and len(x) == 1:
        axes.vlines(x, line.lower, line.upper, color=line.colour)
    elif line.lower is not None:
        axes.fill_between(x, line.lower, line.upper, color=line.colour, alpha=0.2, linewidth=0)
