"""Reported deaths a day, for the analyses that need nothing else of a case series."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data import archive
from mahamari.data.cleaning import clean
from mahamari.data.errors import InputError
from mahamari.data.region import Adjustment
from mahamari.data.series import Reports


def archive_files(districts: bool = True) -> list[Path]:
    return [archive.path(name) for name in ["states.csv"] + ["districts.csv"] * districts]


def resolve(reports: Reports, name: str) -> str:
    """The series of this name. A state wins over a district of its own that has its name."""
    for found, series in reports.series.items():
        if len(series.place) == 1 and series.place[0].casefold() == name.casefold():
            return found
    return reports.resolve(name)


def daily_deaths(
    reports: Reports, names: Sequence[str], *, cleaned: bool
) -> tuple[pd.Series, list[Adjustment]]:
    """The regions' deaths added up, on every day until the first of their series ends.

    As reported, a day may be negative. `cleaned` applies the cleaning rules, which spread backlogs,
    and shares each report over the days that it covers.
    """
    parts, adjustments = [], []
    for name in dict.fromkeys(resolve(reports, name) for name in names):
        series = reports.series[name]
        if "deaths" not in series.streams:
            raise InputError(f'{series.source} has no deaths for "{name}". Add a deaths column.')
        if cleaned:
            counts, changes = clean(name, series.streams)
            adjustments += [change for change in changes if change.quantity == "deaths"]
            parts.append(_day_by_day(counts.dropna(subset="deaths")))
        else:
            parts.append(series.streams["deaths"].increments())
    days = pd.date_range(min(p.index[0] for p in parts), min(p.index[-1] for p in parts))
    total = sum(part.reindex(days, fill_value=0).astype(float) for part in parts)
    return pd.Series(total, days), adjustments


def _day_by_day(reports: pd.DataFrame) -> pd.Series:
    """An opening total, whose days are not known, stays on its own day."""
    covers = reports["deaths_days"].replace(np.inf, 1).astype(int)
    shares = (reports["deaths"] / covers).repeat(covers)
    days_back = pd.to_timedelta(shares.groupby(level=0).cumcount().to_numpy(), "D")
    return shares.groupby(shares.index - days_back).sum()
