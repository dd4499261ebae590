"""India's states and districts on today's borders: their zones, populations and ages."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mahamari.data import archive
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.places import names
from mahamari.data.tables import bundled

CENSUS_BANDS = (*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80+")


@dataclass(frozen=True)
class Place:
    name: str
    state: str
    is_district: bool
    population: float | None  # in 2019
    ages: np.ndarray | None  # in 2011, CENSUS_BANDS x (male, female)

    @property
    def age_shares(self) -> np.ndarray | None:
        """Shares of the nine ten-year bands."""
        if self.ages is None:
            return None
        return np.add.reduceat(self.ages.sum(axis=1), range(0, 17, 2)) / self.ages.sum()


def zone(state: str) -> str | None:
    """North, South, East, West, Central or Northeast. Needs no archive."""
    found = names.state_named(state)
    return None if found in (None, "India") else str(names.states().loc[found, "zone"])


def state_of(name: str) -> str | None:
    """A district's state, or a state itself. None for any other name, or one in two states."""
    if state := names.state_named(name) or names.state_named(name.rpartition(",")[2]):
        return None if state == "India" else state
    found = matches(name)
    return found[0].state if len(found) == 1 else None


def contains(outer: str, inner: str) -> bool:
    """Is `inner` a part of `outer`: a state or district of India, or a district of a state?"""
    whole = names.state_named(outer)
    if whole is None or names.state_named(inner) == whole:
        return False
    state = state_of(inner)
    return state is not None and whole in ("India", state)


def population(name: str) -> float | None:
    """The population in 2019. None if the name is not India's, or its population is not known."""
    place = find(name)
    return place.population if place else None


def census_ages(name: str, by_sex: bool = False) -> pd.Series | pd.DataFrame:
    """People in 2011 by five-year band, "0-4" to "80+"; by sex, the columns are male and female.

    Those whose age was not stated are spread over the bands. A redrawn district has the age
    structure of the census districts that it came from.
    """
    place = find(name)
    if place is None or place.ages is None:
        hint = did_you_mean(name, [p.name for p in _gazetteer()[0].values() if p.ages is not None])
        raise InputError(f'India\'s census has no ages for "{name}". {hint}')
    ages = pd.DataFrame(place.ages, pd.Index(CENSUS_BANDS, name="age"), ["male", "female"])
    return ages if by_sex else ages.sum(axis=1)


def find(name: str) -> Place | None:
    """The place called "Pune" or "Pune, Maharashtra". A state wins over its namesake district."""
    found = matches(name)
    if len(found) > 1:
        choices = " or ".join(f'"{place.name}, {place.state}"' for place in found)
        raise InputError(f'India has several districts called "{name}". Write {choices}.')
    return found[0] if found else None


def matches(name: str) -> list[Place]:
    places, index = _gazetteer()
    if state := names.state_named(name):
        return [places[state,]]
    return [places[found] for found in index.find(name)]


def _gazetteer() -> tuple[dict[tuple[str, ...], Place], names.Index]:
    return _gazetteer_in(archive.folder())


@cache
def _gazetteer_in(folder: Path) -> tuple[dict[tuple[str, ...], Place], names.Index]:
    """Built once for each archive folder."""
    census = _census(archive.path("census_age.csv"))
    projected = pd.read_csv(archive.path("states_meta.csv"), index_col="State UT")["Population"]
    listed = pd.read_csv(archive.path("districts_meta.csv"))
    changes = bundled("border_changes")

    places: dict[tuple[str, ...], Place] = {}
    for state in names.states().index:
        own = census.get(state, {})
        parts = (
            [d for s in census.values() for d in s.values()] if state == "India" else own.values()
        )
        ages = np.sum(list(parts), axis=0)
        places[state,] = whole = Place(state, state, False, float(projected[state]), ages)
        growth = projected[state] / ages.sum()
        in_state = listed[listed["State"] == state]
        counts = dict(zip(in_state["District"], in_state["Population"], strict=True))
        for name, count, shape in _districts(state, own, counts, changes[changes.state == state]):
            if name == state and len(own) > 1 and shape is None:  # the territory, reported whole
                places[name, state] = whole
            elif shape is None or np.isnan(count):
                places[name, state] = Place(name, state, True, None, shape)
            else:
                scaled = shape * count / shape.sum()
                places[name, state] = Place(name, state, True, round(count * growth, 0), scaled)
    return places, names.Index(place for place in places if len(place) == 2)


def _census(file: Path) -> dict[str, dict[str, np.ndarray]]:
    """People by age and sex in each census district, under its state of today."""
    rows = pd.read_csv(file).drop_duplicates(["State Code", "District Code", "Age Group"])
    by_code = {
        (level, int(float(code))): state
        for level in ("census_states", "census_districts")
        for state, codes in names.states()[level].dropna().items()
        for code in str(codes).split(";")
    }
    districts = rows[rows["District Code"] > 0].set_index(["District Code", "Age Group"])
    people = districts[["Total Males", "Total Females"]].unstack()
    stated = np.stack([people[sex][list(CENSUS_BANDS)] for sex in people.columns.unique(0)], -1)
    everyone = people.xs("All ages", axis=1, level=1).to_numpy()
    ages = stated * (everyone / stated.sum(axis=1))[:, None]

    census: dict[str, dict[str, np.ndarray]] = {}
    labels = districts.groupby(level=0)[["State Code", "Area Name"]].first()
    for (code, state_code, label), counts in zip(labels.itertuples(), ages, strict=True):
        state = by_code.get(("census_districts", code)) or by_code["census_states", state_code]
        name = re.sub(r"^District - |\(\d+\)$", "", label.strip())
        census.setdefault(state, {})[names.district_key(name, state)] = counts
    return census


class _District(NamedTuple):
    name: str
    people: float  # in 2011, on today's borders; NaN if not known
    ages: np.ndarray | None  # of the census districts that it came from


def _districts(
    state: str, census: dict[str, np.ndarray], listed: dict[str, float], changes: pd.DataFrame
) -> list[_District]:
    """A redrawn district has its listed count. Those that it was cut from share the rest."""
    redrawn = {
        row.district: [names.district_key(name, state) for name in row.census_districts.split(";")]
        for row in changes.itertuples()
    }
    counts = listed | changes.set_index("district")["population_2011"].dropna().to_dict()
    kept = {names.district_key(name, state) for name in listed if name not in redrawn}

    districts = []
    for name in listed:
        own = names.district_key(name, state)
        if name in redrawn:
            ages = np.sum([census[part] for part in redrawn[name]], axis=0)
            districts.append(_District(name, counts[name], ages))
        elif own not in census:
            districts.append(_District(name, np.nan, None))
        else:
            group = _joined({own}, list(map(set, redrawn.values())))
            taken = sum(counts[new] for new, parts in redrawn.items() if group & set(parts))
            rest = sum(census[part].sum() for part in group) - taken
            count = rest * census[own].sum() / sum(census[part].sum() for part in group & kept)
            # Next to nothing left means that it was absorbed, or that the listed counts are wrong.
            enough = count > 0.15 * census[own].sum()
            districts.append(_District(name, count if enough else np.nan, census[own]))
    return districts


def _joined(group: set[str], links: list[set[str]]) -> set[str]:
    """The census districts that share redrawn borders with these, directly or not."""
    wider = group.union(*(link for link in links if link & group))
    return group if wider == group else _joined(wider, links)
