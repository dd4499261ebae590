"""One stream of counts while it is cleaned, with a record of what was done to it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mahamari.data.region import Adjustment


@dataclass
class Ledger:
    """`counts` and `days` are as in `Region`, and are changed in place."""

    region: str
    stream: str
    dates: pd.DatetimeIndex
    counts: np.ndarray
    days: np.ndarray = field(init=False)
    as_reported: np.ndarray = field(init=False)
    adjustments: list[Adjustment] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.days = np.ones(len(self.counts))
        self.as_reported = self.counts.copy()

    @property
    def reports(self) -> np.ndarray:
        """The positions of the days with a report."""
        return np.flatnonzero(~np.isnan(self.counts))

    def rates(self) -> np.ndarray:
        """Counts a day, each report spread over the days it covers; NaN where none does."""
        rates = np.where(self.days == 1, self.counts, np.nan)
        for at in np.flatnonzero((self.days > 1) & np.isfinite(self.days + self.counts)):
            rates[max(at + 1 - int(self.days[at]), 0) : at + 1] = self.counts[at] / self.days[at]
        return rates

    def day(self, at: int) -> str:
        return f"{self.dates[at]:%Y-%m-%d}"

    def record(self, at: int, before: float, after: float, rule: str, reason: str) -> None:
        old, new = (None if np.isnan(value) else float(value) for value in (before, after))
        change = Adjustment(self.region, self.dates[at], self.stream, old, new, rule, reason)
        self.adjustments.append(change)

    def set(self, at: int, count: float, rule: str, reason: str) -> None:
        self.record(at, self.counts[at], count, rule, reason)
        self.counts[at] = count

    def record_days(
        self, days: np.ndarray, before: float, after: float, rule: str, why: str
    ) -> None:
        """One record for many days that were treated alike."""
        if len(days):
            listed = ", ".join(map(self.day, days[:5]))
            more = f" and {len(days) - 5} more, up to {self.day(days[-1])}" if len(days) > 5 else ""
            self.record(days[0], before, after, rule, f"{why}: {listed}{more}.")

    def share_out(self, amount: float, among: np.ndarray, rule: str, source: str) -> None:
        """Add a whole amount (or take it) in proportion to these reports, keeping them whole."""
        old = self.counts[among]
        # Rounding the running sum keeps the total exact, and favours no part of the period.
        self.counts[among] += np.diff(np.rint(amount * old.cumsum() / old.sum()), prepend=0)
        changed = among[self.counts[among] != old]
        first, last = changed[0], changed[-1]
        after = np.nansum(self.counts[among[(among >= first) & (among <= last)]])
        span = f"The sum from this day to {self.day(last)}" if last > first else "This day's count"
        verb = "takes its share of" if last > first else "takes"
        self.record(first, after - amount, after, rule, f"{span} {verb} {source}.")


def level(rates: np.ndarray, start: int, stop: int) -> float:
    """The median daily count over some days; NaN if none was reported."""
    window = rates[max(start, 0) : max(stop, 0)]
    window = window[~np.isnan(window)]
    return float(np.median(window)) if len(window) else np.nan


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
