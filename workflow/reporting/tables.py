"""The report's tables, as rows of finished text."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from mahamari.reporting.estimates import Estimates
from mahamari.reporting.quantities import Glossary, Quantity, cell, count

_IN_UNITS_OF_QUANTITY = {"mean", "median", "lo95", "hi95", "value", "truth", "observed"}
_IN_UNITS_OF_QUANTITY |= {"printed", "printed_lo95", "printed_hi95"}
_SHARE = Quantity("", percent=True)


class Cell(NamedTuple):
    text: str
    key: float | None = None  # what a number sorts by
    small: str = ""  # a second line


class Table(NamedTuple):
    columns: list[str]
    numeric: list[bool]
    rows: list[list[Cell]]
    left_out: int = 0


def plain(frame: pd.DataFrame, glossary: Glossary, most: int) -> Table:
    """Any table. A column or row that names a known quantity is shown in its units."""
    rows = []
    for row in frame.head(most).to_dict("records"):
        cells = []
        for column, value in row.items():
            name = row.get("quantity") if column in _IN_UNITS_OF_QUANTITY else column
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            has_unit = is_number and name in glossary and glossary[name].percent
            text = glossary[name].show(value) if has_unit else cell(value)
            cells.append(Cell(text, _key(value) if is_number else None))
        rows.append(cells)
    numeric = [column.dtype.kind in "iuf" for _, column in frame.items()]
    return Table(list(frame.columns), numeric, rows, max(0, len(frame) - most))


def of_estimates(rows: pd.DataFrame, glossary: Glossary) -> Table:
    """One region's summary."""
    lines = []
    for row in rows.itertuples():
        quantity = glossary[row.quantity]
        span = "assumed" if row.assumed else quantity.span(row.lo95, row.hi95)
        r_hat = "" if pd.isna(row.r_hat) else f"{row.r_hat:.3f}"
        texts = [quantity.label, row.stratum, quantity.show(row.value), span]
        texts += [quantity.show(row.truth), r_hat, _whole(row.ess_bulk), _whole(row.ess_tail)]
        lines.append(list(map(Cell, texts)))
    columns = ["Quantity", "Stratum", "Estimate", "95% interval", "True value", "R-hat"]
    return _without_blank_columns([*columns, "Bulk ESS", "Tail ESS"], 2, lines)


def of_regions(estimates: Estimates) -> Table:
    """A row a region. One that is not `ok` shows no estimates here."""
    rows = estimates.leading
    rows = rows[(rows["status"] == "ok") & (rows["stratum"] == "")]
    found = {(row.region, row.quantity): row for row in rows.itertuples()}
    notes = estimates.run.notes
    warnings = notes.loc[notes["kind"] == "warning", "region"].value_counts()
    lines = []
    for region in estimates.run.diagnostics.itertuples():
        warned = count(warnings[region.region], "warning") if region.region in warnings else ""
        cells = [Cell(region.region), Cell(region.status, small=warned)]
        for name in estimates.headline:
            cells.append(_estimate(found.get((region.region, name)), estimates.glossary[name]))
        for error in (region.case_error, region.death_error):
            cells.append(Cell("" if pd.isna(error) else f"{error:.0%}", _key(error)))
        lines.append(cells)
    labels = [estimates.glossary[name].label for name in estimates.headline]
    columns = ["Region", "Status", *labels, "Case error", "Death error"]
    return _without_blank_columns(columns, 2, lines)


def of_diagnostics(row: Mapping[str, Any]) -> list[tuple[str, str]]:
    """One region's diagnostics, as labelled values."""
    known = {
        "r_hat_max": ("Largest R-hat", "{:.3f}".format),
        "ess_bulk_min": ("Smallest bulk ESS", _whole),
        "case_error": ("Case error", _SHARE.show),
        "death_error": ("Death error", _SHARE.show),
    }
    facts = []
    for name, value in row.items():
        if name not in ("region", "status", "reason") and pd.notna(value):
            label, show = known.get(name, (name.replace("_", " ").capitalize(), cell))
            facts.append((label, show(value)))
    return facts


def _estimate(row: Any, quantity: Quantity) -> Cell:
    if row is None:
        return Cell("")
    small = "assumed" if row.assumed else quantity.span(row.lo95, row.hi95)
    small = small.replace("\u00a0million", "M").replace("\u00a0billion", "B")
    if pd.notna(row.truth):
        small += f"\ntrue {quantity.show(row.truth)}"
    return Cell(quantity.show(row.value), _key(row.value), small)


def _without_blank_columns(columns: list[str], texts: int, rows: list[list[Cell]]) -> Table:
    """A table whose first `texts` columns hold text, and the rest numbers."""
    kept = [i for i in range(len(columns)) if i == 0 or any(row[i].text for row in rows)]
    cells = [[row[i] for i in kept] for row in rows]
    return Table([columns[i] for i in kept], [i >= texts for i in kept], cells)


def _whole(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}"


def _key(value: float) -> float | None:
    return value if math.isfinite(value) else None
