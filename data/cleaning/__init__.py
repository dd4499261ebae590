"""General rules that turn reports into counts that a model can fit. None names a place or date."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mahamari.data.cleaning import backlogs, calendar, corrections
from mahamari.data.cleaning.ledger import Ledger
from mahamari.data.options import ALL_RULES, CleaningOptions
from mahamari.data.region import Adjustment, Reported

__all__ = ["CleaningOptions", "clean"]


def clean(
    region: str,
    streams: Mapping[str, Reported],
    end: pd.Timestamp | None = None,
    options: CleaningOptions = ALL_RULES,
) -> tuple[pd.DataFrame, list[Adjustment]]:
    """`Region.counts` up to `end`, and every change that was made. Cases must come first."""
    new = {stream: reported.increments().loc[:end] for stream, reported in streams.items()}
    reported_on = [counts.index for counts in new.values() if len(counts)]
    first, last = min(days[0] for days in reported_on), max(days[-1] for days in reported_on)
    dates = pd.date_range(first, last, name="date")

    ledgers: dict[str, Ledger] = {}
    cases_opened, cases_silent = False, np.zeros(len(dates), bool)
    for stream, reported in streams.items():
        ledger = ledgers[stream] = Ledger(
            region, stream, dates, new[stream].reindex(dates).to_numpy(float, copy=True)
        )
        if len(new[stream]):
            calendar.cover_gaps(ledger, reported.cumulative, options)
            if options.opening_totals:
                opened = calendar.mark_opening_total(ledger, reported, cases_opened)
                cases_opened |= opened and stream == "cases"
            if options.reporting_days:
                silent = calendar.merge_silent_days(ledger, cases_silent)
                cases_silent = silent if stream == "cases" else cases_silent
            if options.falling_totals:
                corrections.take_back(ledger)
            else:
                corrections.leave_out(ledger)
            if options.backlogs:
                backlogs.spread(ledger, options)
    if "recoveries" in ledgers:
        corrections.hold_back_recoveries(ledgers)

    columns, adjustments = {}, []
    for stream, ledger in ledgers.items():
        columns[stream] = ledger.counts
        columns[f"{stream}_days"] = np.where(np.isnan(ledger.counts), np.nan, ledger.days)
        adjustments += ledger.adjustments
    return pd.DataFrame(columns, dates), adjustments
