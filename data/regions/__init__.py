"""Reports to regions that are ready to fit: chosen, cleaned, and with their people."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from mahamari.data.cleaning import clean
from mahamari.data.errors import InputError, did_you_mean, some
from mahamari.data.options import ALL_RULES, CleaningOptions
from mahamari.data.places.names import Index, is_place
from mahamari.data.region import Adjustment, Region
from mahamari.data.regions.identity import Identifier, Identity, state_in_file
from mahamari.data.series import people
from mahamari.data.series.people import People, Population
from mahamari.data.series.reports import Reports, Series

__all__ = ["CleaningOptions", "Selection", "load_regions"]

Place = tuple[str, ...]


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
    cleaning: CleaningOptions = ALL_RULES,
) -> Selection:
    """Clean the regions named, or all, and find their populations and ages.

    Counts keep their history before `start`. They are cut at `end` before they are cleaned, so
    that nothing later can leak into a backtest.
    """
    chosen = {name: reports.series[name] for name in reports.select(names)}
    takes_all = names is None and len(chosen) > 1
    first, last = (None if day is None else pd.Timestamp(day) for day in (start, end))
    _check_dates(list(chosen.values()), first, last)
    given, notes = ({}, []) if population is None else people.given(population, reports.options)
    entries = _entries(chosen, given)
    identifier = Identifier(reports)

    selection = Selection(warnings=notes)
    for name, series in chosen.items():
        listed = given[entries[name]] if name in entries else People()
        is_counted = listed.or_else(series.people).population
        if takes_all and not is_place(series.place[0]) and not is_counted:
            selection.adjustments.append(_left_out(name, series))
            continue
        if reason := _nothing_to_fit(series, first, last):
            selection.skipped[name] = reason
            continue
        own = listed.or_else(given.get((), People())).or_else(series.people)
        if own.fault:
            raise InputError(own.fault)
        identity = identifier.identify(name, series.place, own)
        reason = f'No population for "{name}". Give --population, or add a population column.'
        if identity.people.population:
            selection.regions.append(_region(name, series, identity, last, cleaning))
        elif takes_all and (
            state_in_file(series.place) or not series.streams["cases"].values.any()
        ):
            selection.skipped[name] = reason
        else:
            hint = did_you_mean(name, [", ".join(place) for place in given if place])
            raise InputError(f"{reason} {hint}" if hint.startswith("Did") else reason)

    if reshaped := [r.name for r in selection.regions if _is_reshaped(r, chosen[r.name])]:
        selection.warnings.append(
            f"{some(reshaped, 5)}: cleaning moved over a quarter of the cases or deaths to other "
            "days. See adjustments.csv."
        )
    if () in given and len(selection.regions) > 1:
        selection.warnings.append(
            f"All {len(selection.regions)} regions were given the same population, "
            f"{given[()].population:,.0f}. For one each, give --population a file."
        )
    unlisted = [region.name for region in selection.regions if region.name not in entries]
    if given and () not in given and unlisted:
        selection.warnings.append(
            f"{some(unlisted, 5)}: not among the populations given, so the case file's own, or the "
            "census's, was used. Check the spelling."
        )
    selection.warnings += identifier.warnings()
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
    cases = series.streams["cases"].values
    if cases.loc[start:end].empty:
        return (
            f"No report within the dates asked for: its cases run from {cases.index[0]:%Y-%m-%d} "
            f"to {cases.index[-1]:%Y-%m-%d}. Try other dates."
        )
    return ""


def _is_reshaped(region: Region, series: Series) -> bool:
    for stream in {"cases", "deaths"} & series.streams.keys():
        cleaned = region.counts[stream].fillna(0)
        reported = series.streams[stream].increments().reindex(cleaned.index, fill_value=0)
        if (cleaned - reported).clip(lower=0).sum() > max(cleaned.sum() / 4, 20):
            return True
    return False


def _left_out(name: str, series: Series) -> Adjustment:
    stream, reported = next(iter(series.streams.items()))
    total = float(reported.increments().sum())
    reason = "Left out, since it is not a place. To fit it, ask for it and give its population."
    return Adjustment(name, None, stream, total, None, "not_a_place", reason)


def _entries(chosen: dict[str, Series], given: Collection[Place]) -> dict[str, Place]:
    """Each region's entry in the user's populations, if it has one. No two may share one."""
    index = Index(place for place in given if place)
    owners: dict[Place, str] = {}
    for name, series in chosen.items():
        entry = _entry(series.place, index)
        if entry and (other := owners.setdefault(entry, name)) != name:
            raise InputError(
                f'In the populations, "{", ".join(entry)}" could be "{other}" or "{name}". Give '
                "each a row of its own, with its full name."
            )
    return {name: entry for entry, name in owners.items()}


def _entry(place: Place, index: Index) -> Place | None:
    """The populations may name a region more briefly than its series does."""
    # "Puducherry" alone is the territory, and not its district of that name.
    shortest = len(place) if place[0] in place[1:] else 1
    for depth in range(len(place), shortest - 1, -1):
        found = index.find(", ".join(place[:depth]))
        found = [entry for entry in found if depth == len(place) or len(entry) <= depth]
        if len(found) > 1:
            choices = " and ".join(f'"{", ".join(entry)}"' for entry in found[:4])
            raise InputError(f'The populations have {choices}. Which is "{place[0]}"?')
        if found:
            return found[0]
    return None


def _region(
    name: str,
    series: Series,
    identity: Identity,
    end: pd.Timestamp | None,
    cleaning: CleaningOptions,
) -> Region:
    population, shares = float(identity.people.population or 0), identity.people.age_shares
    counts, changes = clean(name, series.streams, end, cleaning)
    for stream in series.streams:
        if (total := counts[stream].sum()) > population:
            raise InputError(
                f'"{name}" has {total:,.0f} {stream}, but a population of only {population:,.0f}. '
                "Give the population in people, not thousands; or, if the counts are running "
                "totals, add --set read.cumulative=true."
            )
    ages = None if shares is None else np.array(shares)
    return Region(name, counts, population, ages, identity.country, (*identity.notes, *changes))
