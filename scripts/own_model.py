"""A model from outside the package: SIR, with a known IFR and an unknown share of cases reported.

mahamari simulate own_model:MODEL --out simulated
mahamari fit own_model:MODEL simulated/data.csv
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from pydantic import Field

from mahamari import extend
from mahamari.extend import Prior, Stream, Toll


class Options(extend.Options):
    """Each is a key of the spec, beside `start`, `end` and `waves`."""

    infectious_days: float = Field(7.0, ge=2)
    ifr: float = Field(0.005, gt=0, lt=1)
    r0: Prior = Prior(low=1.2, high=3)


class Data(NamedTuple):
    """Arrays are arguments of the compiled program, which all regions share. The rest is fixed."""

    population: Any
    days: Any  # 1 on the fitted days, and 0 on the padding
    waves: Any  # the same for each wave
    scenario: Any  # a factor on each day's transmission, for forecasts
    cases: Stream
    deaths: Stream
    infectious_days: float
    ifr: float
    r0: Prior


def prepare(region: extend.Region, options: Options, days_ahead: int) -> list[extend.Setup]:
    first = max(region.counts.index[0], pd.Timestamp(options.start or pd.Timestamp.min))
    dates = pd.date_range(first, options.last_day(region))
    extend.require_enough(region, dates)
    length = extend.padded_length(len(dates) + days_ahead)
    waves = extend.wave_days(options.waves, dates, length)
    data = Data(
        population=np.array(float(region.population)),
        days=1.0 * (np.arange(length) < len(dates)),
        waves=np.array(list(waves.values())),
        scenario=np.ones(length),
        cases=extend.stream(region, "cases", dates, length),
        deaths=extend.stream(region, "deaths", dates, length),
        infectious_days=options.infectious_days,
        ifr=options.ifr,
        r0=options.r0,
    )
    axes = {"by_wave": extend.Axis("wave", list(waves))}
    return [extend.Setup(data, dates, axes, assumed={"urf_deaths": 1.0})]


def sir(data: Data) -> None:
    r0 = numpyro.sample("r0", data.r0())
    seeds = numpyro.sample("seeds", Prior(distribution="loguniform", low=100, high=5000)())
    reported = numpyro.sample("reported", Prior(low=0.02, high=1)())
    noise = numpyro.sample("noise", Prior(low=0.05, high=0.5)())

    def flows(state: Any, r_today: Any) -> Any:
        susceptible, infectious = state
        removals = infectious / data.infectious_days
        infections = r_today * removals * susceptible / data.population
        return jnp.array([-infections, infections - removals])

    initial = jnp.array([data.population - seeds, seeds])
    susceptible, infectious = extend.solve_days(flows, initial, r0 * data.scenario).T
    infections = -jnp.diff(susceptible, prepend=initial[0])
    cases, deaths = reported * infections, data.ifr * infectious / data.infectious_days
    extend.observe("cases", data.cases, cases, "negative_binomial", noise)
    extend.observe("deaths", data.deaths, deaths, "negative_binomial", noise)

    numpyro.deterministic("daily_r_t", r0 * data.scenario * susceptible / data.population)
    cases = extend.reported_by_day(data.cases, cases)
    deaths = extend.reported_by_day(data.deaths, deaths)
    earlier = Toll(seeds, data.deaths.earlier, data.cases.earlier, data.deaths.earlier)
    daily = Toll(infections, deaths, cases, deaths)
    extend.record_tolls(earlier, daily, data.days, data.waves, data.population)


MODEL = extend.Model(Options, prepare, sir)
