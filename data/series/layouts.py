"""Whichever way a table lays out its counts, give them as one row a region and day."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.files import Table, cells, loose
from mahamari.data.files.headers import TOTAL
from mahamari.data.places import names
from mahamari.data.series.columns import (
    DATE,
    VALUE,
    chosen,
    count_columns,
    dated_columns,
    last_days,
    meaning_of,
    month_ends,
    no_cases,
    place_columns,
    places_of_rows,
    status_column,
    stream_of_file,
    unnamed_dates,
    without_r_prefix,
)


@dataclass
class Counts:
    """One column of counts. `rows` has `place` (a position in `places`), `date`, `value`, `row`."""

    stream: str
    cumulative: bool | None  # as far as its name says
    title: str
    rows: pd.DataFrame


@dataclass
class Layout:
    description: str
    places: list[tuple[str, ...]]
    counts: list[Counts]
    place_of_row: np.ndarray | None  # None where a row holds several places
    used: list[str] = field(default_factory=list)
    opens_with_total: bool = False


def unfold(table: Table) -> Layout:
    dated = dated_columns(table)
    if dated and not (table.find(*DATE) and (len(dated) == 1 or count_columns(table))):
        return _dates_across(table, dated)
    date = chosen(table, "date") or table.find(*DATE) or unnamed_dates(table)
    columns = count_columns(table)
    status = status_column(table) if len(columns) < 2 else None
    if columns and status and _mixes_streams(table, status):
        return _one_value_a_row(table, date, status, *columns)
    if columns:
        return _long(table, date, columns)
    if (value := table.find(*VALUE)) and (status or stream_of_file(table)):
        return _one_value_a_row(table, date, status, value)
    others = [
        c for c in table.columns if c not in (date, status) and loose(c) not in map(loose, DATE)
    ]
    states = _as_states([table.titles[c] for c in others])
    is_wide = status or states or table.options.quantity or (stream_of_file(table) and others[1:])
    if others and is_wide and not place_columns(table):
        return _regions_across(table, date, status, others)
    raise no_cases(table)


def _mixes_streams(table: Table, status: str) -> bool:
    """Do some rows count cases, and others not? Then a column "cases" holds deaths too."""
    meanings = map(meaning_of, table.text(status).dropna().unique())
    return {meaning[0] for meaning in meanings if meaning} > {"cases"}


def _given(*columns: str | None) -> list[str]:
    return [column for column in columns if column]


def _rows(place: np.ndarray | int, date: object, value: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"place": place, "date": date, "value": value, "row": value.index})


def _long(table: Table, date: str, columns: dict[str, tuple[str, bool | None]]) -> Layout:
    places, place, naming = places_of_rows(table, [date], list(columns))
    if not naming and table.find("date_ymd") and table.find("daily_deceased"):
        places = [("India",)]  # covid19india's national series
    values = {column: table.numbers(column, whole=True) for column in columns}
    dates = last_days(table, date)
    counts = [Counts(*columns[c], c, _rows(place, dates, values[c])) for c in columns]
    description = f'a row for each {"region and " if naming else ""}day, dated by "{date}"'
    return Layout(description + _named_by(naming), places, counts, place, [date, *naming, *columns])


def _one_value_a_row(table: Table, date: str, status: str | None, value: str) -> Layout:
    places, place, naming = places_of_rows(table, _given(date, status), [value])
    rows = _rows(place, last_days(table, date), table.numbers(value, whole=True))
    description = f'a count on each row, in "{value}", dated by "{date}"{_named_by(naming)}'
    used = [date, status or "", value, *naming]
    return Layout(description, places, _by_status(table, status, rows), place, used)


def _dates_across(table: Table, dated: list[str]) -> Layout:
    titles = [without_r_prefix(table.titles[column]) for column in dated]
    try:
        dates = month_ends(table, pd.Series(table.parse_dates(titles)), pd.Series(titles))
    except cells.BadCell as bad:
        raise InputError(f'{table.label}, in the header: "{bad.text}" {bad.problem}') from None
    between = table.columns[table.columns.index(dated[0]) : table.columns.index(dated[-1])]
    if odd := set(between) - set(dated):
        raise InputError(f'{table.label}, in the header: "{table.titles[min(odd)]}" is not a date.')
    status = status_column(table)
    places, place, naming = places_of_rows(table, _given(status), dated)
    values = table.count_block(dated)
    rows = _rows(place[values.index], np.repeat(dates.to_numpy(), len(table)), values)
    description = f"a column for each date{_named_by(naming)}"
    used = [*dated, status or "", *naming]
    return Layout(description, places, _by_status(table, status, rows), place, used)


def _regions_across(table: Table, date: str, status: str | None, columns: list[str]) -> Layout:
    columns = [column for column in columns if not _is_words(table.text(column))] or columns
    titles = [" ".join(table.titles[column].split()) or column for column in columns]
    places: list[tuple[str, ...]] = [(name,) for name in _as_states(titles) or titles]
    values = table.count_block(columns)
    place = np.repeat(np.arange(len(columns)), len(table))
    rows = _rows(place, last_days(table, date).to_numpy()[values.index], values)
    description = f'a column for each region, dated by "{date}"'
    used = [date, status or "", *columns]
    coded = ("India",) in places and "tt" in columns  # covid19india's begins with totals
    return Layout(description, places, _by_status(table, status, rows), None, used, coded)


def _is_words(texts: pd.Series) -> bool:
    """Remarks, and not counts."""
    present = texts.dropna().head(100)
    return len(present) > 0 and not any(re.match(r"(?i)\W*\d|nil$", text) for text in present)


def _as_states(titles: list[str]) -> list[str] | None:
    """The names behind covid19india's two-letter codes, if these titles are India's states."""
    codes = dict(zip(names.states()["code"], names.states().index, strict=True))
    if "TT" in map(str.upper, titles) and sum(title.upper() in codes for title in titles) > 1:
        codes |= {"UN": "State Unassigned", "DD": "Daman and Diu"}
        return [codes.get(title.upper(), title) for title in titles]
    return titles if titles and all(map(names.state_named, titles)) else None


def without_subtotals(table: Table) -> Table:
    """Leave out the rows that say "Total" in place of a date, or beside a blank one."""
    if not (date := chosen(table, "date") or table.find(*DATE)):
        return table
    dates = table.text(date)
    subtotal = dates.str.fullmatch(TOTAL.pattern, case=False)
    for column in place_columns(table) if dates.hasnans else []:
        subtotal |= dates.isna() & table.text(column).str.contains("total", case=False)
    if not subtotal.any() or subtotal.all():
        return table
    table.notes.append(f"Left out {subtotal.sum():,} row(s) of totals.")
    return table.rows(~subtotal.to_numpy())


def _named_by(columns: list[str]) -> str:
    return ", with regions named by " + " and ".join(f'"{c}"' for c in columns) if columns else ""


def _by_status(table: Table, status: str | None, rows: pd.DataFrame) -> list[Counts]:
    rows = rows.reset_index(drop=True)
    if status is None:
        stream = stream_of_file(table)
        why = "read.quantity" if table.options.quantity else "the file's name"
        table.notes.append(
            f"The counts are {stream}, going by {why}."
            if stream
            else "The counts were taken for cases. If they are not, put deaths or recovered in "
            "the file's name, or add --set read.quantity=deaths."
        )
        return [Counts(stream or "cases", None, "", rows)]
    labels = table.text(status).fillna("")
    meanings = {label: meaning_of(label) for label in labels.unique()}
    if unknown := [label for label, meaning in meanings.items() if meaning is None]:
        table.notes.append(f'Left out the rows whose "{status}" is {", ".join(unknown[:8])!r}.')
    counts = []
    for meaning in dict.fromkeys(filter(None, meanings.values())):
        alike = [label for label in meanings if meanings[label] == meaning]
        counts.append(Counts(*meaning, alike[0], rows[labels.isin(alike).to_numpy()[rows["row"]]]))
    return counts
