"""Reports to regions that are ready to fit: chosen, cleaned, and with their people."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from mahamari.data import names as naming
from mahamari.data import people, places
from mahamari.data.cleaning import clean
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.options import CleaningOptions
from mahamari.data.people import People, Population
from mahamari.data.region import Adjustment, Region
from mahamari.data.series import Reports, Series

__all__ = ["CleaningOptions", "Selection", "load_regions"]


@dataclass
class Selection:
    regions: list[Region] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # each name, and why
    adjustments: list[Adjustment] = field(default_factory=list)  # those of no region in `regions`
    warnings: list[str] = field(default_factory=list)  # assumptions to show on the screen


def load_regions(
    reports: Reports,
    *,
    names: Sequence[str] | None = None,
    population: Population | None = None,
    start: date | None = None,
    end: date | None = None,
    cleaning: CleaningOptions = CleaningOptions(),
) -> Selection:
    """Clean the regions named, or all, and find their populations and ages.

    Counts keep their history before `start`. They are cut at `end` before they are cleaned, so
    that nothing later can leak into a backtest.
    """
    chosen = {name: reports.series[name] for name in reports.select(names)}
    first, last = (None if day is None else pd.Timestamp(day) for day in (start, end))
    _check_dates(list(chosen.values()), first, last)
    given = {} if population is None else people.given(population, reports.options)
    index = naming.Index(place for place in given if place)
    census = _Census()

    selection = Selection()
    for name, series in chosen.items():
        listed = _listed(series, given, index)
        own = (listed or given.get((), People())).or_else(series.people)
        counted = listed.population if listed else series.people.population
        if names is None and len(chosen) > 1 and not (naming.is_place(series.place[0]) or counted):
            selection.adjustments.append(_left_out(name, series))
        elif reason := _nothing_to_fit(series, first, last):
            selection.skipped[name] = reason
        elif isinstance(found := _region(name, series, own, census, last, cleaning), Region):
            selection.regions.append(found)
        elif names is None and len(chosen) > 1 and _state_of(series):
            selection.skipped[name] = found
        else:
            hint = did_you_mean(name, [", ".join(place) for place in given if place])
            raise InputError(f"{found} {hint if hint.startswith('Did') else ''}".strip())

    if () in given and len(selection.regions) > 1:
        selection.warnings.append(
            f"All {len(selection.regions)} regions were given the same population, "
            f"{given[()].population:,.0f}. For one each, give --population a file."
        )
    selection.warnings += census.warnings()
    return selection


def _check_dates(
    chosen: list[Series], start: pd.Timestamp | None, end: pd.Timestamp | None
) -> None:
    if start is not None and end is not None and start > end:
        raise InputError(f"The start, {start:%Y-%m-%d}, is after the end, {end:%Y-%m-%d}.")
    days = [reported.values.index for series in chosen for reported in series.streams.values()]
    first, last = min(d[0] for d in days), max(d[-1] for d in days)
    span = f"The data run from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
    if start is not None and start > last:
        raise InputError(f"The start, {start:%Y-%m-%d}, is after the last report. {span}")
    if end is not None and end < first:
        raise InputError(f"The end, {end:%Y-%m-%d}, is before the first report. {span}")


def _nothing_to_fit(series: Series, start: pd.Timestamp | None, end: pd.Timestamp | None) -> str:
    if "cases" not in series.streams:
        return f"{series.source} has no cases for it. Check that the files spell its name alike."
    days = series.streams["cases"].values
    if days.loc[start:end].empty:
        return (
            f"No report within the dates asked for: its cases run from {days.index[0]:%Y-%m-%d} "
            f"to {days.index[-1]:%Y-%m-%d}. Try other dates."
        )
    return ""


def _left_out(name: str, series: Series) -> Adjustment:
    stream, reported = next(iter(series.streams.items()))
    reason = "Left out, since it is not a place. To fit it, ask for it and give its population."
    return Adjustment(name, None, stream, reported.increments().sum(), None, "not_a_place", reason)


def _listed(
    series: Series, given: dict[tuple[str, ...], People], index: naming.Index
) -> People | None:
    """The entry for this region in the user's populations, which may name it more briefly."""
    for depth in range(len(series.place), 0, -1):
        found = index.find(", ".join(series.place[:depth]))
        found = [place for place in found if depth == len(series.place) or len(place) <= depth]
        if len(found) > 1:
            choices = " and ".join(f'"{", ".join(place)}"' for place in found[:4])
            raise InputError(f'The populations have {choices}. Which is "{series.place[0]}"?')
        # "Puducherry" alone is the territory, and not its district of that name.
        if found and (depth == len(series.place) or series.place[0] not in series.place[1:]):
            return given[found[0]]
    return None


def _state_of(series: Series) -> str | None:
    """The Indian state that the file itself puts this region in."""
    within = _within_india(series)
    return naming.state_named(within[-1]) if within else None


def _within_india(series: Series) -> tuple[str, ...]:
    within = series.place[1:] or tuple(series.place[0].split(",")[1:])
    return within[:-1] if within and naming.state_named(within[-1]) == "India" else within


class _Census:
    """Looks regions up among India's places, and remembers what the user should be told."""

    def __init__(self) -> None:
        self.failure: InputError | None = None
        self.assumed: list[str] = []
        self.unchecked: list[str] = []

    def look_up(self, series: Series, essential: bool) -> places.Place | None:
        within = _within_india(series)
        if (within and not _state_of(series)) or len(within) > 1:
            return None  # the file puts it somewhere else, or below the districts
        if self.failure is None:
            try:
                places.matches("India")
            except InputError as failure:
                self.failure = failure
        if self.failure is None:
            name = ", ".join([series.place[0].split(",")[0], *within])
            found = places.matches(name)
            return places.find(name) if essential or len(found) == 1 else None
        if essential:
            raise InputError(
                f'No population for "{series.place[0]}". Give --population, or add a population '
                f"column. India's places are known by name from the archive, but: {self.failure}"
            )
        self.unchecked.append(series.place[0])
        return None

    def warnings(self) -> list[str]:
        def some(names: list[str]) -> str:
            return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")

        assumed = f"{some(self.assumed)}: {ASSUMED}"
        return [assumed] * bool(self.assumed) + [f"{some(self.unchecked)}: {UNCHECKED}"] * bool(
            self.unchecked
        )


ASSUMED = (
    "taken for India's place of that name, with India's ages and contacts. If it is elsewhere, "
    "add a country column."
)
UNCHECKED = (
    "India's census was not at hand, so no ages were looked up. For a place in India, run "
    "`mahamari data fetch`; for any other, add the columns age_0_9 to age_80_plus."
)


def _region(
    name: str,
    series: Series,
    own: People,
    census: _Census,
    end: pd.Timestamp | None,
    cleaning: CleaningOptions,
) -> Region | str:
    """The region, or why its population is not known."""
    if own.fault:
        raise InputError(own.fault)
    # With a population and ages of its own, a region never waits on the archive.
    place = (
        None if own.population and own.age_shares else census.look_up(series, not own.population)
    )
    population = own.population or (place.population if place else None)
    if population is None:
        return f'No population for "{name}". Give --population, or add a population column.'

    def note(quantity: str, value: float | None, reason: str) -> None:
        notes.append(Adjustment(name, None, quantity, None, value, "place", reason))

    notes: list[Adjustment] = []
    is_state = not _within_india(series) and naming.state_named(series.place[0])
    said = _state_of(series) or naming.state_named(series.place[-1]) == "India"
    indian = bool(place or is_state or said)
    if place and not own.population:
        what = f"district of {place.state}: its 2011 count on today's borders, grown with its state"
        what = f"India's {place.name}" + (
            f", a {what} to 2019" if place.is_district else ", in 2019"
        )
        note("population", population, f"The population and ages are those of {what}.")
    elif indian and not said:
        census.assumed.append(name)
        note("ages", None, f"It was {ASSUMED}")
    if series.place[0] in census.unchecked[-1:]:
        note("ages", None, UNCHECKED)

    counts, changes = clean(name, series.streams, end, cleaning)
    if (cases := counts["cases"].sum()) > population:
        raise InputError(
            f'"{name}" has {cases:,.0f} cases, but a population of only {population:,.0f}. Give the '
            "population in people, not thousands; or, if the counts are running totals, add "
            "--set read.cumulative=true."
        )
    shares = np.array(own.age_shares) if own.age_shares else place.age_shares if place else None
    country = "India" if indian else None
    return Region(name, counts, float(population), shares, country, (*notes, *changes))
