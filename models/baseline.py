"""The deaths that a registry would have recorded without the epidemic. No JAX.

    log(deaths a day / coverage) = level + trend x years + season + drift + noise

The drift is a random walk. It stands for changes in registration, which in two years of data
look like a trend but need not go on. Given the sizes of drift and noise, everything is normal;
those two are integrated over a grid.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from mahamari.data.errors import InputError

SHORTEST = 24  # months: with fewer, season and trend cannot be told apart
TREND_SD = 0.05  # a year: ageing and growth give 1-2%, better registration more
SEASON_SDS = (0.1, 0.05, 0.03, 0.02)  # of the waves of 12, 6, 4 and 3 months
DRIFT_SDS = np.geomspace(0.002, 0.4, 16)  # a month; equally likely beforehand
NOISE_SDS = np.geomspace(0.005, 0.4, 14)


class Baseline(NamedTuple):
    """A normal prediction of the log of all deaths in each month, corrected for coverage.

    The covariance is predictive: it holds the errors that months share, and each month's noise.
    """

    months: pd.DatetimeIndex
    log_mean: np.ndarray
    log_covariance: np.ndarray

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Deaths, (n, month)."""
        return np.exp(
            rng.multivariate_normal(self.log_mean, self.log_covariance, n, method="cholesky")
        )


def fit_baseline(registry: pd.DataFrame, start: pd.Timestamp, where: str) -> Baseline:
    """Learn from the months before `start`, and predict the registry's months from then on.

    `registry` is one region's `month, deaths, coverage`, in order. `where` names it in a message.
    """
    months = pd.DatetimeIndex(registry["month"])
    start = start.normalize().replace(day=1)
    past = np.asarray(months < start)
    if past.sum() < SHORTEST:
        raise InputError(
            f"{where} has {past.sum()} months of deaths before {start:%B %Y}, which is too short "
            f"for a baseline: season and trend need {SHORTEST}. Add earlier months, or leave this "
            "registry out."
        )
    if past.all():
        raise InputError(
            f"{where} ends in {months[-1]:%B %Y}, before the epidemic's first month, "
            f"{start:%B %Y}. Add later months, or leave this registry out."
        )
    log_days = np.log(months.days_in_month.to_numpy(float))
    registered = np.maximum(registry["deaths"].to_numpy(float), 0.5)
    log_rate = (np.log(registered / registry["coverage"].to_numpy(float)) - log_days)[past]
    counting_noise = np.full(len(months), 1 / registered[past].mean())

    elapsed = np.asarray(12 * (months.year - months.year[0]) + months.month - months.month[0])
    apart = np.subtract.outer(elapsed, elapsed)
    season = sum(sd**2 * np.cos(2 * np.pi * k * apart / 12) for k, sd in enumerate(SEASON_SDS, 1))
    trend = TREND_SD**2 * np.outer(elapsed, elapsed) / 12**2
    structure = 3.0**2 + trend + season + np.diag(counting_noise)
    walk, centre = np.minimum.outer(elapsed, elapsed), log_rate.mean()
    predictions = [
        _condition(
            structure + drift**2 * walk + noise**2 * np.eye(len(months)), log_rate - centre, past
        )
        for drift in DRIFT_SDS
        for noise in NOISE_SDS
    ]
    log_evidence, means, covariances = map(np.array, zip(*predictions, strict=True))
    weights = softmax(log_evidence)
    mean = weights @ means
    between = (means - mean).T * weights @ (means - mean)
    covariance = np.tensordot(weights, covariances, 1) + between
    return Baseline(months[~past], centre + mean + log_days[~past], covariance)


def _condition(
    prior: np.ndarray, values: np.ndarray, seen: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log density of the seen part of a normal, and the mean and covariance of the rest."""
    factor = cho_factor(prior[np.ix_(seen, seen)])
    across = prior[np.ix_(~seen, seen)]
    weights = cho_solve(factor, values)
    log_density = -values @ weights / 2 - np.log(np.diag(factor[0])).sum()
    covariance = prior[np.ix_(~seen, ~seen)] - across @ cho_solve(factor, across.T)
    return log_density, across @ weights, covariance
