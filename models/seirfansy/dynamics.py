"""The compartments of SEIR-fansy and their flows (Zimmermann et al. 2021, Appendix K)."""

from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from mahamari.models.seirfansy.options import Rates
from mahamari.models.solvers.daily import solve_days, solve_days_accurately


class State(NamedTuple):
    susceptible: Any  # S
    exposed: Any  # E
    untested: Any  # U
    positive: Any  # P
    false_negative: Any  # F
    recovered_unreported: Any  # RU
    recovered_reported: Any  # RR
    dead_unreported: Any  # DU
    dead_reported: Any  # DR
    confirmed: Any = 0.0  # not a compartment: the running total of flow into P


SYMBOLS = ("S", "E", "U", "P", "F", "RU", "RR", "DU", "DR")


class Forcing(NamedTuple):
    """What changes from period to period."""

    beta: Array
    r: Array  # the share of infections that is tested
    mu_c: Array  # the death rate of the positive
    recovery: Array  # their recovery rate, 1 / D_r


def forcing(beta: Array, r: Array, fatality: Array, rates: Rates) -> Forcing:
    return Forcing(beta, r, fatality / rates.d_outcome, (1 - fatality) / rates.d_outcome)


def vector_field(state: State, today: Forcing, population: Array, rates: Rates) -> State:
    S, E, U, P, F, RU, RR = state[:7]
    beta, r, mu_c, recovery = today
    f, mu = rates.f, rates.natural_deaths
    force = beta * (rates.alpha_p * P + rates.alpha_u * U + F) / population
    # No day infects more people than there are. Only an absurd beta reaches this limit.
    infections = S * jnp.minimum(force, 1 - mu)
    onsets = E / rates.d_e
    untested_recover, untested_die = U * recovery / rates.beta_1, rates.delta_1 * mu_c * U
    missed_recover, missed_die = rates.beta_2 * F * recovery, mu_c * F / rates.delta_2
    return State(
        susceptible=-infections + rates.births * population - mu * S,
        exposed=infections - onsets - mu * E,
        untested=(1 - r) * onsets - untested_recover - untested_die - mu * U,
        positive=(1 - f) * r * onsets - P * recovery - mu_c * P - mu * P,
        false_negative=f * r * onsets - missed_recover - missed_die - mu * F,
        recovered_unreported=untested_recover + missed_recover - mu * RU,
        recovered_reported=P * recovery - mu * RR,
        dead_unreported=untested_die + missed_die,
        dead_reported=mu_c * P,
        confirmed=(1 - f) * r * onsets,
    )


def solve(
    initial: State, days: Forcing, population: Array, rates: Rates, solver: str, steps_per_day: int
) -> State:
    """The state at the start of the first day, and at the end of each."""
    field = partial(vector_field, population=population, rates=rates)
    initial = State(*(jnp.asarray(count, float) for count in initial))
    if solver == "accurate":
        ends = solve_days_accurately(field, initial, days)
    else:
        step = diffrax.Euler() if solver == "euler" else None
        ends = solve_days(field, initial, days, step, steps_per_day)
    return jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), initial, ends)


def initial_state(
    totals: Any, tested_share: Any, exposed_ratio: Any, population: Any, f: float, published: bool
) -> State:
    """The first day's state, from the totals confirmed, recovered and deceased by then."""
    confirmed, RR, DR = totals
    whole = jnp.round if published else jnp.asarray
    untested_ratio, missed_ratio = (1 - tested_share) / tested_share, f / (1 - f)
    P = confirmed - RR - DR
    F = whole(P * missed_ratio)
    U = whole((P + F) * untested_ratio)
    E = exposed_ratio * (U + P + F)
    RU, DU = (whole(count * (untested_ratio + missed_ratio)) for count in (RR, DR))
    room, hidden = population - confirmed, E + U + F + RU + DU
    if not published:
        # An uncertain undercount must not put more people in the state than there are.
        squeeze = (1 + (hidden / room) ** 8) ** (-1 / 8)
        E, U, F, RU, DU, hidden = (squeeze * count for count in (E, U, F, RU, DU, hidden))
    return State(room - hidden, E, U, P, F, RU, RR, DU, DR)


def reproduction_number(period: Forcing, rates: Rates) -> Array:
    """R0, by the next-generation matrix."""
    beta, r, mu_c, recovery = period
    f, mu = rates.f, rates.natural_deaths
    untested = rates.alpha_u * (1 - r) / (recovery / rates.beta_1 + rates.delta_1 * mu_c + mu)
    positive = rates.alpha_p * r * (1 - f) / (recovery + mu_c + mu)
    missed = r * f / (rates.beta_2 * recovery + mu_c / rates.delta_2 + mu)
    return beta / (mu * rates.d_e + 1) * (untested + positive + missed)
