"""Whichever way a table lays out its counts, give them as one row a region and day."""

import re
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data import cells, names
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import Table, loose
from mahamari.data.headers import TOTAL
from mahamari.data.region import STREAMS

DATE = ["date_ymd", "date", "date_reported", "report_date", "reporting_date", "date_of_report", "daterep", "observation_date", "specimen_date", "week_ending", "week_end_date", "day", "datetime", "timestamp", "time", "week", "fecha", "datum", "data"]  # fmt: skip
# Columns that name a place, from the smallest to the largest.
LEVELS = [
    ["ward", "city", "town", "municipality"],
    ["district", "county", "admin2"],
    ["region", "location", "place", "area", "area_name"],
    ["state", "province", "province_state", "state_ut", "states_uts", "union_territory"],
    ["country", "country_region", "countries_and_territories", "entity", "nation"],
]
STATUS = ["status", "quantity", "measure", "metric", "indicator", "variable", "type", "series"]
VALUE = ["value", "count", "number", "n"]
WORDS = {
    "cases": ["cases", "confirmed", "confirmed_cases", "cases_confirmed", "positive", "positives", "positive_cases", "reported_cases", "case_count", "case", "infections", "infected", "casos", "fälle", "cas"],
    "deaths": ["deaths", "deceased", "death", "dead", "died", "fatalities", "confirmed_deaths", "reported_deaths", "death_count", "muertes", "todesfälle", "décès"],
    "recoveries": ["recoveries", "recovered", "cured", "discharged", "recovered_cases"],
}  # fmt: skip
KINDS = {
    True: ["cumulative", "total", "cum", "cumul", "total_cumulative"],
    False: ["new", "daily", "daily_new", "weekly", "new_daily"],
    None: ["", "no_of", "number_of", "num", "n", "covid", "covid_19"],
}
# Each spelling of a count, with its stream, and whether it says that it is cumulative.
MEANINGS: dict[str, tuple[str, bool | None]] = {
    loose(spelling): (stream, cumulative)
    for stream in STREAMS
    for cumulative, qualifiers in KINDS.items()
    for word, qualifier in product(WORDS[stream], qualifiers)
    for spelling in (qualifier + word, word + qualifier)
}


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
    dated = [c for c in table.columns if _is_date(table.titles[c], table.options.date_format)]
    if dated and not (table.find(*DATE) and (len(dated) == 1 or _count_columns(table))):
        return _dates_across(table, dated)
    date = chosen(table, "date") or table.find(*DATE) or _unnamed_dates(table)
    if columns := _count_columns(table):
        return _long(table, date, columns)
    status, value = _status_column(table), table.find(*VALUE)
    if value and (status or _stream_of_file(table)):
        return _one_value_a_row(table, date, status, value)
    others = [c for c in table.columns if c not in (date, status) and loose(c) not in _DATE_NAMES]
    states = _as_states([table.titles[c] for c in others])
    is_wide = status or states or table.options.quantity or (_stream_of_file(table) and others[1:])
    if others and is_wide and not _place_columns(table):
        return _regions_across(table, date, status, others)
    raise no_cases(table)


_DATE_NAMES = set(map(loose, DATE))


def no_cases(table: Table) -> InputError:
    hint = did_you_mean("cases", table.columns).replace("Choose from", "Its columns are")
    return InputError(
        f'{table.label} has no column "cases". {hint} Name yours with --set read.columns.cases=NAME '
        "or, if each column is a region, add --set read.quantity=cases."
    )


def chosen(table: Table, role: str) -> str | None:
    """The column that the user named for this role. Of several files, some may lack it."""
    name = table.options.columns.get(role)  # type: ignore[call-overload]
    return table.find(name) if name else None


def _is_date(title: str, date_format: str | None) -> bool:
    if date_format and cells.formatted_date(title, date_format):
        return True
    return any(cells.parse_date(_bare(title), order, serials=False) for order in (True, False))


def _bare(title: str) -> str:
    return re.sub(r"^X(?=\d)", "", title)  # R puts an X before a name that starts with a digit


def _unnamed_dates(table: Table) -> str:
    """The one column that holds dates, whatever it is called."""
    tops = {c: table.text(c).dropna().head(20) for c in table.columns[:8]}
    found = [c for c, top in tops.items() if len(top) and all(_is_date(t, None) for t in top)]
    if len(found) == 1:
        return found[0]
    hint = did_you_mean("date", table.columns).replace("Choose from", "Its columns are")
    raise InputError(
        f'{table.label} has no column "date". {hint} Name yours with --set read.columns.date=NAME.'
    )


def _meaning(title: str) -> tuple[str, bool | None] | None:
    return MEANINGS.get(loose(re.sub(r"\((?:n|no\.?|count|persons|people)\)", "", title.lower())))


def _count_columns(table: Table) -> dict[str, tuple[str, bool | None]]:
    columns = {c: meaning for c in table.columns if (meaning := _meaning(c))}
    for stream in STREAMS:
        if column := chosen(table, stream):
            kind = columns.get(column, (stream, None))[1]
            columns = {c: m for c, m in columns.items() if m[0] != stream} | {
                column: (stream, kind)
            }
    for (one, a), (other, b) in product(columns.items(), repeat=2):
        if one < other and a == b:
            raise InputError(
                f'{table.label}: "{one}" and "{other}" could both be the {a[0]}. Choose with '
                f"--set read.columns.{a[0]}={one}."
            )
    return columns


def _status_column(table: Table) -> str | None:
    """A column that says what each row counts."""
    columns = filter(None, map(table.find, STATUS))
    return next((c for c in columns if any(map(_meaning, table.text(c).dropna().unique()))), None)


def _stream_of_file(table: Table) -> str | None:
    if table.options.quantity:
        return table.options.quantity
    words = set(re.findall(r"[^\W\d_]+", Path(table.label).name.lower()))
    named = [stream for stream in STREAMS if words & set(WORDS[stream])]
    return named[-1] if named and (len(named) == 1 or "cases" not in words) else None


def _place_columns(table: Table) -> list[str]:
    if column := chosen(table, "region"):
        return [column]
    found = [table.find(*level, *(f"{name}_name" for name in level)) for level in LEVELS]
    columns = [column for column in found if column]
    # A "region" may be a group of states, or a part of one: the finer has more values.
    region = found[2]
    if region and len(columns) > 1:
        size = {column: table.text(column, literal=True).nunique() for column in columns}
        if any(size[column] > size[region] for column in filter(None, found[3:])):
            columns.remove(region)
    return columns


def places_of_rows(
    table: Table, keys: list[str], values: list[str]
) -> tuple[list[tuple[str, ...]], np.ndarray, list[str]]:
    """The distinct places, each row's position among them, and the columns that name them.

    `keys` are the columns that tell one place's rows apart, and `values` those with numbers.
    """
    columns = _place_columns(table) or _unnamed_places(table, keys, values)
    if not columns:
        return [()], np.zeros(len(table), int), []
    texts = pd.concat([table.text(c, literal=True).fillna("") for c in columns], axis=1)
    codes = texts.groupby(list(texts.columns), sort=False).ngroup().to_numpy()
    firsts = texts.iloc[np.unique(codes, return_index=True)[1]]
    spelt = [tuple(filter(None, place)) for place in firsts.to_numpy()]

    # KERALA and Kerala are one place, unless each has rows of its own for the same days.
    first: dict[tuple[str, ...], int] = {}
    same = np.array([first.setdefault(tuple(map(str.casefold, p)), i) for i, p in enumerate(spelt)])
    if len(first) < len(spelt):
        rows = pd.DataFrame({key: table.text(key) for key in keys} | {0: same[codes]})
        clashes = rows.duplicated().groupby(codes).mean().to_numpy() > 0.5
        distinct = clashes & np.array(
            [spelt[i] != place for i, place in zip(same, spelt, strict=True)]
        )
        same = np.where(distinct, np.arange(len(spelt)), same)
    kept, positions = np.unique(same, return_inverse=True)
    return [spelt[i] for i in kept], positions[codes], columns


def _unnamed_places(table: Table, keys: list[str], values: list[str]) -> list[str]:
    """A first column of words, whatever it is called, where the rows need telling apart."""
    if keys and not pd.concat(map(table.text, keys), axis=1).duplicated().any():
        return []
    for column in [c for c in table.columns[:2] if c not in keys + values]:
        texts = table.text(column).dropna()
        wordy = all(any(map(str.isalpha, text)) for text in texts.head(50))
        if wordy and len(texts) > len(table) / 2 and not _is_date(texts.iloc[0], None):
            return [column]
    return []


def _given(*columns: str | None) -> list[str]:
    return [column for column in columns if column]


def _rows(place: np.ndarray | int, date: object, value: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"place": place, "date": date, "value": value, "row": value.index})


def _long(table: Table, date: str, columns: dict[str, tuple[str, bool | None]]) -> Layout:
    places, place, naming = places_of_rows(table, [date], list(columns))
    if not naming and table.find("date_ymd") and table.find("daily_deceased"):
        places = [("India",)]  # covid19india's national series
    values = {column: table.numbers(column, whole=True) for column in columns}
    dates = table.dates(date)
    counts = [Counts(*columns[c], c, _rows(place, dates, values[c])) for c in columns]
    description = f'a row for each {"region and " if naming else ""}day, dated by "{date}"'
    return Layout(description + _named_by(naming), places, counts, place, [date, *naming, *columns])


def _one_value_a_row(table: Table, date: str, status: str | None, value: str) -> Layout:
    places, place, naming = places_of_rows(table, _given(date, status), [value])
    rows = _rows(place, table.dates(date), table.numbers(value, whole=True))
    description = f'a count on each row, in "{value}", dated by "{date}"{_named_by(naming)}'
    used = [date, status or "", value, *naming]
    return Layout(description, places, _by_status(table, status, rows), place, used)


def _dates_across(table: Table, dated: list[str]) -> Layout:
    try:
        dates = table.parse_dates([_bare(table.titles[column]) for column in dated])
    except cells.BadCell as bad:
        raise InputError(f'{table.label}, in the header: "{bad.text}" {bad.problem}') from None
    between = table.columns[table.columns.index(dated[0]) : table.columns.index(dated[-1])]
    if odd := set(between) - set(dated):
        raise InputError(f'{table.label}, in the header: "{table.titles[min(odd)]}" is not a date.')
    status = _status_column(table)
    places, place, naming = places_of_rows(table, _given(status), dated)
    values = table.count_block(dated)
    rows = _rows(place[values.index], np.repeat(dates, len(table)), values)
    description = f"a column for each date{_named_by(naming)}"
    used = [*dated, status or "", *naming]
    return Layout(description, places, _by_status(table, status, rows), place, used)


def _regions_across(table: Table, date: str, status: str | None, columns: list[str]) -> Layout:
    columns = [column for column in columns if not _is_words(table.text(column))] or columns
    titles = [" ".join(table.titles[column].split()) or column for column in columns]
    places = [(name,) for name in _as_states(titles) or titles]
    values = table.count_block(columns)
    place = np.repeat(np.arange(len(columns)), len(table))
    rows = _rows(place, table.dates(date).to_numpy()[values.index], values)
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
    for column in _place_columns(table) if dates.hasnans else []:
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
        stream = _stream_of_file(table)
        why = "read.quantity" if table.options.quantity else "the file's name"
        table.notes.append(
            f"The counts are {stream}, going by {why}."
            if stream
            else "The counts were taken for cases. If they are not, put deaths or recovered in "
            "the file's name, or add --set read.quantity=deaths."
        )
        return [Counts(stream or "cases", None, "", rows)]
    labels = table.text(status).fillna("")
    meanings = {label: _meaning(label) for label in labels.unique()}
    if unknown := [label for label, meaning in meanings.items() if meaning is None]:
        table.notes.append(f'Left out the rows whose "{status}" is {", ".join(unknown[:8])!r}.')
    counts = []
    for meaning in dict.fromkeys(filter(None, meanings.values())):
        alike = [label for label in meanings if meanings[label] == meaning]
        counts.append(Counts(*meaning, alike[0], rows[labels.isin(alike).to_numpy()[rows["row"]]]))
    return counts
