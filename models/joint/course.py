"""The joint model's epidemic, and its priors. docs/joint.md has the equations.

The reports fix two curves closely: the cases, and the deaths for each case. Those are sampled as
they are, and ascertainment and the IFR are worked out from them. Each such step only shifts one
coordinate by a function of the others, so the priors need no Jacobian, and the posterior has no
narrow ridge.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.nn import log_sigmoid, sigmoid

from mahamari.data.errors import InputError
from mahamari.models.joint.prepare import Data

WALL = 10  # how steeply the prior falls once there are more cases than infections


class Course(NamedTuple):
    """The epidemic at the nodes: events a day for each person, by the date of infection."""

    levels: Array
    infections: Array
    first_infections: Array
    immune: Array  # a share of the people
    cases: Array
    deaths: Array
    reported_deaths: Array
    log_ifr: Array  # at standard ages, and at the knots of the drifts


def course_of(data: Data) -> Course:
    grid = data.grid
    knots, drift_knots = grid.slow.shape
    peak, reporting_level = _free("free_levels", 2)
    immunity_days = jnp.exp(numpyro.sample("log_immunity_days", dist.Normal(*data.immunity_prior)))
    numpyro.deterministic("immunity_days", immunity_days)
    departures = dist.Normal().expand([drift_knots - 1])

    def smooth(coefficients: Array) -> Array:
        return times(grid.fast, times(grid.slow, coefficients))

    case_curve = _free("case_curve", knots)
    drift = times(data.ascertainment.root, numpyro.sample("ascertainment_drift", departures))
    infection_curve = case_curve - times(grid.slow, drift)
    standard_normal("growth_prior", times(data.growth_whitener, infection_curve))

    # Immunity is linear in infections, so they can be scaled to give it the peak that was drawn.
    shape = jnp.exp(times(grid.fast, infection_curve))
    fading = jnp.exp(-grid.day / immunity_days)
    immune = fading * _running_sum(grid.width * shape / fading)
    scale = sigmoid(peak) / immune.max()
    infections, immune, ascertainment_level = scale * shape, scale * immune, -jnp.log(scale)
    hazard = jnp.log1p(grid.width * infections / (1 - immune))
    never_infected_before = jnp.exp(hazard - _running_sum(hazard))
    first_infections = infections * never_infected_before / (1 - immune + grid.width * infections)
    cases = jnp.exp(times(grid.fast, case_curve))
    undercount = (grid.width * infections).sum() / (grid.width * cases).sum()
    numpyro.factor("undercount_prior", log_sigmoid(WALL * jnp.log(undercount)))

    reporting_drift = numpyro.sample("death_reporting_drift", departures)
    reporting = log_sigmoid(reporting_level + times(data.death_reporting.root, reporting_drift))
    frailty = data.ages.log_frailty(immune - grid.width * infections / 2)
    weights = (grid.fast[:, :, None] * grid.slow).sum(1)
    typical_frailty = times((weights / weights.sum(0)).T, frailty)
    cfr_curve = _free("cfr_curve", drift_knots)
    ifr = cfr_curve + ascertainment_level + drift - reporting - typical_frailty
    ifr_parts = times(data.standard_ifr.split, ifr)
    standard_normal("ifr_drift_prior", ifr_parts[1:])
    deaths = infections * jnp.exp(smooth(ifr) + frailty)

    levels = [peak, ascertainment_level, ifr_parts[0], reporting_level]
    reported_deaths = deaths * jnp.exp(smooth(reporting))
    return Course(
        jnp.stack(levels), infections, first_infections, immune, cases, deaths, reported_deaths, ifr
    )


class _Coordinates(dist.ImproperUniform):
    """Their prior is given by factors."""

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        raise InputError("NumPyro cannot draw the joint model's prior. Use simulate or calibrate.")


def _free(name: str, size: int) -> Array:
    return numpyro.sample(name, _Coordinates(dist.constraints.real, (), (size,)))


def standard_normal(name: str, values: Array) -> None:
    numpyro.factor(name, -(values**2).sum() / 2)


def times(matrix: Any, vector: Array) -> Array:
    """As multiply-and-sum, which stays inside the sampler's compiled loop."""
    return (matrix * vector).sum(-1)


def _running_sum(values: Array) -> Array:
    return jax.lax.scan(lambda total, value: (total + value,) * 2, jnp.zeros(()), values)[1]
