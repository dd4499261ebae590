"""Is a column daily counts or running totals? A wrong guess is a wrong answer, so ask if unsure."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.files import Table
from mahamari.data.series.layouts import Counts

# Columns that mark a publisher whose plainly named counts are running totals.
PUBLISHERS = {
    "Johns Hopkins": ["province_state", "country_region"],
    "the New York Times": ["state", "fips", "cases", "deaths"],
    "covid19india": ["state", "confirmed", "recovered", "deceased"],
}


class Evidence(NamedTuple):
    cumulative: bool | None
    rises: int
    falls: int
    holds: int  # steps that stay at a value above zero


def weigh(rows: pd.DataFrame) -> Evidence:
    """What the values say, sorted by place and date. Totals seldom fall; daily counts often do."""
    place, value = rows["place"].to_numpy(), rows["value"].to_numpy()
    same_place = np.diff(place) == 0
    step, before = np.diff(value)[same_place], value[:-1][same_place]
    rises, falls = int((step > 0).sum()), int((step < 0).sum())
    holds = int(((step == 0) & (before > 0)).sum())
    steep = int((step < -0.1 * before).sum())
    falls_for_days = (np.convolve(step < 0, np.ones(4)) == 4).sum() if falls else 0
    falls_often = falls >= 0.2 * (rises + falls + holds) and (falls > 2 or steep)
    if falls_often or falls_for_days > 0.01 * rises:
        return Evidence(False, rises, falls, holds)
    # Daily counts, too, can rise for weeks: while they grow steadily, or if they were smoothed.
    grows_slowly = ((step >= 0) & (step < 0.1 * before)).sum() >= 10
    uneven = (np.diff(step) < -1).sum() > 0.1 * rises or (step == 0).sum() > 2 * rises
    seldom_falls = rises >= 14 and falls <= 0.05 * (rises + falls)
    settled = seldom_falls and grows_slowly and uneven and _levels_off(place, value)
    return Evidence(True if settled else None, rises, falls, holds)


def _levels_off(place: np.ndarray, value: np.ndarray, lag: int = 7) -> bool:
    """Does growth slow or stop? In steady growth, totals and daily counts have the same shape."""
    pairs = (place[lag:] == place[:-lag]) & (value[lag:] > 0) & (value[:-lag] > 0)
    if not pairs.any():
        return False
    slow, fast = np.quantile(np.log(value[lag:][pairs] / value[:-lag][pairs]), [0.1, 0.9])
    return slow < 0.01 * lag or fast > 2.5 * slow


def settle(table: Table, columns: list[Counts]) -> list[tuple[bool, str]]:
    """For each column, whether it is cumulative, and how we know."""
    evidence = [weigh(column.rows) for column in columns]
    verdicts = [_verdict(table, c, e) for c, e in zip(columns, evidence, strict=True)]
    settled = []
    for column, found, verdict in zip(columns, evidence, verdicts, strict=True):
        twins = [c for c in columns if c.stream == column.stream and c.cumulative is not None]
        others = {v[0] for v in verdicts if v}
        could_be_daily = found.rises + found.holds < 14 * (1 + found.falls)
        if verdict:
            settled.append(verdict)
        elif len(twins) == 1:  # "cases" beside "new_cases", or beside "total_cases"
            settled.append((not twins[0].cumulative, f'it stands beside "{twins[0].title}"'))
        elif len(others) == 1 and (True in others or could_be_daily):
            settled.append((others.pop(), "like the other columns"))
        elif not column.rows["value"].any() or not column.rows["place"].duplicated().any():
            settled.append((False, "it makes no difference"))
        elif not any(each.rises + each.falls for each in evidence):
            settled.append((False, "the values never change, so as totals they would show nothing"))
        elif table.find("age_0_9") and table.find("population"):
            settled.append((False, "as in all files in mahamari's own layout"))
        else:
            what = f'"{column.title}"' if column.title else "the counts"
            raise InputError(
                f"{table.label}: {what} could be daily or cumulative (from one report to the next, "
                f"{found.rises} rises and {found.falls} falls). Add --set read.cumulative=true, or "
                f'=false, or name the column "new_{column.stream}" or "total_{column.stream}".'
            )
    return settled


def _verdict(table: Table, column: Counts, found: Evidence) -> tuple[bool, str] | None:
    if table.options.cumulative is not None:
        return table.options.cumulative, "by read.cumulative"
    if column.cumulative is not None:
        if found.cumulative is (not column.cumulative) and found.rises + found.falls >= 28:
            named, looks = ("cumulative", "daily")[:: 1 if column.cumulative else -1]
            if column.cumulative or not found.falls:
                raise InputError(
                    f'{table.label}: "{column.title}" is {named} by its name, but its values look '
                    f"{looks}. Say which with --set read.cumulative=true, or =false."
                )
        return column.cumulative, "going by its name"
    if found.cumulative is not None:
        how_often = "hardly ever" if found.cumulative else "often"
        return found.cumulative, f"the values {how_often} fall"
    for publisher, marks in PUBLISHERS.items():
        if all(map(table.find, marks)):
            return True, f"as {publisher} publishes them"
    return None
