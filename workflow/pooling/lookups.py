"""What a survey's row may leave to be looked up: its deaths, its eligible ages, its undercount."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mahamari.data import places
from mahamari.data.errors import InputError
from mahamari.data.evidence.studies import Studies, refuse
from mahamari.data.options import ReadOptions
from mahamari.data.places import names
from mahamari.data.series import Reports, read_series

Undercount = Literal["table", "excess"] | tuple[float, float]
MAX_GAP = pd.Timedelta(days=7)  # between the day that is wanted and the last report before it


def with_deaths(
    studies: Studies, sources: Sequence[Path | pd.DataFrame], lag_days: int, options: ReadOptions
) -> Studies:
    """Deaths reported by `lag_days` after each survey's end, and cases by its end."""
    if not sources:
        return studies
    rows, reports = studies.rows.copy(), read_series(sources, options)
    lacking = _is_survey(rows) & rows["deaths"].isna()
    unknown = rows["place"].isna() | rows["end"].isna()
    refuse(rows, lacking & unknown, "to look its deaths up, the row needs a place and an end date.")
    warnings = list(studies.warnings)
    for at, row in rows[lacking].iterrows():
        try:
            day = row["end"] + pd.Timedelta(days=lag_days)
            rows.loc[at, "deaths"] = _total(reports, row["place"], "deaths", day)
            if np.isnan(rows.at[at, "deaths"]):
                raise InputError(f"deaths_from has no deaths in the week to {day:%Y-%m-%d}.")
            if gaps := _unreported_days(reports, row["place"], day):
                warnings.append(
                    f'"{row["study"]}": deaths_from has no report on {gaps} of its days. Unless '
                    "later reports hold their deaths, its IFR is too low."
                )
            if np.isnan(row["cases"]):
                rows.loc[at, "cases"] = _total(reports, row["place"], "cases", row["end"])
        except InputError as error:
            raise InputError(f"{row['where']} ({row['study']}): {error}") from None
    note = f"{lacking.sum()} surveys take the deaths reported by {lag_days} days after their end."
    notes = [*studies.notes, *reports.understood, note]
    return replace(studies, rows=rows, notes=notes, warnings=warnings)


def _unreported_days(reports: Reports, place: str, last: pd.Timestamp) -> int:
    """Running totals bridge their gaps, and daily counts do not."""
    deaths = reports.series[reports.resolve(place)].streams["deaths"]
    days = deaths.values.loc[:last].index
    return 0 if deaths.cumulative else (days[-1] - days[0]).days + 1 - len(days)


def _total(reports: Reports, place: str, stream: str, day: pd.Timestamp) -> float:
    new = reports.daily([place]).set_index("date")[stream].dropna().loc[:day]
    return float(new.sum()) if len(new) and day - new.index[-1] < MAX_GAP else np.nan


def with_eligible_ages(studies: Studies) -> Studies:
    """The share of the people who were old enough for the survey, from India's census."""
    rows = studies.rows.copy()
    lacking = _is_survey(rows) & rows["eligible"].isna() & (rows["min_age"] > 0)
    fix = "Add the share of the population that was eligible, as a column eligible_pct."
    for at, row in rows[lacking].iterrows():
        try:
            ages = places.census_ages(str(row["place"]))
        except InputError as error:
            problem = f"min_age needs the ages of the row's place. {error} {fix}"
            raise InputError(f"{row['where']} ({row['study']}): {problem}") from None
        younger = np.r_[0, np.cumsum(ages)[:-1]] / ages.sum()
        rows.loc[at, "eligible"] = 1 - np.interp(row["min_age"], 5 * np.arange(len(ages)), younger)
    note = f"{lacking.sum()} surveys take their share at eligible ages from India's 2011 census."
    return replace(studies, rows=rows, notes=studies.notes + [note] * int(lacking.any()))


def with_undercount(studies: Studies, source: Undercount) -> Studies:
    """One range of the death undercount for all rows, or each state's from its excess deaths."""
    if source == "table":
        return studies
    rows = studies.rows.copy()
    if source == "excess":
        rows[["urf_low", "urf_high"]], note = _excess_ranges(rows)
    else:
        if not 0 < source[0] <= source[1]:
            raise InputError('Key "death_undercount": give [low, high], both above zero.')
        rows["urf_low"], rows["urf_high"] = source
        note = f"The death undercount is {source[0]:g} to {source[1]:g} in every row."
    if (own := rows["ifr2"].notna()).any():
        note += f" {own.sum()} rows keep an IFR2 of their own."
    return replace(studies, rows=rows, notes=[*studies.notes, note])


def _excess_ranges(rows: pd.DataFrame) -> tuple[np.ndarray, str]:
    """A state's own estimate where it has one that is above 1, and else that of all states."""
    from mahamari.excess import undercount_ranges

    states = (
        rows["place"].fillna("").map(lambda name: places.state_of(name) or names.state_named(name))
    )
    refuse(rows, states.isna(), 'death_undercount = "excess" needs a place in India, or its state.')
    table = undercount_ranges()
    own = states.isin(table.index)
    note = (
        f"Death undercounts come from excess deaths to mid-2021, whatever a survey's date: the "
        f"state's own in {own.sum()} rows, and that of all states with data in {(~own).sum()}."
    )
    return table.loc[states.where(own, "all")].to_numpy(), note


def _is_survey(rows: pd.DataFrame) -> pd.Series:
    return rows[["seroprevalence", "positives"]].notna().any(axis=1)
