"""Registered deaths of all causes, by month, and the share of all deaths that each source holds."""

from pathlib import Path

import pandas as pd

from mahamari.data import archive
from mahamari.data.errors import InputError
from mahamari.data.files import ReadOptions, Table, read_table

MONTH_FORMATS = ("%Y-%m", "%Y/%m", "%b %Y", "%B %Y", "%b-%Y", "%m/%Y")


def read_registry(
    source: Path | str | pd.DataFrame | None = None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """`region, month, deaths, coverage`, in order, from a file or else the archive's twelve states.

    `month` is the month's first day. A month with no count has no row. `coverage` is the source's
    share of all deaths, as a fraction, and 1 if the file has no such column. The frame's
    `attrs["notes"]` says what was assumed.
    """
    if source is None:
        rows, notes = _twelve_states(), []
    else:
        table = read_table(source, options or ReadOptions())
        rows, notes = _tidy(table), table.notes
    rows = rows.dropna(subset="deaths").sort_values(["region", "month"], ignore_index=True)
    rows.attrs["notes"] = notes
    return rows


def _twelve_states() -> pd.DataFrame:
    """Banaji's compilation. Coverage is that of 2019, the last year for which it is known."""
    wide = pd.read_csv(archive.path("TwelveStates.csv"), index_col=0)
    wide.index = pd.to_datetime(wide.index, format="%b %Y").as_unit("ns")
    official = pd.read_csv(archive.path("IndiaRegCoverPop.csv"), index_col=0)
    all_deaths = official["2019 registered deaths"] / (official["2019 estimated coverage"] / 100)
    coverage = (wide.loc["2019"].sum() / all_deaths).clip(upper=1)
    rows = wide.rename_axis("month").reset_index().melt("month", None, "region", "deaths")
    return rows[["region", "month", "deaths"]].assign(coverage=rows["region"].map(coverage))


def _tidy(table: Table) -> pd.DataFrame:
    region = table.require("region", "state", "place", "district", "country")
    month, deaths = table.require("month", "date"), table.require("deaths", "registered_deaths")
    spelt = table.text(region, literal=True)
    rows = pd.DataFrame(
        {
            "region": spelt.groupby(spelt.str.casefold()).transform("first"),  # GOA is Goa
            "month": _months(table, month),
            "deaths": table.numbers(deaths, whole=True),
        }
    )
    counted = rows["deaths"].notna()
    if not counted.any():
        raise InputError(f"{table.label} has no deaths. Give a row for each region and month.")
    table.refuse(region, rows["region"].isna(), "is blank. Name the region.")
    table.refuse(month, rows["month"].isna(), "is blank. Give the month, as in 2020-03.")
    table.refuse(deaths, rows["deaths"] < 0, "is negative.")
    table.refuse(
        month,
        rows.duplicated(["region", "month"]),
        "repeats a month of its region. Give one total for each month.",
    )
    if not counted.all():
        table.notes.append(f"{table.label}: {(~counted).sum()} months have no count of deaths.")
    return rows.assign(coverage=_coverage(table, counted))


def _months(table: Table, column: str) -> pd.Series:
    texts = table.text(column)
    tries = [pd.to_datetime(texts, format=form, errors="coerce") for form in MONTH_FORMATS]
    months = max(tries, key=lambda parsed: parsed.notna().sum())
    if months.notna().any():
        table.refuse(column, months.isna() & texts.notna(), "is not a month like the others.")
    else:
        months = table.dates(column)
    return months.dt.to_period("M").dt.to_timestamp().dt.as_unit("ns")


def _coverage(table: Table, counted: pd.Series) -> pd.Series | float:
    if column := table.find("coverage_pct", "coverage_percent"):
        coverage = table.numbers(column) / 100
        table.refuse(
            column, coverage <= 0.01, "is 1% or less. Name a column of fractions coverage."
        )
    elif column := table.find("coverage", "coverage_fraction"):
        coverage = table.numbers(column, fraction=True)
    else:
        table.notes.append(f"{table.label} has no coverage column: it is taken to hold all deaths.")
        return 1.0
    table.refuse(
        column,
        counted & ~((coverage > 0) & (coverage <= 1)),
        "is not a share of all deaths. Give a fraction above 0 and up to 1 in every row, or name "
        "a column of percentages coverage_pct.",
    )
    return coverage
