"""A comparison's figures. Each run keeps its colour throughout."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from mahamari.reporting import figures
from mahamari.reporting.quantities import Glossary, in_panel_order


def forests(rows: pd.DataFrame, runs: Sequence[str], glossary: Glossary) -> Figure:
    """A panel for each quantity in `rows`, with each region's runs together."""
    panels = list(
        rows.assign(label=rows["region"], group=rows["run"]).groupby("quantity", sort=False)
    )
    figure, places = figures.grid(len(panels), max(figures.forest_height(p) for _, p in panels))
    for axes, (name, panel) in zip(places, panels, strict=True):
        quantity = glossary[name]
        log = quantity.log and not (panel[["median", "lo95"]] <= 0).any(axis=None)
        figures.draw_forest(axes, panel, quantity.label, log, quantity.percent, runs)
    figures.legend(figure)
    return figure


def densities(rows: pd.DataFrame, runs: Sequence[str], glossary: Glossary) -> Figure:
    """Each curve is scaled to its own peak, so that a narrow one does not flatten the others."""
    panels = list(rows.groupby("quantity", sort=False))
    figure, places = figures.grid(len(panels), 2.2)
    for axes, (name, panel) in zip(places, panels, strict=True):
        for run, curve in panel.groupby("run", sort=False):
            colour, height = (
                figures.colour(runs.index(run)),
                curve["density"] / curve["density"].max(),
            )
            axes.fill_between(curve["value"], height, color=colour, alpha=0.18, linewidth=0)
            axes.plot(curve["value"], height, color=colour, label=figures.plain(run))
        axes.set(xlabel=figures.plain(glossary[name].label), yticks=[], ylim=(0, 1.05))
        axes.set_xscale("log" if panel["log_scale"].all() else "linear")
        figures.style(axes, grid="x")
        figures.number_ticks(axes.xaxis, glossary[name].percent)
    figures.legend(figure)
    return figure


def trajectories(rows: pd.DataFrame, runs: Sequence[str], glossary: Glossary) -> Figure:
    names = in_panel_order(rows["quantity"])[:6]
    figure, places = figures.grid(len(names))
    for axes, name in zip(places, names, strict=True):
        panel = rows[rows["quantity"] == name]
        for run, curve in panel.groupby("run", sort=False):
            figures.draw_band(axes, curve, figures.colour(runs.index(run)), run)
        figures.draw_observed(axes, panel)
        figures.finish_time_panel(axes, glossary.daily(name))
    figures.legend(figure)
    return figure
