"""IFR by age, attack rate against seroprevalence, and deaths against their baseline."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mahamari.models.age.cai import international_ifr
from mahamari.reporting.figures import COLOURS, INK, forest, legend, number_ticks, plain, style

if TYPE_CHECKING:
    from mahamari.excess import Excess

MOST_PANELS = 48


def ifr_by_age(bins: pd.DataFrame, curves: pd.DataFrame | None = None) -> Figure:
    """A panel a sex. Both tables have `place, sex, age, median, lo95, hi95`.

    A log scale has no zero: a bin with no deaths shows only its upper limit, if it has one.
    """
    sexes = [sex for sex in ("male", "female", "both") if sex in set(bins["sex"])]
    figure = Figure(figsize=(max(7, 4.5 * len(sexes)), 5), layout="constrained")
    panels = figure.subplots(1, len(sexes), sharex=True, sharey=True, squeeze=False)[0]
    places = list(bins["place"].unique())
    ages = np.linspace(bins["age"].min() - 3, bins["age"].max() + 5, 50)
    for axes, sex in zip(panels, sexes, strict=True):
        for number, place in enumerate(places):
            colour = COLOURS[number % len(COLOURS)]
            rows = bins[(bins["place"] == place) & (bins["sex"] == sex)]
            at = rows["age"] + 2 * (number / len(places) - 0.5)
            axes.vlines(at, rows["lo95"], rows["hi95"], colour, linewidth=1.2)
            median = rows["median"].where(rows["median"] > 0)
            axes.plot(at, median, "o", color=colour, markersize=4.5, label=plain(place))
            if curves is not None:
                line = curves[(curves["place"] == place) & (curves["sex"] == sex)]
                axes.plot(line["age"], line["median"], color=colour, linewidth=1.2)
                axes.fill_between(line["age"], line["lo95"], line["hi95"], fc=colour, alpha=0.13)
        axes.plot(ages, international_ifr(ages), "--", color=INK, label="International, both sexes")
        axes.set(title=sex.capitalize(), xlabel="Age", yscale="log")
        style(axes, grid="y")
    shown = bins["median"][bins["median"] > 0]
    panels[0].set_ylim(bottom=shown.min() / 5 if len(shown) else None)
    panels[0].set_ylabel("Reported deaths / infections")
    number_ticks(panels[0].yaxis, percent=True)
    legend(figure)
    return figure


def attack_rates(
    trajectories: Mapping[str, pd.DataFrame], surveys: Mapping[str, pd.DataFrame]
) -> Figure:
    """A panel a city. Its surveys, if any, have `date, observed, lo95, hi95`."""
    figure, panels = _panels(list(trajectories), share_y=True)
    for city, axes in panels.items():
        for colour, quantity in zip(COLOURS, ("attack_rate", "seroprevalence"), strict=False):
            rows = trajectories[city][trajectories[city]["quantity"] == quantity]
            label = quantity.replace("_", " ").capitalize()
            axes.plot(rows["date"], rows["median"], color=colour, label=label)
            axes.fill_between(rows["date"], rows["lo95"], rows["hi95"], fc=colour, alpha=0.18)
        if (rows := surveys.get(city)) is not None:
            axes.vlines(rows["date"], rows["lo95"], rows["hi95"], INK, linewidth=1)
            axes.plot(rows["date"], rows["observed"], "o", color=INK, ms=3.5, label="Survey")
        else:
            axes.set_title(f"{plain(city)} (IFR assumed)", fontsize=10)
        axes.set_ylim(0, max(1, trajectories[city]["median"].max()))
        number_ticks(axes.yaxis, percent=True)
    legend(figure)
    return figure


def deaths_and_baseline(estimates: Sequence["Excess"], registry: pd.DataFrame) -> Figure:
    figure, panels = _panels([excess.region for excess in estimates], share_y=False)
    for excess, axes in zip(estimates, panels.values(), strict=False):
        rows = registry[(registry["region"] == excess.region)].set_index("month")
        deaths = (rows["deaths"] / rows["coverage"])[: excess.months[-1]].asfreq("MS").tail(60)
        lo95, median, hi95 = np.quantile(excess.expected, [0.025, 0.5, 0.975], axis=0)
        axes.plot(deaths.index, deaths, color=INK, linewidth=1, label="Registered / coverage")
        axes.plot(excess.months, median, color=COLOURS[0], label="Baseline")
        axes.fill_between(excess.months, lo95, hi95, fc=COLOURS[0], alpha=0.2)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(dates.YearLocator())
        axes.xaxis.set_major_formatter(dates.DateFormatter("%Y"))
        number_ticks(axes.yaxis, percent=False)
    legend(figure)
    return figure


def undercounts(table: pd.DataFrame) -> Figure:
    """Of `excess.tabulate`. The axis is linear about zero, which an excess may be below."""
    names = {"region": "label", "urf_deaths": "median", "urf_lo95": "lo95", "urf_hi95": "hi95"}
    figure = forest(table.rename(columns=names), "Excess deaths / reported deaths")
    (axes,) = figure.axes
    axes.set_xscale("symlog", linthresh=10)
    axes.xaxis.set_major_locator(ticker.FixedLocator([-100, -10, -5, 0, 5, 10, 30, 100, 1000]))
    number_ticks(axes.xaxis, percent=False)
    axes.axvline(1, color=INK, linewidth=0.6, linestyle=":")
    return figure


def _panels(names: Sequence[str], share_y: bool) -> tuple[Figure, dict[str, Axes]]:
    shown = names[:MOST_PANELS]
    columns = min(len(shown), 3 if len(shown) < 10 else 4)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(max(6, 3 * columns), 0.9 + 2.2 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=share_y, squeeze=False).ravel()
    for axes, name in zip(grid, shown, strict=False):
        axes.set_title(plain(name), fontsize=10)
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        style(axes, grid="y")
    for axes in grid[len(shown) :]:
        axes.remove()
    if len(shown) < len(names):
        figure.supxlabel(f"The first {len(shown)} of {len(names)} regions")
    return figure, dict(zip(shown, grid, strict=False))
