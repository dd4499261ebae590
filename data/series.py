"""Case series as they were reported: what the files say, before any cleaning."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data import layouts, people, totals
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import Table, read_table
from mahamari.data.layouts import Counts, Layout
from mahamari.data.names import Index, other_names, state_named
from mahamari.data.options import ReadOptions
from mahamari.data.people import People
from mahamari.data.region import STREAMS, Reported

MAX_REGIONS = 10_000
MAX_DAYS = 7_305  # twenty years
MISSING_CODES = (-99, -999, -9999)


@dataclass
class Series:
    """One region's reports. `place` runs from the smallest to the largest: (district, state)."""

    place: tuple[str, ...]
    source: str
    streams: dict[str, Reported] = field(default_factory=dict)
    people: People = People()
    is_named: bool = True  # False if the name is only the file's


@dataclass
class Reports:
    """What was read. `understood` says how, in plain sentences."""

    series: dict[str, Series]
    understood: list[str]
    options: ReadOptions = ReadOptions()

    @property
    def names(self) -> list[str]:
        return list(self.series)

    def resolve(self, name: str) -> str:
        """The region that a user means, in any case, by an old name, or as "District, State"."""
        if name in self.series:
            return name
        found = [self._name_of[place] for place in self._index.find(name)]
        if not found and "," in name:  # the user knows the state, and the file does not say
            district, state = name.rsplit(",", 1)
            bare = self._index.find(district) if state_named(state) else []
            found = [self._name_of[place] for place in bare if len(place) == 1]
        if not found:
            raise InputError(f'No region "{name}". {self._suggest(name)}')
        if len(found) > 1:
            choices = " or ".join(f'"{choice}"' for choice in found[:8])
            raise InputError(f'Several regions are called "{name}". Write {choices}.')
        return found[0]

    def select(self, regions: Sequence[str] | None) -> list[str]:
        """The regions asked for, in that order, or all."""
        if regions is None:
            return self.names
        wanted = [regions] if isinstance(regions, str) else list(regions)
        if not wanted:
            raise InputError("The list of regions is empty. Leave it out to take them all.")
        selected = []
        while wanted:
            name = wanted.pop(0)
            # On a command line, "Aurangabad, Bihar" arrives as two names.
            if wanted and name not in self.series and len(self._index.find(name)) != 1:
                pair = f"{name}, {wanted[0]}"
                name = f"{name}, {wanted.pop(0)}" if self._index.find(pair) else name
            selected.append(self.resolve(name))
        return list(dict.fromkeys(selected))

    def daily(self, regions: Sequence[str] | None = None) -> pd.DataFrame:
        """New cases and deaths on each day with a report. A first running total stands as it is."""
        frames = {}
        for name in self.select(regions):
            streams = self.series[name].streams
            new = {s: streams[s].increments() for s in ("cases", "deaths") if s in streams}
            if new:
                frames[name] = pd.concat(new, axis=1, sort=True)
        if not frames:
            return pd.DataFrame(columns=["region", "date", "cases", "deaths"])
        table = pd.concat(frames, names=["region", "date"]).reindex(columns=["cases", "deaths"])
        return table.astype("Int64").reset_index()

    @cached_property
    def _name_of(self) -> dict[tuple[str, ...], str]:
        return {series.place: name for name, series in self.series.items()}

    @cached_property
    def _index(self) -> Index:
        return Index(self._name_of)

    def _suggest(self, name: str) -> str:
        """The nearest name, old names included."""
        choices = {
            old: self._name_of[found[0]]
            for old in other_names()
            if len(found := self._index.find(old)) == 1
        } | {known: known for known in self.series}
        hint = did_you_mean(name, choices)
        if hint.startswith("Did you mean"):
            return f'Did you mean "{choices[hint[14:-2]]}"?'
        return did_you_mean(name, self.series)


def read_series(
    sources: Sequence[Path | str | pd.DataFrame], options: ReadOptions = ReadOptions()
) -> Reports:
    """Read case series in any layout. Files may hold different regions, counts or dates."""
    if isinstance(sources, Path | str | pd.DataFrame):
        sources = [sources]
    if not sources:
        raise InputError("No file of cases and deaths was given.")
    merged: dict[tuple[str, ...], Series] = {}
    understood: list[str] = []
    unmatched = dict(options.columns)
    complaint = None
    for source in sources:
        table = layouts.without_subtotals(read_table(source, options))
        unmatched = {role: name for role, name in unmatched.items() if not table.find(name)}
        if unmatched and source is sources[-1]:
            table.require(next(iter(unmatched.values())))
        found = _read(table)
        if not found[0].is_named and not any("cases" in s.streams for s in found):
            lone = list(merged.values())  # a nameless file of deaths goes with the one region
            found[0].place = lone[0].place if len(lone) == 1 else found[0].place
        for series in found:
            same = tuple(map(str.casefold, series.place))
            if same in merged:
                _merge(merged[same], series, options, table.notes)
            else:
                merged[same] = series
        understood += [f"{table.label}: {note}" for note in table.notes]
        complaint = complaint or layouts.no_cases(table)
    if complaint and not any("cases" in series.streams for series in merged.values()):
        raise complaint
    _check_regions("The files", len(merged))
    return Reports(_by_name(list(merged.values())), understood, options)


def _read(table: Table) -> list[Series]:
    notes_on_form = len(table.notes)
    layout = layouts.unfold(table)
    _check_regions(table.label, len(layout.places))
    columns = _worth_reading(table, layout.counts)
    for column in columns:
        column.rows = _checked(table, layout, column)
    columns = [column for column in columns if len(column.rows)]
    if not columns:
        raise InputError(f"{table.label} has no counts: every one is blank.")

    is_named = layout.places != [()]
    stem = "region" if table.label == "the DataFrame" else Path(table.label).name.split(".")[0]
    series = [
        Series(p or (stem or "region",), table.label, is_named=is_named) for p in layout.places
    ]
    for column, (cumulative, why) in zip(columns, totals.settle(table, columns), strict=True):
        origin = f' come from "{column.title}", and' if column.title else ""
        kind = "cumulative" if cumulative else "daily"
        table.notes.append(f"{column.stream.capitalize()}{origin} are {kind}, {why}.")
        values = column.rows.set_index("date")["value"]
        present, starts = np.unique(column.rows["place"], return_index=True)
        for place, start, stop in zip(present, starts, [*starts[1:], None], strict=True):
            streams = series[place].streams
            new = Reported(values.iloc[start:stop], cumulative, opens_with_total=cumulative)
            streams[column.stream] = _better(streams.get(column.stream), new)
    if layout.place_of_row is not None:
        found, used = people.of_places(table, layout.place_of_row, layout.used)
        layout.used += used
        for place, its_people in found.items():
            series[place].people = its_people

    series = [s for s in series if s.streams]
    first = min(column.rows["date"].min() for column in columns)
    last = max(column.rows["date"].max() for column in columns)
    regions = (
        f"{len(series):,} regions" if len(series) > 1 else f'one region, "{series[0].place[0]}"'
    )
    summary = f"{regions.capitalize()[0]}{regions[1:]}, from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    table.notes.insert(notes_on_form, f"{summary}. The layout is {layout.description}.")
    if empty := sum(map(bool, layout.places)) + (not is_named) - len(series):
        table.notes.append(f"Left out {empty} region(s) without a single count.")
    if unused := [column for column in table.columns if column not in set(layout.used)]:
        more = f" and {len(unused) - 10} more" if len(unused) > 10 else ""
        table.notes.append(f"Columns not used: {', '.join(unused[:10])}{more}.")
    return series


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
            f"{negative.iloc[0]:.0f} looks like a code for a missing value. Leave such cells blank.",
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
                'differ. If one holds deaths, put "deaths" in its name. Otherwise choose a file with '
                "--set read.duplicates=first, or =last."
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
