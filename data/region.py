"""What the models are given: one place's cleaned counts and its people."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

AGE_BANDS = ("0-9", "10-19", "20-29", "30-39", "40-49", "50-59", "60-69", "70-79", "80+")
STREAMS = ("cases", "deaths", "recoveries")
SIMULATED = "Simulated"  # how the name of every simulated region begins


class Adjustment(NamedTuple):
    """One change made to the data: a row of `adjustments.csv`."""

    region: str
    date: pd.Timestamp | None
    quantity: str
    before: float | None
    after: float | None
    rule: str
    reason: str


@dataclass(frozen=True)
class Region:
    """One place, ready to fit.

    `counts` has a row for every calendar day from the first report to the last. For each stream
    that the source has, it holds two columns. `cases` is the whole, non-negative number reported
    on that day, or NaN where there was no report. `cases_days` is how many days that report
    covers, ending on its own: 1 for daily reports, 7 for weekly ones, and infinity for an opening
    total, which covers everything before it.
    """

    name: str
    counts: pd.DataFrame
    population: float
    age_shares: np.ndarray | None = None  # over AGE_BANDS; None where they are not known
    country: str | None = None  # as the contact matrices name it; None where it is not known
    adjustments: tuple[Adjustment, ...] = field(default=(), repr=False)


class Reported(NamedTuple):
    """One stream as a file gives it: a value for each date that has one, in order."""

    values: pd.Series
    cumulative: bool
    opens_with_total: bool

    def increments(self) -> pd.Series:
        """What each report adds."""
        if not self.cumulative:
            return self.values
        return pd.Series(np.diff(self.values.to_numpy(), prepend=0), self.values.index)
