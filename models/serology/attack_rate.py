"""From deaths to the attack rate and the seroprevalence to expect (Fei et al. 2022, section 2.2.2).

With one IFR throughout, infections are deaths moved back in time and divided by it.
Importing this does not import JAX.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mahamari.models.serology.waning import Curve, detectable, sensitivity, seroconverted

KNOT_DAYS = 10  # between the days on which the sampler works a curve out


def by_days_since(daily: np.ndarray) -> np.ndarray:
    """(day, lag): on each day, the amount from `lag` days before. Times f(lag) is a convolution."""
    lag = np.subtract.outer(np.arange(len(daily)), np.arange(len(daily)))
    return np.where(lag >= 0, daily[lag], 0.0)


def seroprevalence(infected: np.ndarray, curve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """p(T), (..., day), from the share newly infected each day and a sensitivity curve."""
    return curve(np.arange(len(infected), dtype=float)) @ by_days_since(infected).T


def least_squares_ifr(expected_at_ifr_one: np.ndarray, observed: np.ndarray) -> float:
    """The IFR with the least squared error. The paper searches a grid; p is linear in 1 / IFR."""
    return float(expected_at_ifr_one @ expected_at_ifr_one / (expected_at_ifr_one @ observed))


def mean_sensitivity(parameters: np.ndarray, infections: np.ndarray, days: np.ndarray) -> Any:
    """The sensitivity among those with time to seroconvert, who were infected `days` ago."""
    return (
        sensitivity(parameters[..., None, :], days)
        @ infections
        / (seroconverted(days) @ infections)
    )


def on_knots(history: np.ndarray) -> np.ndarray:
    """Of the infected by (..., days since), the seroconverted, shared between the nearest knots."""
    days = np.arange(history.shape[-1], dtype=float)
    knots = np.arange(0, len(days) + KNOT_DAYS, KNOT_DAYS)
    nearness = np.maximum(1 - np.abs(days[:, None] - knots) / KNOT_DAYS, 0)
    return history * seroconverted(days) @ nearness


class Surveys(NamedTuple):
    """One place's surveys, padded to a common length."""

    infected: Any  # (survey,) of all infections up to the last day, the share before the survey
    history: Any  # (survey, knot) that share again, as `on_knots` arranges it
    positive: Any  # (survey,) whole counts, of an effective sample size
    tested: Any
    specificity: Any
    is_real: Any
    curve_of: Any  # (survey,) an index into the curves: rounds of one study share theirs
    curves: Curve
    concentration: Any  # of the beta-binomial: how far a survey may stray from its city


def model(data: Surveys) -> None:
    """A flat prior on the final attack rate, which keeps the IFR above deaths / population."""
    import numpyro
    import numpyro.distributions as dist

    attack_rate = numpyro.sample("final_attack_rate", dist.Uniform())
    z = numpyro.sample("waning", dist.Normal().expand(data.curves.mean.shape))
    parameters = data.curves.at(z)[data.curve_of]
    knots = KNOT_DAYS * np.arange(data.history.shape[-1], dtype=float)
    found = attack_rate * (data.history * detectable(parameters[:, None, :], knots)).sum(-1)
    never_infected = 1 - attack_rate * data.infected
    expected = (found + never_infected * (1 - data.specificity)).clip(1e-9, 1 - 1e-9)
    numpyro.deterministic("expected", expected)
    survey = dist.BetaBinomial(
        data.concentration * expected, data.concentration * (1 - expected), data.tested
    )
    numpyro.sample("positive", survey.mask(data.is_real), obs=data.positive)
