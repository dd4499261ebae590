"""Read files of cases and deaths, in any layout, and join them region by region."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError, some
from mahamari.data.files import Table, read_table
from mahamari.data.options import AS_FOUND, ReadOptions
from mahamari.data.region import STREAMS, Reported
from mahamari.data.series import layouts, people, totals
from mahamari.data.series.columns import no_cases
from mahamari.data.series.layouts import Counts, Layout
from mahamari.data.series.reports import Reports, Series

__all__ = ["Reports", "read_series"]

MAX_REGIONS = 10_000
MAX_DAYS = 7_305  # twenty years
MISSING_CODES = (-99, -999, -9999)


def read_series(
    sources: Sequence[Path | str | pd.DataFrame], options: ReadOptions = AS_FOUND
) -> Reports:
    """Read case series in any layout. Files may hold different regions, counts or dates."""
    if isinstance(sources, Path | str | pd.DataFrame):
        sources = [sources]
    if not sources:
        raise InputError("No file of cases and deaths was given.")
    tables = [layouts.without_subtotals(read_table(source, options)) for source in sources]
    for role, name in options.columns.items():
        # The populations may be in a table of their own.
        if role != "population" and not any(table.find(name) for table in tables):
            tables[0].require(name)

    merged: dict[tuple[str, ...], Series] = {}
    for table in tables:
        found = _read(table)
        if len(merged) == 1 and not found[0].is_named:
            # Two files without a region column: the second may hold the first one's deaths.
            (lone,) = merged.values()
            if not lone.streams.keys() & found[0].streams.keys() or table.label == lone.source:
                found[0].place = lone.place
        earlier = {_folded(place): series for place, series in merged.items()} | merged
        for series in found:
            if same := earlier.get(series.place) or earlier.get(_folded(series.place)):
                _merge(same, series, options, table.notes)
            else:
                merged[series.place] = series
    if not any("cases" in series.streams for series in merged.values()):
        raise no_cases(tables[0])
    _check_regions("The files", len(merged))
    understood = [f"{table.label}: {note}" for table in tables for note in table.notes]
    return Reports(_by_name(list(merged.values())), understood, options)


def _folded(place: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(str.casefold, place))


def _read(table: Table) -> list[Series]:
    layout = layouts.unfold(table)
    _check_regions(table.label, len(layout.places))
    columns = _worth_reading(table, layout.counts)
    for column in columns:
        column.rows = _checked(table, layout, column)
    if not (columns := [column for column in columns if len(column.rows)]):
        raise InputError(f"{table.label} has no counts: every one is blank.")

    # The extension goes, but not the dot of "St.Louis".
    stem = re.sub(r"(\.([a-z]+|[A-Z]{2,}))+(,.*)?$", "", Path(table.label).name)
    stem = "" if table.label == "the DataFrame" else stem
    unnamed = (stem or "region",)
    series = [Series(p or unnamed, table.label, is_named=bool(p)) for p in layout.places]
    origins: dict[str, list[str]] = {}
    for column, (cumulative, why) in zip(columns, totals.settle(table, columns), strict=True):
        title = f' in "{column.title}"' if column.title else ""
        kind = "cumulative" if cumulative else "daily"
        origins.setdefault(column.stream, []).append(f"{kind}{title} ({why})")
        values = column.rows.set_index("date")["value"]
        present, starts = np.unique(column.rows["place"], return_index=True)
        for place, start, stop in zip(present, starts, [*starts[1:], None], strict=True):
            streams = series[place].streams
            new = Reported(
                values.iloc[start:stop], cumulative, cumulative or layout.opens_with_total
            )
            streams[column.stream] = _better(streams.get(column.stream), new)
    for stream, forms in origins.items():
        both = "; the totals were used wherever they are as complete" if len(forms) > 1 else ""
        table.notes.append(f"{stream.capitalize()} are {' and '.join(forms)}{both}.")
    if layout.place_of_row is not None:
        found, used = people.of_places(table, layout.place_of_row, layout.used)
        layout.used += used
        for place, its_people in found.items():
            series[place].people = its_people
    _describe(table, layout, series)
    return [s for s in series if s.streams]


def _describe(table: Table, layout: Layout, series: list[Series]) -> None:
    found = [s for s in series if s.streams]
    days = [reported.values.index for s in found for reported in s.streams.values()]
    span = f"from {min(d[0] for d in days):%Y-%m-%d} to {max(d[-1] for d in days):%Y-%m-%d}"
    regions = f"{len(found):,} regions" if found[1:] else f'One region, "{found[0].place[0]}"'
    table.notes.insert(0, f"{regions}, {span}. There is {layout.description}.")
    used = set(layout.used)
    for what, names in {
        "Left out, having no counts": [s.place[0] for s in series if s.is_named and not s.streams],
        "Columns not used": [column for column in table.columns if column not in used],
    }.items():
        if names:
            table.notes.append(f"{what}: {some(names)}.")


def _worth_reading(table: Table, columns: list[Counts]) -> list[Counts]:
    """Where a stream has both forms, `read.cumulative` chooses between them."""
    wanted = table.options.cumulative
    streams = Counter(column.stream for column in columns)
    if wanted is None:
        return columns
    exact = {column.stream for column in columns if column.cumulative is wanted}
    return [
        column
        for column in columns
        if streams[column.stream] == 1
        or column.cumulative is (wanted if column.stream in exact else None)
    ]


def _check_regions(label: str, count: int) -> None:
    if count > MAX_REGIONS:
        raise InputError(
            f"{label}: {count:,} regions, and the limit is {MAX_REGIONS:,}. Split them into files."
        )


def _checked(table: Table, layout: Layout, column: Counts) -> pd.DataFrame:
    """The rows with a count: one for each place and day, sorted."""
    rows = column.rows.dropna(subset="value")

    def refuse(bad: pd.Series, problem: str) -> None:
        if bad.any():
            raise InputError(f"{table.where(rows['row'][bad].iloc[0])}: {problem}")

    refuse(rows["date"].isna(), "there is a count but no date. Add one, or remove the row.")
    if () in layout.places and len(layout.places) > 1:
        nameless = rows["place"] == layout.places.index(())
        refuse(nameless, "there is a count but no region. Repeat the name on every row.")
    if rows.empty:
        return rows
    if (rows["date"].max() - rows["date"].min()).days > MAX_DAYS:
        distance = (rows["date"] - rows["date"].median()).abs()
        date = rows["date"][distance.idxmax()]
        refuse(
            distance == distance.max(),
            f"{date:%Y-%m-%d} makes the series longer than {MAX_DAYS:,} days. Is the year right?",
        )
    negative = rows["value"][rows["value"] < 0]
    if negative.nunique() == 1 and negative.iloc[0] in MISSING_CODES:
        refuse(
            rows["value"] < 0,
            f"{negative.iloc[0]:.0f} looks like a code for a missing value. Leave it blank.",
        )
    if table.options.duplicates == "sum":
        blanks = column.rows["value"].isna().groupby([column.rows["place"], column.rows["date"]])
        refuse(
            blanks.transform("any")[column.rows["value"].notna()],
            f"another row for this day has no {column.stream}, so their sum is not known. Write 0 "
            "there if there were none, or leave all of the day's rows blank.",
        )
    rows = rows.sort_values(["place", "date"], kind="stable")
    repeated = (rows["place"].diff() == 0) & (rows["date"].diff() == pd.Timedelta(0))
    if not repeated.any():
        return rows
    if (how := table.options.duplicates) is None:
        at = int(np.argmax(repeated))
        one, two = rows.iloc[at - 1], rows.iloc[at]
        name = ", ".join(layout.places[two["place"]])
        raise InputError(
            f"{table.where(two['row'])}: a second row for {name + ' on ' if name else ''}"
            f"{two['date']:%Y-%m-%d} (the first is {table.where(one['row']).rsplit(', ', 1)[1]}). "
            "Add --set read.duplicates=sum if they are parts of one day, or =first or =last to "
            "keep one. If they are different places, add --set read.columns.region=NAME."
        )
    table.notes.append(f"{repeated.sum():,} repeated days of {column.stream}: took the {how}.")
    return rows.groupby(["place", "date"], as_index=False).agg({"value": how, "row": "first"})


def _better(one: Reported | None, other: Reported) -> Reported:
    """Of a daily column and a cumulative one, the totals say more: they bridge gaps."""
    if one is None or one.cumulative == other.cumulative:
        return one or other
    daily, total = (other.values, one.values) if one.cumulative else (one.values, other.values)
    early = daily[daily.index < total.index[0]].cumsum()
    if len(total) + len(early) < 0.9 * len(daily):
        return Reported(daily, False, False)
    total = pd.concat([early, total])
    return Reported(total, True, bool(total.iloc[0] != daily.get(total.index[0])))


def _merge(into: Series, new: Series, options: ReadOptions, notes: list[str]) -> None:
    """Add another file's reports on the same region."""
    into.people = into.people.or_else(new.people)
    for stream, later in new.streams.items():
        if (earlier := into.streams.setdefault(stream, later)) is later:
            continue
        both = earlier.values.index.intersection(later.values.index)
        alike = earlier.cumulative == later.cumulative
        agree = alike and earlier.values[both].equals(later.values[both])
        if alike and (agree or options.duplicates):
            values = pd.concat([earlier.values, later.values]).groupby(level=0)
            opener = min(earlier, later, key=lambda reported: reported.values.index[0])
            into.streams[stream] = opener._replace(values=values.agg(options.duplicates or "first"))
        elif options.duplicates in ("first", "last"):
            into.streams[stream] = earlier if options.duplicates == "first" else later
        else:
            raise InputError(
                f'{into.source} and {new.source} both have {stream} for "{new.place[0]}", and they '
                'differ. If one holds deaths, put "deaths" in its name. Otherwise choose a file '
                "with --set read.duplicates=first, or =last."
            )
        note = f"Some regions' {stream} are in an earlier file too, and were joined with them."
        notes += [note] * (note not in notes)


def _by_name(all_series: list[Series]) -> dict[str, Series]:
    """Name each region by as little of its place as tells it from the others."""
    starts = Counter(
        ", ".join(s.place[:depth]).casefold()
        for s in all_series
        for depth in range(1, len(s.place) + 1)
    )
    named: dict[str, Series] = {}
    for series in all_series:
        forms = [", ".join(series.place[:depth]) for depth in range(1, len(series.place) + 1)]
        name = next((form for form in forms if starts[form.casefold()] == 1), forms[-1])
        if name in named:
            raise InputError(f'{series.source}: two different regions are both called "{name}".')
        series.streams = {s: series.streams[s] for s in STREAMS if s in series.streams}
        named[name] = series
    return named
