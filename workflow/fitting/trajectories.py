"""A fit's course over time, and how far it is from the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mahamari.fitting.labels import DAILY, EXPECTED, fitted
from mahamari.inference.problem import Fit
from mahamari.models.base import Setup
from mahamari.models.bettencourt import r_t_from_cases

MOST_DRAWS = 1000


def band(quantity: str, dates: Any, draws: np.ndarray, observed: Any = np.nan) -> pd.DataFrame:
    """Rows of `trajectories.csv`, from (..., date) draws."""
    rows = draws.reshape(-1, draws.shape[-1])
    quantiles = np.quantile(rows[:: -(-len(rows) // MOST_DRAWS)], [0.5, 0.025, 0.975], axis=0)
    return _rows(quantity, dates, quantiles, observed)


def _rows(quantity: str, dates: Any, quantiles: np.ndarray, observed: Any = np.nan) -> pd.DataFrame:
    columns = dict(zip(("median", "lo95", "hi95"), quantiles, strict=True))
    return pd.DataFrame({"date": dates, "quantity": quantity, **columns, "observed": observed})


def trajectories(setup: Setup, fit: Fit) -> pd.DataFrame:
    return pd.concat(_curves(setup, fit), ignore_index=True)


def _curves(setup: Setup, fit: Fit) -> Iterator[pd.DataFrame]:
    for name, draws in fit.predictive.items():
        index, axis = fitted(setup, name)
        if len(index) and isinstance(axis.labels, pd.DatetimeIndex):
            yield band(name, axis.labels, draws[..., index], fit.observed[name][index])
    for name, draws in fit.posterior.items():
        if name.startswith(DAILY):
            yield band(name.removeprefix(DAILY), setup.dates, draws[..., : len(setup.dates)])
    if f"{DAILY}r_t" in fit.posterior and hasattr(setup.data, "cases"):
        quantiles = r_t_from_cases(setup.data.cases.per_day()[: len(setup.dates)])
        yield _rows("r_t_cases", setup.dates, quantiles).dropna(subset="median")


def weekly_error(setup: Setup, fit: Fit, stream: str) -> float:
    """The sum over weeks of the gap between fitted and observed, as a share of the observed."""
    if EXPECTED + stream not in fit.posterior:
        return np.nan
    index, axis = fitted(setup, stream)
    observed = fit.observed[stream][index]
    if not observed.sum():
        return np.nan
    expected = np.median(fit.posterior[EXPECTED + stream][..., index], axis=(0, 1))
    week = (pd.DatetimeIndex(axis.labels) - setup.dates[0]).days // 7
    return float(np.abs(np.bincount(week, expected - observed)).sum() / observed.sum())
