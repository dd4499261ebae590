"""INDSCI-SIM as a NumPyro model (Hazra et al. 2021, equations 3 to 7)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from mahamari.models.base import Model
from mahamari.models.indsci.dynamics import Forcing, Society, reproduction_number, seeded, solve
from mahamari.models.indsci.options import Options
from mahamari.models.indsci.prepare import Data, prepare
from mahamari.models.observation import observe, reported_by_day
from mahamari.models.toll import Toll, record_tolls


def transition(
    day: Array | np.ndarray, first: Array | float, last: Array | float, turn: Array, width: Array
) -> Array:
    """From `first` to `last` along a hyperbolic tangent (equations 5 and 6)."""
    return last + (first - last) * jax.nn.sigmoid(-2 * (day - turn) / width)


def indsci(data: Data) -> None:
    priors, disease = data.priors, data.disease
    day = np.arange(len(data.days)) + 0.5
    society = Society(data.people, data.lockdown_contacts, data.open_contacts)

    e_initial = numpyro.sample("e_initial", priors.e_initial())
    beta = numpyro.sample("beta", priors.beta().expand([len(data.node_used) + 1]))
    tau = numpyro.sample("tau_1", priors.tau())
    windowed = beta[0]
    if len(data.node_used):
        node = numpyro.sample("node", dist.Uniform(*data.node_limits))
        # A logistic step one day wide, so that a node's date has a gradient.
        passed = jax.nn.sigmoid(day - node[:, None])
        windowed += ((data.node_used * jnp.diff(beta))[:, None] * passed).sum(0)
    transmission = windowed * jnp.exp(-day / tau) * data.scenario  # equation 3
    forcing = Forcing(transmission, jnp.asarray(data.unlocked))

    fatality_scale = data.fatality_scale * jnp.ones_like(day)
    if data.falling_ifr:
        delta_ifr = numpyro.sample("delta_ifr", priors.delta_ifr())
        d_ifr = numpyro.sample("d_ifr", priors.d_ifr())
        fatality_scale *= transition(day, 1.0, data.ifr_floor, d_ifr, delta_ifr)
    b = numpyro.sample("b", priors.b())
    delta_b = numpyro.sample("delta_b", priors.delta_b())
    bias = transition(day, b, 1.0, data.bias_turn, delta_b)

    initial = seeded(e_initial, data.people)
    epidemic = solve(initial, forcing, society, disease, data.steps_per_day)
    cases = epidemic.onsets / bias
    deaths = epidemic.deaths * fatality_scale / data.death_multiplier

    sigma_1 = numpyro.sample("sigma_1", priors.sigma())
    sigma_2 = numpyro.sample("sigma_2", priors.sigma())
    observe("cases", data.cases, cases, data.likelihood, sigma_1)
    observe("deaths", data.deaths, deaths, data.likelihood, sigma_2)

    # The rest is output. It costs nothing while sampling, since the compiler drops it.
    states, population = epidemic.states, data.people.sum()
    infections = -jnp.diff(states.susceptible, axis=0, prepend=initial.susceptible[None])
    reported_deaths = reported_by_day(data.deaths, deaths)
    record_tolls(
        Toll(e_initial, 0.0, 0.0, 0.0),
        Toll(
            infections.sum(1),
            data.death_multiplier * reported_deaths,
            reported_by_day(data.cases, cases),
            reported_deaths,
        ),
        data.days,
        data.waves,
        population,
    )
    infected = initial.exposed + data.days @ infections
    died = (data.days * fatality_scale) @ jnp.diff(states.dead, axis=0, prepend=initial.dead[None])
    all_deaths = data.death_multiplier * (data.days @ reported_deaths)
    numpyro.deterministic("total_infections_by_age", infected)
    numpyro.deterministic("attack_rate_by_age", infected / data.people)
    numpyro.deterministic("total_deaths_by_age", all_deaths * died / died.sum())

    def reproduction(susceptible: Array, today: Forcing) -> Array:
        return reproduction_number(susceptible, today, society, disease)

    average_ifr = data.people @ np.asarray(disease.infection_fatality) / population
    numpyro.deterministic("r0", reproduction(data.people, Forcing(beta[0], jnp.ones(()))))
    numpyro.deterministic("daily_r_t", jax.vmap(reproduction)(states.susceptible, forcing))
    numpyro.deterministic("daily_bias", bias)
    numpyro.deterministic("daily_ifr", average_ifr * fatality_scale)
    numpyro.deterministic("daily_hospitalised", states.hospitalised.sum(1))


def _example(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """An epidemic whose growth falls and rises by turns, from window to window."""
    days, windows = data.days.sum(), len(data.node_used) + 1
    tau = rng.uniform(200, 600)
    middles = days * (np.arange(windows) + 0.5) / windows
    contacts = np.abs(np.linalg.eigvals(data.open_contacts)).max()
    reproduction = np.where(np.arange(windows) % 2, 0.9, 1.8) * rng.uniform(0.9, 1.1, windows)
    nodes = days * (np.arange(1, windows) + rng.uniform(-0.1, 0.1, windows - 1)) / windows
    return {
        "e_initial": rng.uniform(200, 1000),
        "beta": reproduction * data.disease.lambda_m / contacts * np.exp(middles / tau),
        "tau_1": tau,
        "node": nodes,
        "b": rng.uniform(10, 60),
        "delta_b": rng.uniform(100, 400),
        "sigma_1": rng.uniform(0.1, 0.3),
        "sigma_2": rng.uniform(0.1, 0.3),
    }


MODEL = Model(Options, prepare, indsci, example_options={"windows": 2}, example=_example)
