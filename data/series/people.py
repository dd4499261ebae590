"""Populations and ages that users bring: as columns of a case series, or as a table."""

import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.files import Table, read_table
from mahamari.data.options import ReadOptions
from mahamari.data.region import AGE_BANDS
from mahamari.data.series.columns import DATE, chosen, places_of_rows

POPULATION = ("population", "pop", "total_population", "population_total", "inhabitants")
AGE_COLUMNS = tuple("age_" + band.replace("-", "_").replace("+", "_plus") for band in AGE_BANDS)

Population: TypeAlias = float | Path | str | pd.DataFrame | Mapping[str, float]


class People(NamedTuple):
    population: float | None = None
    age_shares: tuple[float, ...] | None = None
    fault: str | None = None  # why the population cannot be used, should it be needed

    def or_else(self, other: "People") -> "People":
        counted = self if self.population or self.fault else other
        return counted._replace(age_shares=self.age_shares or other.age_shares)


def given(
    population: Population, options: ReadOptions
) -> tuple[dict[tuple[str, ...], People], list[str]]:
    """The people of each place, and notes on the file. The place () stands for every region."""
    if isinstance(population, Real):
        return {(): People(_positive(population, "The population"))}, []
    if isinstance(population, Mapping):
        return {
            (n,): People(_positive(p, f'The population of "{n}"')) for n, p in population.items()
        }, []
    assert not isinstance(population, float | int)
    # What says where things are in the case file does not hold for this one.
    own = {role: name for role, name in options.columns.items() if role in ("region", "population")}
    changes = {"sheet": None, "header_line": None, "delimiter": None, "columns": own}
    table = read_table(population, options.model_copy(update=changes))
    column = _population_column(table, []) or table.require(*POPULATION)
    places, place_of_row, _ = places_of_rows(table, [], [column, *AGE_COLUMNS])
    if () in places and len(table) > 1:
        nameless = (place_of_row == places.index(())) & table.text(column).notna()
        table.refuse(column, nameless, 'belongs to no region. Name each in a column "region".')
    found, _ = of_places(table, place_of_row, [])
    notes = [f"{table.label}: {note}" for note in table.notes]
    return {places[at]: its_people for at, its_people in found.items()}, notes


def _positive(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 <= float(value) < 1e11:
        raise InputError(f"{what} must be a positive number of people, not {value}.")
    return float(value)


def _population_column(table: Table, taken: list[str]) -> str | None:
    dated = [c for c in table.columns if re.fullmatch(r"pop(?:ulation|data)?[\W_]*\d{4}\)?", c)]
    column = chosen(table, "population") or table.find(*POPULATION, *dated * (len(dated) == 1))
    return None if column in taken else column


def of_places(
    table: Table, place_of_row: np.ndarray, taken: list[str]
) -> tuple[dict[int, People], list[str]]:
    """What a table's columns say of each place's people, and the columns that say it."""
    column = _population_column(table, taken)
    found = _populations(table, column, place_of_row) if column else {}
    if column:
        found |= _split_populations(table, column, place_of_row, taken)
    ages = [table.find(name, name.replace("_plus", "+")) for name in AGE_COLUMNS]
    if not any(ages[:-1]):
        return found, [column or ""]
    columns = [age or table.require(name) for age, name in zip(ages, AGE_COLUMNS, strict=True)]
    for place, shares in _age_shares(table, columns, place_of_row).items():
        found[place] = found.get(place, People())._replace(age_shares=shares)
    return found, [column or "", *columns]


def _populations(table: Table, column: str, place_of_row: np.ndarray) -> dict[int, People]:
    values = table.numbers(column, counts=True)
    rows = pd.DataFrame({"place": place_of_row, "value": values}).dropna().drop_duplicates()
    found: dict[int, People] = {}
    for row, place, value in rows.itertuples():
        earlier = found.setdefault(place, People(value))
        if not 1 <= value < 1e11:
            fault = f"{table.where(row)}: {value:g} is not a possible population."
            found[place] = People(fault=fault)
        elif earlier.population and abs(value / earlier.population - 1) > 0.05:
            found[place] = People(
                fault=f"{table.where(row)}: the population is {value:,.0f}, but an earlier row for "
                f"this region says {earlier.population:,.0f}. Give each region one population."
            )
    if len(rows) > len(found):
        table.notes.append("Where a region's population drifts, its first value is used.")
    return found


def _split_populations(
    table: Table, column: str, place_of_row: np.ndarray, taken: list[str]
) -> dict[int, People]:
    """Two populations at one time are parts, such as men and women, however alike they are."""
    time = chosen(table, "date") or table.find(*DATE, "month", "year")
    if taken and not time:  # a case series, dated in some other way
        return {}
    rows = pd.DataFrame({"place": place_of_row, "value": table.numbers(column, counts=True)})
    rows = rows.assign(time=table.text(time) if time else "").dropna().drop_duplicates()
    again = rows[rows.duplicated(["place", "time"])].drop_duplicates("place")
    return {
        place: People(
            fault=f"{table.where(row)}: a second population for this region, {value:,.0f}. If the "
            "rows are parts of it, such as men and women, give their sum."
        )
        for row, place, value, _ in again.itertuples()
    }


def _age_shares(
    table: Table, columns: list[str], place_of_row: np.ndarray
) -> dict[int, tuple[float, ...]]:
    rows = pd.concat([table.numbers(column, fraction=True) for column in columns], axis=1)
    rows = rows.assign(place=place_of_row).dropna(thresh=2).drop_duplicates()
    found = {}
    for row, *values, place in rows.itertuples():
        total = sum(values)
        if not all(value >= 0 for value in values):
            raise InputError(f"{table.where(row)}: an age share is blank or negative.")
        if place in found:
            raise InputError(f"{table.where(row)}: this region had other age shares further up.")
        are_counts = total > 200 and all(value == round(value) for value in values)
        if not (abs(total - 1) <= 0.01 or abs(total - 100) <= 1 or are_counts):
            raise InputError(
                f"{table.where(row)}: the age shares ({columns[0]} to {columns[-1]}) sum to "
                f"{total:.4g}. They must sum to 1 or to 100, or be numbers of people."
            )
        found[place] = tuple(value / total for value in values)
    return found
