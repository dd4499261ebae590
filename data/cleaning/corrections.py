"""Totals that fall. A negative count corrects other days, so take it back from them."""

import numpy as np

from mahamari.data.cleaning.ledger import Ledger, level, runs

RULE = "falling_totals"


def take_back(ledger: Ledger) -> None:
    """Remove every negative count, and keep the final total."""
    while len(falls := np.flatnonzero(ledger.counts < 0)):
        at = falls[0]
        if not (_undo_spike(ledger, at) or _join_rebound(ledger, at)):
            _take_from_earlier(ledger, at)


def leave_out(ledger: Ledger) -> None:
    """With the rule off, a negative count is dropped, and the total is then too high."""
    for at in np.flatnonzero(ledger.counts < 0).tolist():
        ledger.set(at, np.nan, RULE, "A negative count cannot be fitted, and was left out.")


def hold_back_recoveries(ledgers: dict[str, Ledger]) -> None:
    """Moving counts in time must not let people recover before they were cases.

    Recoveries stay within the cases of five days before, less deaths, as far as the source's did.
    """

    def recovered_and_limit(counts: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        totals = {stream: np.nancumsum(values) for stream, values in counts.items()}
        days = np.maximum(np.arange(len(totals["cases"])) - 5, 0)
        return totals["recoveries"], totals["cases"][days] - totals.get("deaths", 0)

    ledger = ledgers["recoveries"]
    reports = ledger.reports
    recovered, limit = recovered_and_limit({s: its.counts for s, its in ledgers.items()})
    ahead = np.subtract(*recovered_and_limit({s: its.as_reported for s, its in ledgers.items()}))
    allowed = np.maximum(limit + np.maximum(ahead, 0), 0)[reports]
    allowed[-1:] = np.inf  # the final total stands
    totals = np.minimum.accumulate(np.minimum(recovered[reports], allowed)[::-1])[::-1]
    for start, stop in runs(totals < recovered[reports]):
        held = ledger.counts[reports[start:stop]].sum()
        short = (recovered[reports] - totals)[stop - 1]
        reason = (
            f"The sum from this day to {ledger.day(reports[stop - 1])}, delayed so that the other "
            "rules do not leave more people recovered than could have been."
        )
        ledger.record(reports[start], held, held - short, "recoveries_follow_cases", reason)
        at = reports[stop]
        late = ledger.counts[at]
        ledger.record(at, late, late + short, "recoveries_follow_cases", "Takes those delayed.")
    ledger.counts[reports] = np.diff(totals, prepend=0)


def _excess(ledger: Ledger, reports: np.ndarray, around: int) -> np.ndarray:
    """How far these reports stand above the usual level, where they are over twice as high."""
    daily = max(level(ledger.rates(), around - 14, around + 15), 0)
    usual = daily * ledger.days[reports].clip(0, 99)
    counts = ledger.counts[reports]
    return np.where(counts > 2 * usual, counts - usual, 0)


def _blank(ledger: Ledger, at: int, how: str) -> None:
    fall = -ledger.counts[at]
    ledger.set(at, np.nan, RULE, f"The total fell by {fall:,.0f}, {how}.")


def _undo_spike(ledger: Ledger, at: int) -> bool:
    """A slip of the pen in the last two weeks, now put right."""
    fall, reports = -ledger.counts[at], ledger.reports
    recent = reports[(reports < at) & (reports >= at - 14) & np.isfinite(ledger.days[reports])]
    fits = (_excess(ledger, recent, at) >= 0.8 * fall) & (ledger.counts[recent] >= fall)
    if not fits.any():
        return False
    spike = recent[fits][-1]
    _blank(ledger, at, f"which undoes a spike on {ledger.day(spike)}; the day's own count is lost")
    ledger.set(spike, ledger.counts[spike] - fall, RULE, f"Corrected on {ledger.day(at)}.")
    return True


def _join_rebound(ledger: Ledger, at: int) -> bool:
    """A total that dips and comes back within a week was itself the slip."""
    fall, reports = -ledger.counts[at], ledger.reports
    soon = reports[(reports > at) & (reports <= at + 7)]
    fits = (_excess(ledger, soon, at) >= 0.8 * fall) & (ledger.counts[soon] >= fall)
    if not fits.any():
        return False
    _carry(ledger, at, soon[fits][0], "and came back")
    return True


def _carry(ledger: Ledger, at: int, to: int, how: str) -> None:
    net = ledger.counts[to] + ledger.counts[at]
    if to - ledger.days[to] == at:
        ledger.days[to] += ledger.days[at]
    _blank(ledger, at, f"{how} on {ledger.day(to)}")
    ledger.set(to, net, RULE, f"Net of the fall on {ledger.day(at)}.")


def _take_from_earlier(ledger: Ledger, at: int) -> None:
    """Duplicates were struck off. Nothing says when they were counted, so all days give some."""
    fall, reports = -ledger.counts[at], ledger.reports
    earlier, later = reports[reports < at], reports[reports > at]
    dated = earlier[np.isfinite(ledger.days[earlier])]  # spare an opening total, if we can
    if ledger.counts[earlier].sum() >= fall:
        earlier = dated if ledger.counts[dated].sum() >= 5 * fall else earlier
        _blank(ledger, at, "which was taken from earlier days; the day's own count is lost")
        ledger.share_out(-fall, earlier, RULE, f"the fall on {ledger.day(at)}")
    elif len(later):
        _carry(ledger, at, later[0], "to below zero, which is made up")
    else:
        _blank(ledger, at, "to below zero, and was taken as zero")
        if held := ledger.counts[earlier].sum():
            ledger.share_out(-held, earlier, RULE, f"the fall on {ledger.day(at)}")
