"""The compartments of INDSCI-SIM and their flows (Hazra et al. 2021, equation 2)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mahamari.models.indsci.options import Disease
from mahamari.models.solvers.daily import solve_days_accurately
from mahamari.models.solvers.exponential import Delay, Exponential, Propagator, solve_infections


class State(NamedTuple):
    """People in each compartment, by age."""

    susceptible: Any
    exposed: Any
    asymptomatic: Any
    presymptomatic: Any
    mild: Any
    severe: Any
    hospitalised: Any
    recovered: Any
    dead: Any


class Forcing(NamedTuple):
    """What changes from day to day."""

    transmission: Array  # beta(t) times the decay of the epsilons
    unlocked: Array  # 0 in a lockdown, otherwise 1; nothing between


class Society(NamedTuple):
    """Who there is, and who meets whom. A contact matrix's row is the person's age."""

    people: Array
    lockdown_contacts: Array
    open_contacts: Array


class Epidemic(NamedTuple):
    states: State  # at the end of each day
    onsets: Array  # each day's flow out of E, over all ages
    deaths: Array  # each day's flow into D, over all ages


def progression(state: State, disease: Disease) -> State:
    """Flows per day after infection: the linear terms of equation 2."""
    alpha, mu, delta = (np.asarray(x) for x in (disease.alpha, disease.mu, disease.delta))
    onsets = disease.gamma * state.exposed
    symptoms = disease.lambda_p * state.presymptomatic
    admissions = disease.lambda_s * state.severe
    discharges = disease.rho * state.hospitalised
    recoveries = disease.lambda_a * state.asymptomatic + disease.lambda_m * state.mild
    return State(
        susceptible=0 * state.susceptible,
        exposed=-onsets,
        asymptomatic=alpha * onsets - disease.lambda_a * state.asymptomatic,
        presymptomatic=(1 - alpha) * onsets - symptoms,
        mild=mu * symptoms - disease.lambda_m * state.mild,
        severe=(1 - mu) * symptoms - admissions,
        hospitalised=admissions - discharges,
        recovered=recoveries + (1 - delta) * discharges,
        dead=delta * discharges,
    )


def infectiousness(state: State, disease: Disease) -> Any:
    return (
        disease.epsilon_a * state.asymptomatic
        + disease.epsilon_p * state.presymptomatic
        + disease.epsilon_m * state.mild
        + disease.epsilon_s * state.severe
    )


def force_of_infection(infectious: Array, today: Forcing, society: Society) -> Array:
    # Transposed, and as multiply-and-sum, because that is what compiles to the fastest loop.
    matrices = jnp.stack([society.lockdown_contacts.T, society.open_contacts.T])

    @partial(jax.checkpoint, prevent_cse=False)  # or the reverse pass would store a matrix a day
    def met(per_person: Array, infectious: Array, unlocked: Array) -> Array:
        contacts = jax.lax.dynamic_index_in_dim(per_person, jnp.uint32(unlocked), 0, False)
        return (contacts * infectious[:, None]).sum(0)

    per_person = matrices / society.people[:, None]
    return today.transmission * met(per_person, infectious, today.unlocked)


def vector_field(state: State, today: Forcing, society: Society, disease: Disease) -> State:
    """Equation 2 in full."""
    force = force_of_infection(infectiousness(state, disease), today, society)
    infections = state.susceptible * force
    flows = progression(state, disease)
    return flows._replace(susceptible=-infections, exposed=infections + flows.exposed)


def seeded(exposed: Array, people: Array) -> State:
    """Everyone is susceptible but the first exposed, who are spread by the age shares."""
    first = exposed * people / people.sum()
    return State(people - first, first, *[jnp.zeros_like(first)] * 7)


def solve(
    initial: State, forcing: Forcing, society: Society, disease: Disease, steps_per_day: int | None
) -> Epidemic:
    """The epidemic from a `seeded` state, by the fast step or, with no step given, accurately."""
    if steps_per_day is None:
        field = partial(vector_field, society=society, disease=disease)
        return read_off(initial, solve_days_accurately(field, initial, forcing))

    propagator = Propagator(partial(progression, disease=disease), initial, 1 / steps_per_day)
    infectious = propagator.delay(partial(infectiousness, disease=disease), ahead=True)
    force = partial(force_of_infection, society=society)
    infections = solve_infections(force, Exponential(infectious, initial), forcing, steps_per_day)

    # Rates are the same at every age, so onsets and deaths follow from age totals alone. A gradient
    # then never needs the compartments.
    fatality = np.asarray(disease.infection_fatality)
    onsets, _ = follow(initial.exposed.sum(), infections.sum(1), disease, steps_per_day)
    _, deaths = follow(
        initial.exposed @ fatality, (infections * fatality).sum(1), disease, steps_per_day
    )
    states = propagator.compartments(initial, infections)
    days_end = slice(steps_per_day - 1, None, steps_per_day)
    return Epidemic(State(*(series[days_end] for series in states)), onsets, deaths)


def follow(
    first_exposed: Array, infections: Array, disease: Disease, steps_per_day: int = 1
) -> tuple[Array, Array]:
    """Daily onsets and deaths of people infected in each step, were every infection fatal."""
    initial = State(0.0, first_exposed, *[0.0] * 7)
    onsets, deaths = (
        delay.follow(initial, infections).reshape(-1, steps_per_day).mean(1)
        for delay in delays(disease, steps_per_day)
    )
    return onsets, deaths


def delays(disease: Disease, steps_per_day: int) -> tuple[Delay, Delay]:
    """From infection to onset, and from a fatal infection to death."""
    fatal = disease.model_copy(update={"alpha": 0.0, "mu": 0.0, "delta": 1.0})
    flows = partial(progression, disease=fatal)
    propagator = Propagator(flows, State(*[0.0] * 9), 1 / steps_per_day)
    return propagator.delay(lambda s: -flows(s).exposed), propagator.delay(lambda s: flows(s).dead)


def read_off(initial: State, states: State) -> Epidemic:
    """Daily totals as differences of the compartments."""
    past_onset = sum(states[3:], states[2])
    return Epidemic(states, _daily(0.0, past_onset.sum(1)), _daily(0.0, states.dead.sum(1)))


def _daily(start: Any, series: Array) -> Array:
    return series - jnp.concatenate([jnp.broadcast_to(start, series.shape[1:])[None], series[:-1]])


def reproduction_number(
    susceptible: Array, today: Forcing, society: Society, disease: Disease
) -> Array:
    """The largest eigenvalue of the next-generation matrix (section 1.5)."""
    alpha, mu = np.asarray(disease.alpha), np.asarray(disease.mu)
    none = np.zeros_like(alpha)
    days_in = State(
        none,
        none,
        asymptomatic=alpha / disease.lambda_a,
        presymptomatic=(1 - alpha) / disease.lambda_p,
        mild=(1 - alpha) * mu / disease.lambda_m,
        severe=(1 - alpha) * (1 - mu) / disease.lambda_s,
        hospitalised=none,
        recovered=none,
        dead=none,
    )
    infectious_days = infectiousness(days_in, disease)

    def generation(_: int, infected: Array) -> Array:
        shares = infected / infected.sum()
        return susceptible * force_of_infection(infectious_days * shares, today, society)

    # Power iteration, since general eigenvalues are a host call on some devices.
    return jax.lax.fori_loop(0, 30, generation, society.people).sum()
