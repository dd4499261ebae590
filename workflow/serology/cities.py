"""The spec of `twelve_cities`, and its inputs gathered and checked city by city."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field

from mahamari.data import places
from mahamari.data.deaths import daily_deaths, resolve
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.options import ReadOptions
from mahamari.data.region import Adjustment
from mahamari.data.rounds import ROUND, bundled_rounds, read_rounds
from mahamari.data.series import Reports
from mahamari.data.shares import refuse
from mahamari.models.serology.accuracy import Rate
from mahamari.models.serology.waning import Curves
from mahamari.spec import BaseSpec, Section, Source


class Published(Section):
    """An IFR from the literature, and the population that it was worked out with."""

    ifr: float = Field(gt=0, lt=0.05, description="a fraction")
    population: float = Field(ge=1000)


class CitySpec(Section):
    series: list[str] = Field([], description="the regions whose deaths add up to the city's")
    population: float | None = Field(None, ge=1000)
    surveys: list[str] = Field([], description="bundled surveys, by survey_id")
    strata: dict[str, float] = Field({}, description="each stratum's share of the people")
    published: Published | None = None


class Spec(BaseSpec):
    cities: dict[str, CitySpec] = Field({})
    surveys: Source | None = None  # in place of the bundled ones; its regions are then the cities
    series: list[Source] | None = None  # with the deaths; unset, the archive's
    date: dt.date | None = None  # of the summary; unset, the end of each city's last survey
    assay: str = "unknown"  # for the seroprevalence of a city with no survey
    days_to_death: int = Field(19, ge=0, le=60)  # from infection: 5 to symptoms, and Fei's 14
    # The standard deviation of a survey about its city, at a seroprevalence of a half.
    survey_error: float = Field(0.04, ge=0.001, le=0.25)
    read: ReadOptions = ReadOptions()


@dataclass(frozen=True)
class City:
    name: str
    population: float
    published: Published | None
    reported_deaths: pd.Series  # a day, as they stand
    deaths: pd.Series  # cleaned
    rounds: pd.DataFrame  # a row a survey, its strata merged, with its effective sample `tested`
    date: pd.Timestamp
    last_day: pd.Timestamp  # the later of `date` and the last survey's end
    adjustments: Sequence[Adjustment]
    notes: Sequence[str]

    def dying(self, deaths: pd.Series, days_to_death: int) -> pd.Series:
        """Deaths by their day of infection, up to the last day."""
        moved = deaths.shift(-days_to_death, freq="D")
        first = min([moved.index[0], self.date, *self.rounds["start"]])
        return moved.reindex(pd.date_range(first, self.last_day), fill_value=0.0)


def read_cities(spec: Spec, reports: Reports, curves: Curves) -> tuple[list[City], list[str]]:
    """The cities, and the notes of the reader of the user's surveys."""
    own, notes = (None, []) if spec.surveys is None else read_rounds(spec.surveys, spec.read)
    known = {name.casefold(): name for name in (spec.cities if own is None else own["region"])}
    if not known:
        raise InputError('There is nothing to fit. Give your surveys with --set surveys="FILE".')
    for name in spec.regions or ():
        if name.casefold() not in known:
            raise InputError(f'No city "{name}". {did_you_mean(name, known.values())}')
    described = {name.casefold(): city for name, city in spec.cities.items()}
    cities = []
    for key in dict.fromkeys(name.casefold() for name in spec.regions or known):
        name, about = known[key], described.get(key, CitySpec())
        if own is None:
            rows, changes = bundled_rounds(name, about.surveys, about.strata)
        else:
            rows, changes = own[own["region"].str.casefold() == key], []
            about = about.model_copy(update={"published": None})
        cities.append(_city(name, about, _rounds(rows, curves), changes, spec, reports))
    return cities, notes


def _city(
    name: str,
    about: CitySpec,
    rounds: pd.DataFrame,
    changes: list[Adjustment],
    spec: Spec,
    reports: Reports,
) -> City:
    if rounds.empty and (about.published is None or spec.date is None):
        raise InputError(f'"{name}" needs surveys, or else a `published` IFR and a `date`.')
    series = list(dict.fromkeys(resolve(reports, part) for part in about.series or [name]))
    deaths, cleaning = daily_deaths(reports, series, cleaned=True)
    date = pd.Timestamp(spec.date) if spec.date else rounds["end"].max()
    population, source = about.population, "the spec"
    if population is None:
        population, source = _population(name, series, reports)
    _check_dates(name, deaths, rounds, date, spec.days_to_death)
    if deaths.sum() >= population:
        raise InputError(f'"{name}" has more deaths than people. Give its population in people.')
    return City(
        name=name,
        population=population,
        published=about.published,
        reported_deaths=daily_deaths(reports, series, cleaned=False)[0],
        deaths=deaths,
        rounds=rounds,
        date=date,
        last_day=max([date, *rounds["end"]]),
        adjustments=[*changes, *cleaning],
        notes=[
            f"Deaths are those of {' and '.join(series)}: {population:,.0f} people, by {source}."
        ],
    )


def _population(name: str, series: list[str], reports: Reports) -> tuple[float, str]:
    found = [reports.series[part] for part in series]
    given = [part.people.population for part in found]
    counts = [n or places.population(", ".join(p.place)) for n, p in zip(given, found, strict=True)]
    if not all(counts):
        raise InputError(
            f'No population for "{name}". Add a population column to the series, or '
            f"--set 'cities.\"{name}\".population=N'."
        )
    return sum(filter(None, counts)), "the series" if all(
        given
    ) else "India's census, grown to 2019"


def _check_dates(
    name: str, deaths: pd.Series, rounds: pd.DataFrame, date: pd.Timestamp, days_to_death: int
) -> None:
    if not (deaths > 0).any():
        raise InputError(f'"{name}" has no deaths to infer its infections from. Leave it out.')
    first = deaths.index[deaths > 0][0]
    last = deaths.index[-1] - pd.Timedelta(days=days_to_death)
    span = (
        f'outside what the deaths of "{name}" tell of, which is {first:%Y-%m-%d} (the first death) '
        f"to {last:%Y-%m-%d} ({days_to_death} days before the last report)."
    )
    outside = ~rounds["end"].between(first, last)
    refuse(rounds, outside, f"the survey ends {span} Check its dates, or leave it out.")
    if not first <= date <= last:
        raise InputError(f"The date, {date:%Y-%m-%d}, is {span} Choose another with --set date=.")


def _rounds(rows: pd.DataFrame, curves: Curves) -> pd.DataFrame:
    """Name the assays as the studies do, find the effective samples, and merge strata."""
    rows = rows.reset_index(drop=True)
    for column in ("assay", "second_assay"):
        rows[column] = [
            curves.name(assay, where) if assay or column == "assay" else ""
            for assay, where in zip(rows[column], rows["where"], strict=True)
        ]
    from_interval = Rate.from_interval(rows["seroprevalence"], rows["lo95"], rows["hi95"]).trials
    tested = pd.Series(from_interval, dtype=float).fillna(rows["n"])
    weight = (rows["weight"] / rows.groupby(ROUND)["weight"].transform("sum")).fillna(1)
    alone = np.where(rows["weight"].isna(), rows.index, -1)
    same = rows.groupby([*ROUND, pd.Series(alone)], sort=False).ngroup()
    merged = rows.groupby(same).first()
    merged["survey"] = rows["survey"].groupby(same).agg(lambda names: " + ".join(names.unique()))
    merged["seroprevalence"] = (weight * rows["seroprevalence"]).groupby(same).sum()
    merged["tested"] = (1 / (weight**2 / tested).groupby(same).sum()).round().clip(lower=1)
    merged["positivity"] = merged["seroprevalence"] * merged["adjusted_for_sensitivity"]
    return merged.drop(columns=["lo95", "hi95", "n", "weight"]).sort_values(
        "end", ignore_index=True
    )


def fieldwork(days: pd.DatetimeIndex, rounds: pd.DataFrame) -> np.ndarray:
    """(survey, day): weights that average over each survey's days in the field."""
    during = np.array([(days >= r.start) & (days <= r.end) for r in rounds.itertuples()])
    return during / during.sum(axis=1, keepdims=True)


def beside_surveys(city: City, observed: pd.Series, **expected: np.ndarray) -> pd.DataFrame:
    """Each survey at its middle day, with its sampling interval and what a method expects."""
    rounds = city.rounds
    lo95, hi95 = Rate(observed * rounds["tested"], rounds["tested"]).interval()
    middle = (rounds["start"] + (rounds["end"] - rounds["start"]) / 2).dt.normalize()
    return rounds[["survey", "assay"]].assign(
        date=middle, observed=observed, lo95=lo95, hi95=hi95, **expected
    )
