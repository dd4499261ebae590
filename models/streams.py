"""A region's reports as padded, masked arrays on the model's days."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from mahamari.data.region import Region


class Stream(NamedTuple):
    """One kind of report. Each field but the last has a value for every day."""

    counts: Any  # 0 where there is no report
    log_factorial: Any
    fitted: Any  # is this day's count in the likelihood?
    continues: Any  # 1 where this day belongs to the same report as the day before
    unreported: Any  # 1 on the model's days that no report covers
    earlier: Any  # what was reported before the model's first day

    def with_counts(self, counts: Any) -> "Stream":
        counts = np.asarray(counts, float)
        return self._replace(counts=counts, log_factorial=gammaln(counts + 1))

    def per_day(self) -> np.ndarray:
        """Each fitted report shared evenly among its days. NaN on days that none covers."""
        report = np.cumsum(np.asarray(self.continues) == 0) - 1
        counts = np.bincount(report, self.counts) / np.bincount(report)
        return np.where(np.bincount(report, self.fitted) > 0, counts, np.nan)[report]


def stream(
    region: Region,
    name: str,
    dates: pd.DatetimeIndex,
    length: int,
    first_fitted: pd.Timestamp | None = None,
    from_first_infection: bool = False,
) -> Stream:
    """The reports `name` of a region on `dates`, padded to `length` days.

    A report that reaches back before the first date is not fitted, but for an opening total in a
    model that runs `from_first_infection`.
    """
    table = region.counts.reindex(columns=[name, f"{name}_days"])
    counts, spans = table.reindex(dates).to_numpy(float).T
    fitted, continues, unreported = np.zeros(length, bool), np.zeros(length), np.zeros(length)
    unreported[: len(dates)] = dates >= region.counts.index[0]
    for day in np.flatnonzero(~np.isnan(counts)):
        first = day + 1 - spans[day]
        fitted[day] = first >= 0 or (from_first_infection and np.isinf(first))
        first = int(max(first, 0))
        continues[first + 1 : day + 1] = 1
        unreported[first : day + 1] = 0
    if first_fitted is not None:
        fitted[: len(dates)] &= dates >= first_fitted
    earlier = np.asarray(table.loc[table.index < dates[0], name].sum(), float)
    padded = np.pad(np.nan_to_num(counts), (0, length - len(dates)))
    return Stream(None, None, fitted, continues, unreported, earlier).with_counts(padded)


def wave_days(waves: dict[str, Any], dates: pd.DatetimeIndex, length: int) -> dict[str, np.ndarray]:
    """For each wave that the dates reach, 1 on its days."""
    firsts = [pd.Timestamp(first) for first in waves.values()]
    days = {
        name: (dates >= first) & (dates < following)
        for name, first, following in zip(
            waves, firsts, [*firsts[1:], pd.Timestamp.max], strict=False
        )
    }
    return {n: np.pad(d * 1.0, (0, length - len(dates))) for n, d in days.items() if d.any()}
