"""The steps of Cai et al. 2021 (supplement, Materials and Methods). No JAX."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from mahamari.models.serology.accuracy import Z95

Interpolation = Literal["inverse_distance", "monotone_cubic"]


def interpolation_weights(ages: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Inverse squared distances, (target, age), summing to 1. An exact match takes them all."""
    closeness = 1 / np.maximum(np.abs(np.subtract.outer(targets, ages)), 1e-9) ** 2
    return closeness / closeness.sum(axis=1, keepdims=True)


def regroup(
    ages: np.ndarray, values: np.ndarray, targets: np.ndarray, method: Interpolation
) -> np.ndarray:
    """Values known at some bins' central ages, at other bins' central ages.

    The cubic is held level beyond the youngest and oldest bin, so neither method leaves the range
    of the values.
    """
    if method == "inverse_distance" or len(ages) == 1:
        return interpolation_weights(ages, targets) @ values
    order = np.argsort(ages)
    return PchipInterpolator(ages[order], values[order])(np.clip(targets, ages.min(), ages.max()))


def survey_ifr(deaths: float, infections: float, infections_se: float) -> tuple[float, float]:
    """Deaths over infections, and its standard error. As in the paper, only the survey errs."""
    ifr = deaths / infections
    return ifr, ifr * infections_se / infections


def cohort_ifr(deaths: float, outcomes: float) -> tuple[float, float]:
    """The share of a cohort that died, and its binomial standard error.

    For method 1, `outcomes` counts those who were tracked. For method 2 it counts all, since the
    lost are taken to have recovered.
    """
    ifr = deaths / outcomes
    return ifr, np.sqrt(ifr * (1 - ifr) / outcomes)


def normal_interval(ifr: float, se: float) -> tuple[float, float]:
    return max(ifr - Z95 * se, 0.0), min(ifr + Z95 * se, 1.0)


def ward_infections(cases: pd.Series, infections: pd.Series, zones: pd.Series) -> pd.DataFrame:
    """Each zone's multiplier, from its surveyed wards, and with it every ward's infections.

    `infections` is NaN in a ward that was not surveyed.
    """
    surveyed_cases = cases.where(infections.notna()).groupby(zones).transform("sum")
    multiplier = infections.groupby(zones).transform("sum") / surveyed_cases
    return pd.DataFrame(
        {"multiplier": multiplier, "infections": infections.fillna(multiplier * cases)}
    )


def international_ifr(ages: np.ndarray) -> np.ndarray:
    """Levin et al. 2020, as the caption of Hazra's Table 1 quotes it. The formula gives percent."""
    return 10 ** (-3.27 + 0.0524 * ages) / 100
