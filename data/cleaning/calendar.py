"""Which days does each report cover? Opening totals, gaps, weekly reports and skipped weekends."""

import numpy as np
import pandas as pd

from mahamari.data.cleaning.ledger import Ledger, level, runs
from mahamari.data.options import CleaningOptions
from mahamari.data.region import Reported

# Zeros are not believed where the days around them lead us to expect this many.
IMPLAUSIBLE = 20


def cover_gaps(ledger: Ledger, cumulative: bool, options: CleaningOptions) -> None:
    """Days without a report are part of the next report, or else missing."""
    reports = ledger.reports
    gaps = np.diff(reports, prepend=reports[0] - 1)
    if cumulative and options.missing_days:
        ledger.days[reports] = gaps
    elif options.reporting_days and gaps.max() > 1:
        ledger.days[reports] = _days_covered(ledger, reports, gaps)

    absent = np.setdiff1d(np.arange(reports[0], reports[-1]), reports)
    covered = ~np.isnan(ledger.rates()[absent])
    why = "No report, and the next one covers it"
    ledger.record_days(absent[covered], np.nan, np.nan, "reporting_days", why)
    filling = np.nan if options.missing_days else 0
    ledger.counts[absent[~covered]] = filling
    why = "No report, so taken as " + ("missing, not zero" if options.missing_days else "zero")
    ledger.record_days(absent[~covered], np.nan, filling, "missing_days", why)


def _days_covered(ledger: Ledger, reports: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """In a file of new counts, a report covers the gap before it only if it is seen to."""
    days = np.ones(len(reports))
    counts = ledger.counts[reports]
    single = np.full(len(ledger.counts), np.nan)
    single[reports[1:][gaps[1:] == 1]] = counts[1:][gaps[1:] == 1]
    usual = np.array([level(single, at - 10, at + 11) for at in reports])

    # Weekly, or twice a week: no daily reports nearby. A gap of two periods is a missing report.
    for i in np.flatnonzero(np.isnan(usual)):
        if len(nearby := gaps[max(i - 4, 1) : i + 5]) > 1:
            period = np.ceil(np.median(nearby))
            days[i] = gaps[i] if i and gaps[i] < max(2 * period, 5) else period

    # Among daily reports: gaps that recur are judged together, and a long one on its own.
    kinds = gaps * 7 + reports % 7
    for kind in np.unique(kinds[(gaps > 1) & ~np.isnan(usual)]):
        alike = np.flatnonzero((kinds == kind) & ~np.isnan(usual))
        gap = gaps[alike[0]]
        for group in [alike] if len(alike) >= 4 else alike[:, None] if gap >= 4 else []:
            if counts[group].sum() > max(np.sqrt(1.2 * gap) * usual[group].sum(), IMPLAUSIBLE):
                days[group] = gap
    return days


def mark_opening_total(ledger: Ledger, reported: Reported, cases_opened: bool) -> bool:
    """A first report that counts everything before it covers infinitely many days."""
    first = ledger.reports[0]
    count, after = ledger.counts[first], ledger.rates()[first + 1 : first + 8]
    if reported.cumulative or reported.opens_with_total:
        opens, why = reported.opens_with_total, "The first report is a running total, so it"
    else:
        busiest = np.nanmax(after) if np.isfinite(after).sum() >= 3 else np.inf
        towers = count >= IMPLAUSIBLE and count / ledger.days[first] > 3 * busiest
        opens = towers or (cases_opened and first == 0)
        why = "This opening count is far above the next days' cases, so it"
    if opens and count > 0:
        ledger.days[first] = np.inf
        reason = f"{why} covers all days up to its own."
        ledger.record(first, count, count, "opening_totals", reason)
    return bool(opens and count > 0)


def merge_silent_days(ledger: Ledger, cases_silent: np.ndarray) -> np.ndarray:
    """Zeros that mean "no report" become part of the next report. Returns those days."""
    zero = ledger.counts == 0
    if not zero.any():
        return zero
    rates = np.maximum(ledger.rates(), 0)
    silent = zero & (cases_silent | _sudden_silence(rates, zero) | _same_weekdays(rates, zero))
    owed = 0.0
    for at in ledger.reports if silent.any() else []:
        if silent[at]:
            owed += ledger.days[at]
            ledger.counts[at] = np.nan
        elif owed:
            # Days that are missing in between stay so: a report covers consecutive days.
            stop = at + 1 - int(min(ledger.days[at], at + 1))
            ledger.days[at] += _unbroken(np.isfinite(rates[:stop]), int(owed))
            owed = 0
    why = "A zero that means no report was made, so the next report, if any, covers it"
    ledger.record_days(np.flatnonzero(silent), 0, np.nan, "reporting_days", why)
    return silent


def _unbroken(known: np.ndarray, most: int) -> int:
    """How many of the last days are known, without a break."""
    return int(np.cumprod(known[::-1][:most]).sum())


def _mean(rates: np.ndarray) -> float:
    known = rates[~np.isnan(rates)]
    return known.mean() if len(known) else np.nan


def _sudden_silence(rates: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """Runs of zeros between weeks that are both busy, or that end a busy series."""
    silent = np.zeros(len(rates), bool)
    for start, stop in runs(~(rates > 0)):
        if not zero[start:stop].any():
            continue
        before = _mean(rates[max(start - 7, 0) : start])
        if stop == len(rates):
            expected = before * min(stop - start, 3)
        else:
            expected = np.minimum(before, _mean(rates[stop : stop + 7])) * min(stop - start, 7)
        silent[start:stop] = expected >= IMPLAUSIBLE
    return silent


def _same_weekdays(rates: np.ndarray, zero: np.ndarray) -> np.ndarray:
    """A weekday that is zero for four weeks or more, while the other days are not."""
    weeks = pd.Series(rates).rolling(7, min_periods=1).mean()
    expected = np.nan_to_num(np.fmin(weeks, weeks.shift(-6)).to_numpy())
    silent = np.zeros(len(rates), bool)
    for weekday in range(7):
        for start, stop in runs(zero[weekday::7]):
            days = np.arange(start, stop) * 7 + weekday
            if len(days) >= 4 and expected[days].sum() >= IMPLAUSIBLE:
                silent[days] = True
    # Whole weeks of zeros are a quiet spell, and are believed.
    ahead = np.convolve(rates > 0, np.ones(7))[6:] > 0
    behind = np.convolve(rates > 0, np.ones(7))[: len(rates)] > 0
    return silent & (ahead | (behind & (np.arange(len(rates)) >= len(rates) - 6)))
