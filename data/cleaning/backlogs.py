"""Backlogs: old events reported in a lump. Their excess goes back to the days before.

A backlog stands far above the days on both sides of it. A true surge does not: it stays high.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from mahamari.data.cleaning.ledger import Ledger
from mahamari.data.options import CleaningOptions

RULE = "backlogs"
FLANK = 10  # days on each side that set the usual level


class Limits(NamedTuple):
    longest: int  # days that one backlog may last
    smallest: int  # the least excess that counts
    reach: int  # the most days that it goes back


# A cluster of cases can come and go within a week, and late test results are recent ones.
LIMITS = {
    "cases": Limits(longest=1, smallest=100, reach=14),
    "deaths": Limits(longest=10, smallest=15, reach=365),
    "recoveries": Limits(longest=3, smallest=50, reach=28),
}


def spread(ledger: Ledger, options: CleaningOptions) -> None:
    limits = LIMITS[ledger.stream]
    reach = min(limits.reach, options.backlog_days)
    for reports, usual in _find(ledger, limits, options.backlog_ratio):
        first = reports[0]
        earlier = ledger.reports[(ledger.reports < first) & (ledger.reports >= first - reach)]
        kept = np.minimum(ledger.counts[reports], np.rint(usual * ledger.days[reports]))
        excess = (ledger.counts[reports] - kept).sum()
        # An opening total takes no share, unless there is nothing else: most of it is far older.
        dated = earlier[np.isfinite(ledger.days[earlier])]
        earlier = dated if 3 * ledger.counts[dated].sum() >= excess else earlier
        if 3 * ledger.counts[earlier].sum() >= excess:
            reason = f"Far above the usual {usual:,.0f} a day, so the excess went to earlier days."
            for at, count in zip(reports, kept, strict=True):
                if count < ledger.counts[at]:
                    ledger.set(at, count, RULE, reason)
            ledger.share_out(excess, earlier, RULE, f"the backlog of {ledger.day(first)}")
        elif ledger.stream != "cases" and len(dated):
            _pool(ledger, np.concatenate([dated, reports]))


def _pool(ledger: Ledger, reports: np.ndarray) -> None:
    """Too little came before to say when the backlog arose: make it all one report."""
    first, last = reports[0], reports[-1]
    total = ledger.counts[reports].sum()
    reason = (
        f"The sum from this day to {ledger.day(reports[-2])} joins the backlog of "
        f"{ledger.day(last)}, since it is too little to say when that arose."
    )
    ledger.record(first, total - ledger.counts[last], np.nan, RULE, reason)
    ledger.counts[reports[:-1]] = np.nan
    ledger.days[last] = last - first + ledger.days[first]
    ledger.set(last, total, RULE, f"One report for all the days from {ledger.day(first)}.")


def _find(ledger: Ledger, limits: Limits, ratio: float) -> list[tuple[np.ndarray, float]]:
    """Each backlog's reports, and the usual daily count around it, in order of date."""
    rates = ledger.rates()
    if np.nansum(rates) < limits.smallest:
        return []
    n = len(rates)
    padded = np.pad(rates, FLANK, constant_values=np.nan)
    flanks = sliding_window_view(padded, FLANK)  # row t holds the days before t
    windows = pd.Series(padded).rolling(FLANK, min_periods=3)
    # The median ignores other backlogs, and the mean allows for counts that come in batches.
    levels = np.fmax(windows.median(), 0.7 * windows.mean()).to_numpy()[FLANK - 1 :]

    reports = ledger.reports[np.isfinite(ledger.days[ledger.reports])]
    starts = np.maximum(reports + 1 - ledger.days[reports], 0).astype(int)
    totals = np.concatenate([[0], ledger.counts[reports].cumsum()])
    covered = np.concatenate([[0], ledger.days[reports].cumsum()])
    candidates = []
    for length in range(1, min(limits.longest, len(reports)) + 1):
        start, stop = starts[: len(reports) - length + 1], reports[length - 1 :] + 1
        total, days = totals[length:] - totals[:-length], covered[length:] - covered[:-length]
        before, after = levels[start], levels[stop + FLANK]
        # At the series' end a surge looks the same, so only a far larger lump of deaths counts.
        open_ended = np.isnan(after) & (length == 1) & (ledger.stream != "cases")
        high = np.where(open_ended, 2 * before, np.maximum(before, after))
        excess = total - high * days
        with np.errstate(invalid="ignore"):
            stands_out = (total > ratio * high * days) & (excess > 6 * np.sqrt(high * days + 1))
        short = (length == 1) | (stop - start <= limits.longest)
        for i in np.flatnonzero(stands_out & short & (excess >= limits.smallest * np.sqrt(length))):
            around = np.concatenate([flanks[start[i]], flanks[min(stop[i], n) + FLANK]])
            around = np.sort(around[~np.isnan(around)])
            edges = min(rates[start[i]], rates[stop[i] - 1])
            # A weekly rhythm, or a lumpy habit, has other days nearly as high.
            if total[i] / days[i] > 2 * around[-2] and edges > 1.5 * high[i] + 3:
                usual = np.nanmean([before[i], after[i]])
                candidates.append((excess[i], i, i + length, usual))

    taken = np.zeros(len(reports), bool)
    found = []
    for _, first, stop_at, usual in sorted(candidates, reverse=True):
        if not taken[first:stop_at].any():
            taken[first:stop_at] = True
            found.append((reports[first:stop_at], usual))
    return sorted(found, key=lambda backlog: backlog[0][0])
