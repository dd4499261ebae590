"""Figures for papers. Each function returns a matplotlib Figure; none touches pyplot's state."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from mahamari.store import atomic

# Told apart under the common kinds of colour blindness.
COLOURS = ("#1f6f9f", "#d1600f", "#14866d", "#a5508f", "#b08900", "#5b6470", "#56b4e9", "#8c2d19")
INK, GRID = "#20262e", "#e4e7eb"


def forest(rows: pd.DataFrame, xlabel: str, log: bool = False, percent: bool = False) -> Figure:
    """Estimates with their 95% intervals, from the top down in the order given.

    `rows` has the columns `label`, `median`, `lo95` and `hi95`. With a column `group`, each group
    has its colour, and rows that share a label stand together. `percent` shows fractions as such.
    """
    figure = Figure(figsize=(7, forest_height(rows)), layout="constrained")
    draw_forest(figure.subplots(), rows, xlabel, log, percent)
    if "group" in rows:
        legend(figure)
    return figure


def forest_height(rows: pd.DataFrame) -> float:
    """Inches, within what a PNG file can hold."""
    return min(1.2 + 0.13 * rows["label"].nunique() + 0.11 * len(rows), 200)


def draw_forest(axes: Axes, rows: pd.DataFrame, xlabel: str, log: bool, percent: bool) -> None:
    rows = rows.reset_index(drop=True)
    place, labels = pd.factorize(rows["label"].astype(str))
    together = rows.groupby(place)
    size = together["median"].transform("size")
    y = place + (together.cumcount() - (size - 1) / 2) * np.minimum(0.25, 0.8 / size)
    groups = rows["group"].fillna("") if "group" in rows else pd.Series("", rows.index)
    for number, (name, group) in enumerate(rows.groupby(groups.astype(str), sort=False)):
        colour, at = COLOURS[number % len(COLOURS)], y[group.index]
        axes.hlines(at, group["lo95"], group["hi95"], colour, linewidth=1.6)
        axes.plot(group["median"], at, "o", color=colour, markersize=4.5, label=plain(name))
    axes.set_yticks(range(len(labels)), map(plain, labels))
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    axes.set_xlabel(plain(xlabel))
    if log:
        axes.set_xscale("log")
    style(axes, grid="x")
    number_ticks(axes.xaxis, percent)
    axes.tick_params(axis="y", length=0)


def style(axes: Axes, grid: str) -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color("#9aa3ad")
    (axes.xaxis if grid == "x" else axes.yaxis).grid(True, color=GRID)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", color="#9aa3ad", labelcolor=INK, labelsize=9)


def number_ticks(axis: Axis, percent: bool) -> None:
    """Plain numbers on an axis: 0.5% and 2M, never powers of ten."""

    def label(value: float, _: int | None) -> str:
        if percent:
            return f"{100 * value:g}%"
        for size, unit in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
            if abs(value) >= size:
                return f"{value / size:g}{unit}"
        return f"{value:g}"

    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        if high / low < 4:
            axis.set_major_locator(ticker.MaxNLocator(6))
        elif high / low < 500:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(ticker.NullFormatter())
    axis.set_major_formatter(ticker.FuncFormatter(label))


def legend(figure: Figure) -> None:
    """One legend above the figure, for the labelled lines of all its panels."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    lines = {name: line for name, line in lines.items() if name and not name.startswith("_child")}
    if lines:
        columns = max(1, min(len(lines), 80 // (max(map(len, lines)) + 6)))
        figure.legend(
            lines.values(), lines, loc="outside upper center", ncols=columns, frameon=False
        )


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, and never reads as mathematics."""
    return "".join(c if c >= " " or c == "\n" else " " for c in str(text)).replace("$", r"\$")


def save(figure: Figure, path: str | Path) -> None:
    """Write a figure in the format of its suffix. In SVG, text stays text, in any script."""
    path = Path(path)
    with (
        atomic(path) as scratch,
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "mahamari", "pdf.fonttype": 42}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(scratch, dpi=150, metadata={"Date": None} if path.suffix == ".svg" else None)
