"""Paths of future reports, from a region's posterior.

A fit holds transmission steady for weeks at a time, so it is slow to see a turn. Here transmission
also wanders from day to day, starting some weeks before the data end. Paths are kept as far as they
follow those last weeks, and they then wander on.
"""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import numpyro
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveFloat
from scipy.special import softmax

from mahamari.data.errors import InputError
from mahamari.fitting import stored
from mahamari.fitting.labels import DAILY, EXPECTED
from mahamari.inference import engine
from mahamari.models.base import Model, Setup
from mahamari.models.streams import Stream
from mahamari.spec import Section

CANDIDATES, PATHS = 4000, 1000
WEEKS_BACK = 3
REPORTS = ("cases", "deaths")
CURVES = ("attack_rate", "infections", "r_t")
FACTOR = "transmission_factor"


class Scenario(Section):
    factor: PositiveFloat = 1.0  # on transmission
    start: date | None = None  # by default, the first day of the forecast


class Method(Section):
    drift: float = Field(0.07, ge=0, le=1)  # sd of a day's change in log transmission
    weekly_noise: float = Field(0.08, gt=0, le=1)  # sd of the log of a week's reports
    fatality_drift: float = Field(0.3, ge=0, le=1)  # sd of a week's change in log deaths a case
    damping: float = Field(0.03, ge=0, le=1)  # the share of log R(t) that fades in a day


class Paths(NamedTuple):
    dates: pd.DatetimeIndex  # the days ahead
    draws: dict[str, np.ndarray]  # each (path, day)
    recent: pd.DataFrame  # the reports before them, by day
    effective: float = PATHS  # how many different pasts the paths are worth


def paths(
    model: Model,
    name: str,
    tree: xr.DataTree,
    days: int,
    scenario: Scenario,
    method: Method,
    rng: np.random.Generator,
) -> Paths:
    _, setup = stored.restore(model, name, tree, days)
    now, length = len(setup.dates), len(getattr(setup.data, "scenario", ()))
    if length < now + days:
        raise InputError(
            "This model cannot forecast. Its data need a field `scenario`, a factor on each day's "
            "transmission, with room for `days_ahead`: see docs/own-model.md."
        )
    dates = pd.date_range(setup.dates[-1], periods=days + 1)[1:]
    if scenario.start and not dates[0] <= pd.Timestamp(scenario.start) <= dates[-1]:
        raise InputError(
            f'Key "scenario.start": {scenario.start} is outside the forecast of "{name}", which '
            f"runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
        )
    streams = {s: getattr(setup.data, s) for s in REPORTS if s in tree["observed_data"]}

    def solve(values: dict[str, np.ndarray], log_factor: np.ndarray) -> dict[str, np.ndarray]:
        wanted = (*(EXPECTED + s for s in streams), *(DAILY + c for c in CURVES))
        given = values | {FACTOR: np.exp(log_factor)}
        return engine.evaluate(_with_factor(model.density), setup.data, given, rng, only=wanted)

    values = _latent_draws(model, setup, tree, rng)
    steps = rng.normal(0, method.drift, (CANDIDATES, length))
    steps[:, : max(now - 7 * (WEEKS_BACK + 1), 0)] = 0
    candidates = solve(values, steps.cumsum(1))
    misfit = _misfit(candidates[EXPECTED + "cases"], streams["cases"], now, method.weekly_noise)
    weights = softmax(-misfit)
    kept = rng.choice(CANDIDATES, PATHS, p=weights)

    steps = steps[kept]
    steps[:, now:] = rng.normal(0, method.drift, (PATHS, length - now))
    log_factor = steps.cumsum(1)
    if DAILY + "r_t" in candidates:  # people respond: growth and decline both fade
        faded = 1 - (1 - method.damping) ** np.arange(1, length - now + 1)
        log_factor[:, now:] -= faded * np.log(candidates[DAILY + "r_t"][kept, now - 1 : now] + 1e-3)
    log_factor[:, now : now + days] += np.log(scenario.factor) * (
        dates >= pd.Timestamp(scenario.start or dates[0])
    )
    solved = solve({site: draws[kept] for site, draws in values.items()}, log_factor)

    if "deaths" in streams:
        weeks = rng.normal(0, method.fatality_drift, (PATHS, days // 7 + 1)).cumsum(1)
        solved[EXPECTED + "deaths"][:, now : now + days] *= np.exp(weeks[:, np.arange(days) // 7])
    draws = {
        s: _reports(solved[EXPECTED + s], stream, now, days, method, rng)
        for s, stream in streams.items()
    }
    draws |= {c: solved[DAILY + c][:, now : now + days] for c in CURVES if DAILY + c in solved}
    recent = pd.DataFrame({s: stream.per_day()[:now] for s, stream in streams.items()}, setup.dates)
    return Paths(dates, draws, recent, 1 / (weights @ weights))


@cache
def _with_factor(density: Callable[[Any], None]) -> Callable[[Any], None]:
    """The model with its `scenario` as a site, so that each draw can have its own."""

    def model(data: Any) -> None:
        density(data._replace(scenario=numpyro.deterministic(FACTOR, data.scenario)))

    return model


def _latent_draws(
    model: Model, setup: Setup, tree: xr.DataTree, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Stored draws, with their padding put back. It has no days, so the prior can fill it."""
    posterior = tree["posterior"]
    latent = tuple(posterior.attrs["latent"].split())
    padding = engine.evaluate(model.density, setup.data, {}, rng, count=1, only=latent)
    rows = rng.integers(posterior.sizes["chain"] * posterior.sizes["draw"], size=CANDIDATES)
    values = {site: np.repeat(draw, CANDIDATES, axis=0) for site, draw in padding.items()}
    for site in set(values) & set(posterior):
        draws = np.asarray(posterior[site])
        values[site][(slice(None), *map(slice, draws.shape[2:]))] = np.concatenate(draws)[rows]
    return values


def _last_days(stream: Stream, now: int, first: int, last: int) -> np.ndarray:
    """The fitted reports from `first` days before the end up to `last` days before it."""
    days = np.arange(max(now - first, 0), max(now - last, 0))
    return days[stream.fitted[days]]


def _misfit(expected: np.ndarray, cases: Stream, now: int, noise: float) -> np.ndarray:
    """Minus the log likelihood of the last weeks' totals, with Student-t errors on their logs."""
    misfit = np.zeros(len(expected))
    for week in range(WEEKS_BACK):
        days = _last_days(cases, now, 7 * week + 7, 7 * week)
        observed = cases.counts[days].sum() + 1
        gap = np.log((expected[:, days].sum(1) + 1) / observed)
        misfit += 3 * np.log1p(gap**2 / (noise**2 + 3 / observed) / 5)
    return np.nan_to_num(misfit, nan=np.inf)


def _reports(
    expected: np.ndarray,
    stream: Stream,
    now: int,
    days: int,
    method: Method,
    rng: np.random.Generator,
) -> np.ndarray:
    """Counts about the expected: at the level of the last reports, and as noisy as they were."""
    last, recent = _last_days(stream, now, 7, 0), _last_days(stream, now, 28, 0)
    level = rng.gamma(stream.counts[last].sum() + 10, size=PATHS) / (expected[:, last].sum(1) + 10)
    mean = np.median(expected[:, recent], axis=0)
    excess = ((stream.counts[recent] - mean) ** 2 - mean).sum() / ((mean**2).sum() + 1)
    spread = np.clip(excess, 1e-3, 10)  # the squared coefficient of variation beyond Poisson

    by_week = rng.normal(0, method.weekly_noise, (PATHS, days // 7 + 2))
    # The last week's own noise is in `level`, and so is an error of every week ahead.
    weekly = np.exp(by_week[:, np.arange(days) // 7] + by_week[:, -1:])
    ahead = expected[:, now : now + days] * level[:, None] * weekly
    return rng.poisson(ahead * rng.gamma(1 / spread, spread, ahead.shape)).astype(float)
