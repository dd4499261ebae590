"""The spec of `ifr_age`, and its inputs gathered and checked place by place."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from mahamari.data import age_tables, places
from mahamari.data.age_tables import OLDEST
from mahamari.data.deaths import archive_files, daily_deaths
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import Table, read_table
from mahamari.data.options import ReadOptions
from mahamari.data.series import Reports, read_series
from mahamari.data.shares import refuse
from mahamari.data.tables import bundled
from mahamari.models.age.cai import Interpolation
from mahamari.spec import BaseSpec, Source

ALL = "all"
YEARS = np.arange(OLDEST + 1)


class Spec(BaseSpec):
    # With none of the next three, the paper's own tables are used.
    surveys: Source | None = None
    cohorts: Source | None = None
    wards: Source | None = None
    deaths: Source | None = None  # where their bins are not those of the surveys
    series: list[Source] | None = None  # deaths by day, which time a survey; unset, the archive's
    standard: str = "India"  # the place whose census ages the standardised IFRs have
    interpolation: Interpolation = "inverse_distance"
    death_lags: list[PositiveInt] = Field([7, 14], description="days, for the sensitivity analysis")
    read: ReadOptions = ReadOptions()

    @property
    def is_the_papers(self) -> bool:
        return self.surveys is None and self.cohorts is None and self.wards is None


@dataclass(frozen=True)
class Place:
    name: str
    surveys: pd.DataFrame
    cells: pd.DataFrame  # the bins of the deaths, with `population` and its median `age`
    people: np.ndarray  # (2, year of age) men, then women: only its shape matters
    growth: float  # of the population since it was counted
    # Deaths a day, and the day on which they reach the cells' total. None without a series.
    daily_deaths: pd.Series | None
    counted_on: pd.Timestamp | None
    notes: list[str]


@dataclass(frozen=True)
class Inputs:
    places: list[Place]
    cohorts: dict[str, pd.DataFrame]
    wards: pd.DataFrame | None
    notes: list[str]


def read_inputs(spec: Spec) -> Inputs:
    given = {key: getattr(spec, key) for key in ("surveys", "cohorts", "wards", "deaths")}
    if spec.deaths is not None and spec.surveys is None:
        raise InputError("`deaths` go with `surveys`. Give both.")
    if spec.is_the_papers:
        given["surveys"], given["cohorts"] = age_tables.cai_surveys(), bundled("cai_bihar")
        given["wards"] = bundled("cai_mumbai_wards")
    options = ReadOptions() if spec.is_the_papers else spec.read
    tables = {k: read_table(s, options) for k, s in given.items() if s is not None}
    surveys, cells = _surveys_and_deaths(tables)
    cohorts = _by_place(age_tables.read_cohorts(tables["cohorts"])) if "cohorts" in tables else {}
    wards = age_tables.read_wards(tables["wards"]) if "wards" in tables else None

    names = [*surveys, *cohorts]
    known = {name.casefold(): name for name in names}
    if not names:
        raise InputError("There is nothing to estimate. Give `surveys` or `cohorts` too.")
    if len(known) < len(names) or ALL in known:
        raise InputError(
            "Give each place one spelling, in surveys or in cohorts but not both, and call none "
            f'"{ALL}".'
        )
    for name in spec.regions or ():
        if name.casefold() not in known:
            raise InputError(f'No place "{name}". {did_you_mean(name, names)}')
    chosen = [known[key] for key in dict.fromkeys(n.casefold() for n in spec.regions or names)]
    surveyed = [name for name in chosen if name in surveys]
    located = []
    if surveyed:
        reports = (
            read_series(spec.series, spec.read) if spec.series else read_series(archive_files())
        )
        located = [_place(name, surveys[name], cells[name], reports) for name in surveyed]
    return Inputs(
        places=located,
        cohorts={name: cohorts[name] for name in chosen if name in cohorts},
        wards=wards,
        notes=[f"{table.label}: {note}" for table in tables.values() for note in table.notes],
    )


def census_people(name: str) -> np.ndarray:
    """(2, year of age), level within each five-year band. Past 80, each band is half the last."""
    bands = places.census_ages(name, by_sex=True).to_numpy().T
    oldest = bands[:, -1:] * np.array([8, 4, 2, 1]) / 15
    return np.repeat(np.hstack([bands[:, :-1], oldest]), 5, axis=1) / 5


def members(bins: pd.DataFrame) -> np.ndarray:
    """(bin, 2, year of age): who is in each bin."""
    lo, hi, sex = (bins[column].to_numpy()[:, None] for column in ("age_min", "age_max", "sex"))
    of_sex = (sex == np.array(["male", "female"])) | (sex == "both")
    return of_sex[:, :, None] & ((lo <= YEARS) & (hi >= YEARS))[:, None, :]


def median_ages(bins: pd.DataFrame, people: np.ndarray) -> np.ndarray:
    younger = np.pad((members(bins) * people).sum(axis=1).cumsum(axis=1), [(0, 0), (1, 0)])
    return np.array([np.interp(row[-1] / 2, row, np.arange(len(row))) for row in younger])


def strata(bins: pd.DataFrame) -> list[str]:
    """As in "male 10-19", or "70+" for both sexes."""
    ages = [
        f"{b.age_min}+" if b.age_max == OLDEST else f"{b.age_min}-{b.age_max}"
        for b in bins.itertuples()
    ]
    return [
        f"{sex} {age}".removeprefix("both ") for sex, age in zip(bins["sex"], ages, strict=True)
    ]


def _by_place(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        str(name): group.sort_values(["sex", "age_min"], ascending=[False, True], ignore_index=True)
        for name, group in rows.groupby("place", sort=False)
    }


def _surveys_and_deaths(tables: dict[str, Table]) -> tuple[dict[str, pd.DataFrame], ...]:
    if "surveys" not in tables:
        return {}, {}
    surveys = age_tables.read_surveys(tables["surveys"])
    cells = age_tables.read_deaths(tables.get("deaths", tables["surveys"]))
    refuse(surveys, ~surveys["place"].isin(cells["place"]), "this place has no row of deaths.")
    refuse(cells, ~cells["place"].isin(surveys["place"]), "this place has no survey.")
    return _by_place(surveys), _by_place(cells)


def _place(name: str, surveys: pd.DataFrame, cells: pd.DataFrame, reports: Reports) -> Place:
    notes, growth = [], 1.0
    if cells["population"].notna().all():
        # Only the shape within a bin is needed: level when young, and thinning with age.
        people = np.tile(np.exp(-((YEARS / 75) ** 4)), (2, 1))
    else:
        try:
            people = census_people(name)
        except InputError as error:
            raise InputError(f"{cells['where'][0]}: {error} Or add a population column.") from None
        cells = cells.assign(population=(members(cells) * people).sum(axis=(1, 2)))
        growth = (places.population(name) or people.sum()) / people.sum()
        notes.append(f"The people are those of {name} in India's census of 2011.")
        refuse(
            cells, cells["deaths"] >= cells["population"], "more deaths than the census has people."
        )
    shared = (members(surveys)[:, None] & members(cells)).any(axis=(2, 3))
    refuse(
        surveys, ~shared.any(axis=1), "no row of deaths has these people. Add one, or drop this."
    )
    if not (sampled := shared.any(axis=0)).all():
        unsampled = ", ".join(strata(cells[~sampled]))
        notes.append(
            f"No survey covers {unsampled}: the prevalence there is taken from other bins."
        )
    daily, counted_on = _timing(name, cells["deaths"].sum(), reports)
    if counted_on is None:
        notes.append("No series of this name reaches these deaths, so the death lag is not varied.")
    else:
        notes.append(f"The series of {name} reaches these deaths on {counted_on:%Y-%m-%d}.")
    return Place(
        name=name,
        surveys=surveys.assign(age=median_ages(surveys, people)),
        cells=cells.assign(age=median_ages(cells, people)),
        people=people,
        growth=growth,
        daily_deaths=daily,
        counted_on=counted_on,
        notes=notes,
    )


def _timing(
    name: str, total: float, reports: Reports
) -> tuple[pd.Series | None, pd.Timestamp | None]:
    try:
        as_reported, _ = daily_deaths(reports, [name], cleaned=False)
    except InputError:
        return None, None
    reached = as_reported.index[as_reported.cumsum() >= total]
    return (as_reported, reached[0]) if total > 0 and len(reached) else (None, None)
