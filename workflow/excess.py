"""Excess deaths, corrected for the registry's coverage, and the death undercount they imply."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from mahamari.data.deaths import archive_files, daily_deaths
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.registry import read_registry
from mahamari.data.series import Reports, read_series
from mahamari.models.baseline import fit_baseline
from mahamari.models.serology.accuracy import Z95

ALL = "all"
DRAWS = 8000
START = date(2020, 3, 1)
COVERAGE_ERROR = 0.05  # the standard deviation of log coverage


@dataclass(frozen=True)
class Excess:
    """One region's months, or all regions'. Deaths are of the whole population, not a registry."""

    region: str
    months: pd.DatetimeIndex
    observed: np.ndarray  # (month,) registered / coverage
    expected: np.ndarray  # (draw, month) without the epidemic
    deaths: np.ndarray  # (draw,) the excess over all the months
    without_trend: float  # the excess over the same months' mean in the two years before
    reported: float

    @property
    def undercount(self) -> np.ndarray:
        """NaN where no death was reported."""
        return self.deaths / (self.reported if self.reported > 0 else np.nan)


def undercount_ranges() -> pd.DataFrame:
    """`low` and `high` for each of the archive's states whose median is above 1, and for `all`.

    Pooling needs a log-normal factor. This is the 95% range of one with the log mean and spread of
    the draws above 1, since a reported death did happen.
    """
    reports = read_series(archive_files(districts=False))
    ranges = {}
    for excess in estimate(read_registry(), reports, None, START, None, COVERAGE_ERROR, seed=0):
        if np.median(excess.undercount) > 1:
            logs = np.log(excess.undercount[excess.undercount > 1])
            ranges[excess.region] = np.exp(logs.mean() + np.array([-Z95, Z95]) * logs.std())
    return pd.DataFrame(ranges, ["low", "high"]).T.clip(lower=1)


def estimate(
    registry: pd.DataFrame,
    reports: Reports,
    regions: Sequence[str] | None,
    start: date,
    end: date | None,
    coverage_error: float,
    seed: int,
) -> list[Excess]:
    """Each region's excess in the months from `start` to `end`, and then their sum."""
    if end is not None and end < start:
        raise InputError(f"The start, {start}, is after the end, {end}.")
    known = {name.casefold(): name for name in registry["region"]}
    if ALL in known:
        raise InputError(
            f'The registry has a region "{known[ALL]}", our name for the sum. Rename it.'
        )
    for name in regions or ():
        if name.casefold() not in known:
            raise InputError(f'The registry has no "{name}". {did_you_mean(name, known.values())}')
    names = dict.fromkeys(known[name.casefold()] for name in regions or known)
    # One error for all, since estimates of coverage share their method. It widens the sum.
    scale = np.random.default_rng(seed).lognormal(0, coverage_error, DRAWS)
    last = pd.Timestamp.max if end is None else pd.Timestamp(end)
    each = [
        _excess(
            name,
            registry[(registry["region"] == name) & (registry["month"] <= last)],
            daily_deaths(reports, [name], cleaned=False)[0],
            pd.Timestamp(start),
            scale,
            np.random.default_rng([seed, zlib.crc32(name.encode())]),
        )
        for name in names
    ]
    return [*each, _sum(each)]


def tabulate(estimates: Sequence[Excess]) -> pd.DataFrame:
    rows = []
    for excess in estimates:
        quantiles = np.quantile([excess.deaths, excess.undercount], [0.5, 0.025, 0.975], axis=1)
        deaths, factor = quantiles.T
        rows.append(
            {
                "region": excess.region,
                "start": excess.months[0],
                "end": excess.months[-1] + pd.offsets.MonthEnd(),
                **dict(zip(("excess_deaths", "excess_lo95", "excess_hi95"), deaths, strict=True)),
                "excess_without_trend": excess.without_trend,
                "reported_deaths": excess.reported,
                **dict(zip(("urf_deaths", "urf_lo95", "urf_hi95"), factor, strict=True)),
            }
        )
    return pd.DataFrame(rows)


def _excess(
    name: str,
    rows: pd.DataFrame,
    reported: pd.Series,
    start: pd.Timestamp,
    scale: np.ndarray,
    rng: np.random.Generator,
) -> Excess:
    baseline = fit_baseline(rows, start, f'The registry of "{name}"')
    months = baseline.months
    if reported.index[-1] < months[-1] + pd.offsets.MonthEnd():
        raise InputError(
            f'The reported deaths of "{name}" end on {reported.index[-1]:%Y-%m-%d}, before its '
            f"registry's last month ({months[-1]:%B %Y}) does. Set `end` to an earlier month."
        )
    corrected = (rows["deaths"] / rows["coverage"]).set_axis(pd.DatetimeIndex(rows["month"]))
    observed, expected = corrected[months].to_numpy(), baseline.draw(rng, len(scale))
    before = corrected[corrected.index < months[0]].tail(24)
    usual = before.groupby(before.index.month).mean().reindex(months.month).to_numpy()
    return Excess(
        region=name,
        months=months,
        observed=observed,
        expected=expected,
        deaths=scale * (observed - expected).sum(axis=1),
        without_trend=(observed - usual).sum(),
        reported=reported.resample("MS").sum().reindex(months).sum(),
    )


def _sum(each: Sequence[Excess]) -> Excess:
    """Draw by draw, each region over its own months."""
    months = pd.DatetimeIndex(np.unique(np.concatenate([excess.months for excess in each])))
    observed, expected = np.zeros(len(months)), np.zeros((DRAWS, len(months)))
    for excess in each:
        observed[months.get_indexer(excess.months)] += excess.observed
        expected[:, months.get_indexer(excess.months)] += excess.expected
    return Excess(
        region=ALL,
        months=months,
        observed=observed,
        expected=expected,
        deaths=np.sum([excess.deaths for excess in each], axis=0),
        without_trend=sum(excess.without_trend for excess in each),
        reported=sum(excess.reported for excess in each),
    )
