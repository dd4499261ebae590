"""The quantities that have the same name in every model."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array

# How the names of the sites below begin.
TOLLS = ("attack_rate", "ifr1", "ifr2", "urf_", "cfr", "total_")


class Toll(NamedTuple):
    """Totals over some span of days."""

    infections: Any
    total_deaths: Any
    reported_cases: Any
    reported_deaths: Any


def ratio(top: Array, bottom: Array) -> Array:
    """NaN where there is nothing to divide by, which the summary shows as a blank."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), jnp.nan)


def record_toll(toll: Toll, population: Any, suffix: str = "") -> None:
    quantities = {
        "attack_rate": toll.infections / population,
        "ifr1": ratio(toll.reported_deaths, toll.infections),
        "ifr2": ratio(toll.total_deaths, toll.infections),
        "urf_cases": ratio(toll.infections, toll.reported_cases),
        "urf_deaths": ratio(toll.total_deaths, toll.reported_deaths),
        "cfr": ratio(toll.reported_deaths, toll.reported_cases),
        "total_infections": toll.infections,
        "total_deaths": toll.total_deaths,
    }
    for name, value in quantities.items():
        numpyro.deterministic(name + suffix, value)


def record_tolls(earlier: Toll, daily: Toll, days: Array, waves: Array, population: Any) -> None:
    """Record the toll to the last fitted day, in each wave, and day by day.

    `days` is 1 on the fitted days, and each row of `waves` on that wave's.
    """
    whole = (before + (days * new).sum() for before, new in zip(earlier, daily, strict=True))
    record_toll(Toll(*whole), population)
    if len(waves):
        record_toll(Toll(*((waves * new).sum(1) for new in daily)), population, "_by_wave")
    infections = earlier.infections + jnp.cumsum(daily.infections)
    numpyro.deterministic("daily_infections", daily.infections)
    numpyro.deterministic("daily_cumulative_infections", infections)
    numpyro.deterministic("daily_attack_rate", infections / population)
    numpyro.deterministic(
        "daily_total_deaths", earlier.total_deaths + jnp.cumsum(daily.total_deaths)
    )
