"""Which column of a table holds the dates, the places and each count."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.files import Table, cells, loose
from mahamari.data.region import STREAMS

WEEK_START = [
    *["week_start", "week_start_date", "week_starting", "week_beginning", "week_commencing"],
    "start_of_week",
]
DATE = [
    *["date_ymd", "date", "date_reported", "report_date", "reporting_date", "date_of_report"],
    *["daterep", "observation_date", "specimen_date", "week_ending", "week_end_date", "day"],
    *WEEK_START,
    *["datetime", "timestamp", "time", "week", "fecha", "datum", "data"],
]
# Columns that name a place, from the smallest to the largest.
LEVELS = [
    ["ward", "city", "town", "municipality"],
    ["district", "county", "admin2"],
    ["region", "location", "place", "area", "area_name"],
    ["state", "province", "province_state", "state_ut", "states_uts", "union_territory"],
    ["country", "country_region", "countries_and_territories", "entity", "nation"],
]
STATUS = ["status", "quantity", "measure", "metric", "indicator", "variable", "type", "series"]
MONTH = r"\d{4}[-/]\d\d|[A-Za-z]+\W+\d{4}"
WEEK = r"\d{4}-?w\d\d?"
STRATUM = re.compile(r"sex|gender|age(?:$|_|group|band)")  # parts of a region, not regions
VALUE = ["value", "count", "number", "n"]
WORDS = {
    "cases": [
        *["cases", "confirmed", "confirmed_cases", "cases_confirmed", "positive", "positives"],
        *["positive_cases", "reported_cases", "case_count", "case", "infections", "infected"],
        *["casos", "fälle", "cas"],
    ],
    "deaths": [
        *["deaths", "deceased", "death", "dead", "died", "fatalities", "confirmed_deaths"],
        *["reported_deaths", "death_count", "muertes", "todesfälle", "décès"],
    ],
    "recoveries": ["recoveries", "recovered", "cured", "discharged", "recovered_cases"],
}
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


def chosen(table: Table, role: str) -> str | None:
    """The column that the user named for this role. Of several files, some may lack it."""
    name = table.options.columns.get(role)  # type: ignore[call-overload]
    return table.find(name) if name else None


def dated_columns(table: Table) -> list[str]:
    """Columns whose names are dates, or the serial numbers that a spreadsheet made of dates."""
    dated = [c for c in table.columns if is_date_title(table.titles[c], table.options.date_format)]
    serials = [c for c in table.columns if re.fullmatch(r"[34]\d{4}", c)]
    in_step = serials[2:] and set(np.diff(list(map(int, serials)))) in ({1}, {7})
    return dated or (serials if in_step and not table.find(*DATE) else [])


def is_date_title(title: str, date_format: str | None) -> bool:
    if date_format and cells.formatted_date(title, date_format):
        return True
    return cells.is_date(without_r_prefix(title))


def without_r_prefix(title: str) -> str:
    return re.sub(r"^X(?=\d)", "", title)  # R puts an X before a name that starts with a digit


def unnamed_dates(table: Table) -> str:
    """The one column that holds dates, whatever it is called."""
    tops = {c: table.text(c).dropna().head(20) for c in table.columns[:8]}
    found = [c for c, top in tops.items() if len(top) and all(is_date_title(t, None) for t in top)]
    if len(found) == 1:
        return found[0]
    raise InputError(f"{table.lacks('date')} Name yours with --set read.columns.date=NAME.")


def last_days(table: Table, column: str) -> pd.Series:
    """The day on which each row's report ends, since that is how the models date a report."""
    dates, texts = table.dates(column), table.text(column)
    if column == table.find(*WEEK_START):
        table.notes.append("Each week is dated by its last day.")
        numbered = texts.str.fullmatch(WEEK, case=False)  # and so read as its last day already
        return dates.where(numbered, dates + pd.Timedelta(days=6))
    # A spreadsheet turns 2020-03 into 1 March, and then only the column's name says "month".
    return month_ends(table, dates, texts, is_named=column == table.find("month"))


def month_ends(
    table: Table, dates: pd.Series, texts: pd.Series, is_named: bool = False
) -> pd.Series:
    """Months, which are read as their first days, move to their last. Other dates stay."""
    if (dates.dropna().dt.day == 1).all() and (is_named or texts.str.fullmatch(MONTH).any()):
        table.notes.append("Each month is dated by its last day.")
        return dates + pd.offsets.MonthEnd(0)
    return dates


def meaning_of(title: str) -> tuple[str, bool | None] | None:
    return MEANINGS.get(loose(re.sub(r"\((?:n|no\.?|count|persons|people)\)", "", title.lower())))


def count_columns(table: Table) -> dict[str, tuple[str, bool | None]]:
    columns = {c: meaning for c in table.columns if (meaning := meaning_of(c))}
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


def no_cases(table: Table) -> InputError:
    return InputError(
        f"{table.lacks('cases')} Name yours with --set read.columns.cases=NAME or, if each column "
        "is a region, add --set read.quantity=cases."
    )


def status_column(table: Table) -> str | None:
    """A column that says what each row counts."""
    columns = filter(None, map(table.find, STATUS))
    return next((c for c in columns if any(map(meaning_of, table.text(c).dropna().unique()))), None)


def stream_of_file(table: Table) -> str | None:
    if table.options.quantity:
        return table.options.quantity
    words = set(re.findall(r"[^\W\d_]+", Path(table.label).name.lower()))
    named = [stream for stream in STREAMS if words & set(WORDS[stream])]
    return named[-1] if named and (len(named) == 1 or "cases" not in words) else None


def place_columns(table: Table) -> list[str]:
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
    columns = place_columns(table) or _unnamed_places(table, keys, values)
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
    for column in [c for c in table.columns[:2] if c not in keys + values and not STRATUM.match(c)]:
        texts = table.text(column).dropna()
        wordy = all(any(map(str.isalpha, text)) for text in texts.head(50))
        if wordy and len(texts) > len(table) / 2 and not is_date_title(texts.iloc[0], None):
            return [column]
    return []
