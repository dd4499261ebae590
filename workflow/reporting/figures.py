"""Figures for papers. Each function returns a matplotlib Figure; none touches pyplot's state."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import dates, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from mahamari.data.errors import InputError, did_you_mean
from mahamari.reporting.quantities import SHARED_PANEL, Glossary, Quantity, in_panel_order
from mahamari.store import Run, atomic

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


def panels(run: Run, region: str, quantities: Sequence[str] | None = None) -> Figure:
    """One region's course over time, with 95% bands and the data: by default, six panels."""
    daily = next((rows for name, rows in run.iter_trajectories() if name == region), None)
    if daily is None:
        hint = "" if region in run.regions else f" {did_you_mean(region, run.regions)}"
        raise InputError(f'{run.path} has no trajectories for "{region}".{hint}')
    curves = dict(list(daily.groupby("quantity", sort=False)))
    if not quantities:
        names = [name for name in in_panel_order(curves) if SHARED_PANEL.get(name) not in curves]
        quantities = names[:6]
    for name in quantities:
        if name not in curves:
            raise InputError(f'"{region}" has no trajectory "{name}". {did_you_mean(name, curves)}')

    figure, places = grid(len(quantities))
    glossary = Glossary(run.manifest)
    for axes, name in zip(places, quantities, strict=True):
        draw_band(axes, curves[name], COLOURS[0])
        draw_observed(axes, curves[name])
        if name == "r_t":
            axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
            axes.set_ylim(0, 1.3 * max(1, curves[name]["median"].max()))
            if "r_t_cases" in curves:
                draw_band(axes, curves["r_t_cases"], COLOURS[1], "From cases alone")
                axes.legend(frameon=False, fontsize=8)
        finish_time_panel(axes, glossary.daily(name))
    status = run.diagnostics.set_index("region").loc[region, "status"]
    flags = [status] * (status != "ok") + ["simulated data"] * run.is_simulated
    figure.suptitle(plain(region + (f" ({', '.join(flags)})" if flags else "")), weight="bold")
    return figure


def grid(count: int, height: float = 2.8) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, up to three abreast."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(3.8 * columns, 6), height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_band(axes: Axes, rows: pd.DataFrame, ink: str, label: str = "") -> None:
    rows = rows.dropna(subset="median").sort_values("date")
    axes.fill_between(rows["date"], rows["lo95"], rows["hi95"], color=ink, alpha=0.2, lw=0)
    axes.plot(rows["date"], rows["median"], color=ink, linewidth=1.4, label=plain(label))


def draw_observed(axes: Axes, rows: pd.DataFrame) -> None:
    rows = rows.dropna(subset="observed").drop_duplicates(["date", "observed"])
    size = 4 if len(rows) > 80 else 14
    axes.scatter(rows["date"], rows["observed"], size, INK, alpha=0.55, linewidths=0)


def finish_time_panel(axes: Axes, quantity: Quantity) -> None:
    axes.set_title(plain(quantity.label), loc="left", fontsize=10)
    if axes.dataLim.ymin >= 0:
        axes.set_ylim(bottom=0)
    months = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(months)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(months))
    style(axes, grid="y")
    number_ticks(axes.yaxis, quantity.percent)


def forest_height(rows: pd.DataFrame) -> float:
    """Inches, within what a PNG file can hold."""
    return min(1.2 + 0.13 * rows["label"].nunique() + 0.11 * len(rows), 200)


def draw_forest(
    axes: Axes, rows: pd.DataFrame, xlabel: str, log: bool, percent: bool, order: Sequence[str] = ()
) -> None:
    """`order` lists the groups in the order of their colours, for figures that must agree."""
    rows = rows.reset_index(drop=True)
    place, labels = pd.factorize(rows["label"].astype(str))
    together = rows.groupby(place)
    size = together["median"].transform("size")
    y = place + (together.cumcount() - (size - 1) / 2) * np.minimum(0.25, 0.8 / size)
    groups = rows["group"].fillna("") if "group" in rows else pd.Series("", rows.index)
    order = list(dict.fromkeys([*order, *groups]))
    for name, group in rows.groupby(groups, sort=False):
        ink, at = colour(order.index(name)), y[group.index]
        axes.hlines(at, group["lo95"], group["hi95"], ink, linewidth=1.6)
        axes.plot(group["median"], at, "o", color=ink, markersize=4.5, label=plain(name))
    axes.set_yticks(range(len(labels)), map(plain, labels))
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    axes.set_xlabel(plain(xlabel))
    if log:
        axes.set_xscale("log")
    style(axes, grid="x")
    number_ticks(axes.xaxis, percent)
    axes.tick_params(axis="y", length=0)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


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
