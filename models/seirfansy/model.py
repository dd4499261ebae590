"""SEIR-fansy as a NumPyro model, as published and as recommended."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.nn import sigmoid
from numpyro.distributions.transforms import AffineTransform
from scipy.special import logit

from mahamari.models.base import Model
from mahamari.models.observation import Binomial, observe, per_report, reported_by_day
from mahamari.models.seirfansy import dynamics
from mahamari.models.seirfansy.coordinates import StretchNearZero, log_attack_rate, log_called_for
from mahamari.models.seirfansy.dynamics import SYMBOLS, Forcing, State
from mahamari.models.seirfansy.options import Options
from mahamari.models.seirfansy.prepare import TYPICAL_FATALITY, Data, prepare
from mahamari.models.streams import Stream
from mahamari.models.toll import Toll, record_tolls

DEPLETED = 1 / 3  # an attack rate above which immunity shapes the fitted curves


def seirfansy(data: Data) -> None:
    rates = data.rates
    beta, r, tested_share, exposed_ratio = (_recommended if data.recommended else _published)(data)
    fatality = _fatality(data)
    periods = dynamics.forcing(beta, r, fatality, rates)
    days = dynamics.forcing(beta @ data.blend, r @ data.in_period, fatality @ data.blend, rates)
    days = days._replace(beta=days.beta * data.scenario)

    initial = dynamics.initial_state(
        data.totals, tested_share, exposed_ratio, data.population, rates.f, not data.recommended
    )
    initial = _with_given(initial, data.given_compartments, data.population)
    states = dynamics.solve(initial, days, data.population, rates, data.solver, data.steps_per_day)
    cases, deaths = jnp.diff(states.confirmed), jnp.diff(states.dead_reported)

    if data.likelihood == "negative_binomial":
        for name, stream, expected in (
            ("cases", data.cases, cases),
            ("deaths", data.deaths, deaths),
        ):
            noise = numpyro.sample(f"noise_{name}", data.priors.noise())
            observe(name, stream, expected, data.likelihood, noise)
    elif data.likelihood == "poisson":
        observe("cases", data.cases, cases, data.likelihood)
    else:
        observe_as_published(data, states, days)

    # The rest is output. It costs nothing while sampling, since the compiler drops it.
    infected = sum(states[3:9], states[2])  # the paper's total cases, which leave out the exposed
    dead = states.dead_reported + states.dead_unreported
    confirmed, _, deceased = data.totals
    later = np.arange(len(data.days)) > 0  # the totals already hold the first day's reports
    record_tolls(
        Toll(infected[0], dead[0], confirmed, deceased),
        Toll(
            jnp.diff(infected),
            jnp.diff(dead),
            later * reported_by_day(data.cases, cases),
            later * reported_by_day(data.deaths, deaths),
        ),
        data.days,
        data.waves,
        data.population,
    )
    numpyro.deterministic("r0", dynamics.reproduction_number(periods, rates))
    susceptible = states.susceptible[1:] / data.population
    numpyro.deterministic("daily_r_t", dynamics.reproduction_number(days, rates) * susceptible)
    numpyro.deterministic("daily_cumulative_cases", confirmed + jnp.cumsum(later * cases))
    for name, series in zip(State._fields[:9], states[:9], strict=True):
        numpyro.deterministic(f"daily_{name}", series[1:])


def _published(data: Data) -> tuple[Array, Array, Any, Any]:
    """Each period on its own, from a fixed initial state."""
    periods = [len(data.in_period)]
    beta = numpyro.sample("beta", data.priors.flat_beta().expand(periods))
    r = numpyro.sample("r", dist.Uniform(0, 1).expand(periods))
    return beta, r, data.tested_share, data.exposed_ratio


def _recommended(data: Data) -> tuple[Array, Array, Any, Any]:
    """Each period near the one before it, from an uncertain initial state."""
    priors, periods = data.priors, len(data.in_period)
    exposed_ratio = numpyro.sample(
        "exposed_ratio", dist.LogNormal(np.log(data.exposed_ratio), priors.exposed_ratio_sd)
    )
    # A random walk in log r. Its start is sampled as the attack rate that the cases then imply.
    drift = jnp.append(0.0, _walk("log_r_drift", jnp.zeros(periods - 1), priors.r_step))
    if_all_tested = log_attack_rate(data.outline, jnp.exp(drift))
    log_attack = dist.Normal(if_all_tested - np.log(data.tested_share), priors.tested_share_sd)
    stretch = StretchNearZero()
    attack = numpyro.sample("logit_attack", dist.TransformedDistribution(log_attack, stretch))
    r = _below_one(jnp.exp(if_all_tested - stretch.inv(attack) + drift), data.in_period.any(1))
    r = numpyro.deterministic("r", r)
    tested_share = numpyro.deterministic("tested_share", r[0])

    # A random walk in log beta, sampled as the excess over what the cases call for.
    called_for = log_called_for(data.outline, r)
    first_prior = priors.beta()
    relative = AffineTransform(0.0, jnp.exp(-called_for[0]), first_prior.support)
    first = jnp.log(
        numpyro.sample("first_beta_ratio", dist.TransformedDistribution(first_prior, relative))
    )
    later = _walk("log_beta_ratio", first + called_for[0] - called_for[1:], priors.beta_step)
    beta = numpyro.deterministic("beta", jnp.exp(called_for + jnp.append(first, later)))
    return beta, r, tested_share, exposed_ratio


def _below_one(r: Array, is_real: Array) -> Array:
    """Scale all periods alike if any nears 1. Under a half, nothing changes.

    A walk in logit r would need no such limit. But its jumps in cases shrink as r rises, so smooth
    data would favour a high r for no other reason.
    """
    return jnp.minimum(r * (1 + (is_real * r**16).sum()) ** (-1 / 16), 1)


def _fatality(data: Data) -> Array:
    """The share of the positive who die: given, or else drifting from period to period."""
    periods = len(data.in_period)
    if data.fatality is not None:
        return data.fatality * jnp.ones(periods)
    first = numpyro.sample("logit_first_fatality", dist.Normal(logit(TYPICAL_FATALITY), 1.0))
    later = _walk("logit_fatality", jnp.full(periods - 1, first), data.priors.fatality_step)
    return numpyro.deterministic("fatality", sigmoid(jnp.append(first, later)))


def _walk(name: str, centre: Array, step: Array | float) -> Array:
    """`centre` plus a Gaussian random walk."""
    if not len(centre):
        return centre
    walk = dist.GaussianRandomWalk(step, len(centre))
    return numpyro.sample(name, dist.TransformedDistribution(walk, AffineTransform(centre, 1.0)))


def _with_given(state: State, given: tuple[tuple[str, float], ...], population: Array) -> State:
    if not given:
        return state
    state = state._replace(**{State._fields[SYMBOLS.index(symbol)]: n for symbol, n in given})
    return state._replace(susceptible=population - sum(state[1:9]))


def observe_as_published(data: Data, states: State, days: Forcing) -> None:
    """Cases binomial in E; deaths and recoveries multinomial in P, as two binomials in turn."""
    chance = days.r * (1 - data.rates.f) / data.rates.d_e
    _observe_binomial("cases", data.cases, states.exposed[:-1], chance)
    if data.likelihood == "binomial":
        return
    # As in the authors' package, the first day's outcomes come from its own end.
    positive = jnp.concatenate([states.positive[1:2], states.positive[1:-1]])
    deaths = _observe_binomial("deaths", data.deaths, positive, days.mu_c)
    if data.recoveries is not None:
        chance = days.recovery / (1 - days.mu_c)
        _observe_binomial("recoveries", data.recoveries, positive - deaths, chance)


def _observe_binomial(name: str, stream: Stream, at_risk: Array, chance: Array) -> Array:
    trials, expected = per_report(at_risk, stream), per_report(at_risk * chance, stream)
    numpyro.deterministic(f"expected_{name}", expected)
    reports = Binomial(trials, expected / trials).mask(jnp.asarray(stream.fitted))
    return numpyro.sample(name, reports, obs=stream.counts)


def _example(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """An epidemic that grows, and is then brought under control."""
    periods = len(data.in_period)
    r = np.minimum(
        data.tested_share * np.exp(rng.normal(0, 0.4) + rng.normal(0, 0.1, periods).cumsum()), 0.9
    )
    progress = np.arange(periods) / data.in_period.any(1).sum()
    reproduction = rng.uniform(1.3, 1.8) * np.exp(-0.8 * progress + rng.normal(0, 0.1, periods))
    return {
        "beta": reproduction / (5.3 + 6 * r),  # the days of infectiousness, at the default rates
        "r": r,
        "fatality": TYPICAL_FATALITY
        * np.exp(rng.normal(0, 0.4) + rng.normal(0, 0.15, periods).cumsum()),
        "exposed_ratio": rng.uniform(0.7, 3),
        "noise_cases": rng.uniform(0.1, 0.3),
        "noise_deaths": rng.uniform(0.1, 0.3),
    }


def _caveats(posterior: Mapping[str, np.ndarray]) -> list[str]:
    if np.median(posterior["attack_rate"]) < DEPLETED:
        return []
    return [
        "The model explains slowing growth by running out of susceptible people, which sets its "
        "high attack rate. Changing behaviour gives the same curves, and the interval leaves that "
        "out. Check it against serology, and against a fit with glide = true."
    ]


MODEL = Model(
    Options,
    prepare,
    seirfansy,
    example=_example,
    weakly_identified=("tested_share",),
    coordinates=(
        *("logit_attack", "log_r_drift", "first_beta_ratio", "log_beta_ratio"),
        *("logit_first_fatality", "logit_fatality"),
    ),
    parameters=("beta", "r", "fatality"),
    caveats=_caveats,
)
