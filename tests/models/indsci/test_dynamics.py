from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mahamari.models.indsci import dynamics
from mahamari.models.indsci.dynamics import Forcing, Society, State
from mahamari.models.indsci.options import Disease, Priors

DISEASE = Disease()
DAY = np.arange(352) + 0.5
UNLOCKED = 1.0 * ((DAY < 24) | (DAY > 92))


@pytest.fixture(scope="module")
def society(contacts):
    home, work = np.array(contacts["home"]), np.array(contacts["work"])
    people = 1.35e9 * np.array([18, 20, 18, 15, 11, 8, 6, 3, 1]) / 100
    return Society(people, home, home + work / 2)


def forcing(beta, tau, nodes):
    return Forcing(beta[(DAY[:, None] > nodes).sum(1)] * np.exp(-DAY / tau), UNLOCKED)


# Like India's first wave: a lockdown, three windows, and most people infected.
INDIA_LIKE = forcing(np.array([0.062, 0.095, 0.18]), 177, np.array([166, 246]))
STEADY = Forcing(np.full(352, 0.025), np.ones(352))


def solve(society, days, exposed=6000.0, steps=1):
    initial = dynamics.seeded(exposed, society.people)
    return dynamics.solve(initial, days, society, DISEASE, steps)


@pytest.fixture(scope="module")
def tight(society):
    """An adaptive solve of the vector field, which stops at the end of every day."""
    initial, ends = dynamics.seeded(6000.0, society.people), DAY + 0.5

    def field(time, people, days):
        today = jax.tree.map(lambda series: series[jnp.int32(time)], days)
        return jnp.stack(dynamics.vector_field(State(*people), today, society, DISEASE))

    @jax.jit
    def adaptive(days):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0.0,
            ends[-1],
            0.1,
            jnp.stack(initial),
            days,
            saveat=diffrax.SaveAt(ts=ends),
            stepsize_controller=diffrax.PIDController(rtol=1e-11, atol=1e-9, jump_ts=ends[:-1]),
            max_steps=50_000,
        )
        return dynamics.read_off(initial, State(*solution.ys.swapaxes(0, 1)))

    return lambda days: jax.device_get(adaptive(days))


@pytest.fixture(scope="module")
def stepped(society):
    compiled = jax.jit(partial(solve, society), static_argnames="steps")
    return lambda days, steps: jax.device_get(compiled(days, steps=steps))


def worst_day(epidemic, truth):
    """The largest relative error of a day's onsets."""
    return np.abs(epidemic.onsets / truth.onsets - 1).max()


def test_the_vector_field_is_equation_2(society):
    d, state = DISEASE, np.random.default_rng(0).uniform(1e5, 1e7, (9, 9))
    S, E, Ia, Ip, Im, Is, H, _, _ = state
    flows = np.array(dynamics.vector_field(State(*state), Forcing(0.1, 1.0), society, d))
    for i in range(9):
        infected = sum(
            0.1 * S[i] * society.open_contacts[i, j] / society.people[j]
            * (0.67 * Ia[j] + Ip[j] + Im[j] + Is[j])
            for j in range(9)
        )  # fmt: skip
        assert flows[:, i] == pytest.approx(
            [
                -infected,
                infected - d.gamma * E[i],
                d.alpha[i] * d.gamma * E[i] - d.lambda_a * Ia[i],
                (1 - d.alpha[i]) * d.gamma * E[i] - d.lambda_p * Ip[i],
                d.mu[i] * d.lambda_p * Ip[i] - d.lambda_m * Im[i],
                (1 - d.mu[i]) * d.lambda_p * Ip[i] - d.lambda_s * Is[i],
                d.lambda_s * Is[i] - d.rho * H[i],
                d.lambda_a * Ia[i] + d.lambda_m * Im[i] + (1 - d.delta[i]) * d.rho * H[i],
                d.delta[i] * d.rho * H[i],
            ]
        )


def test_people_are_conserved_and_never_negative_across_the_prior(society):
    rng, priors, count = np.random.default_rng(0), Priors(), 300

    def draw(prior, *shape):
        """A third of the values are at the prior's limits."""
        low, high = prior.limits
        return low + (high - low) * rng.uniform(-0.25, 1.25, (count, *shape)).clip(0, 1)

    nodes = np.sort(rng.uniform(14, 338, (count, 2)))
    days = map(forcing, draw(priors.beta, 3), draw(priors.tau), nodes)
    days = Forcing(*map(np.array, zip(*days, strict=True)))
    epidemics = jax.jit(jax.vmap(partial(solve, society)))(days, draw(priors.e_initial))
    states = np.array(epidemics.states)
    np.testing.assert_allclose(states.sum(0) / society.people, 1, rtol=1e-12)
    assert states.min() >= 0
    assert min(epidemics.onsets.min(), epidemics.deaths.min()) >= 0


def test_an_absurd_beta_infects_no_more_people_than_there_are(society):
    def susceptible(beta):
        return solve(society, Forcing(beta * np.ones(352), UNLOCKED)).states.susceptible.min()

    fewest, slope = jax.jit(jax.value_and_grad(susceptible))(50.0)
    assert fewest > -1e-6  # rounding, in a billion
    assert np.isfinite(slope)


def test_totals_are_within_one_percent_of_a_tight_adaptive_solve(society, stepped, tight):
    fast, truth, population = stepped(INDIA_LIKE, 1), tight(INDIA_LIKE), society.people.sum()
    infected, truly = (population - e.states.susceptible[-1].sum() for e in (fast, truth))
    assert 0.3 < truly / population < 0.8
    assert infected == pytest.approx(truly, rel=0.01)
    assert fast.deaths.sum() == pytest.approx(truth.deaths.sum(), rel=0.01)


def test_three_weeks_of_fast_growth_leave_no_bias(stepped, tight):
    """A year of reports pins the level to about 1%, and the solver check allows a third of that."""
    fast, truth = stepped(INDIA_LIKE, 1), tight(INDIA_LIKE)
    assert truth.onsets[23] > 30 * truth.onsets[2]
    np.testing.assert_allclose(fast.onsets[35:90], truth.onsets[35:90], rtol=0.01 / 3)


@pytest.mark.parametrize(("days", "order"), [(STEADY, 3), (INDIA_LIKE, 2)], ids=["steady", "jumps"])
def test_the_error_falls_at_the_order_of_the_solver(stepped, tight, days, order):
    """The days next to a jump of the forcing lose one order."""
    errors = np.array([worst_day(stepped(days, steps), tight(days)) for steps in (1, 2, 4)])
    assert (np.log2(errors[:-1] / errors[1:]) > order - 0.2).all(), errors


def test_the_accurate_solver_is_accurate(stepped, tight):
    assert worst_day(stepped(INDIA_LIKE, None), tight(INDIA_LIKE)) < 1e-6


@pytest.mark.parametrize("steps", [1, 2])
def test_the_short_cut_to_daily_totals_agrees_with_the_compartments(society, stepped, steps):
    fast = stepped(INDIA_LIKE, steps)
    long_way = dynamics.read_off(dynamics.seeded(6000.0, society.people), fast.states)
    np.testing.assert_allclose(fast.onsets, long_way.onsets, rtol=1e-9, atol=1e-5)
    np.testing.assert_allclose(fast.deaths, long_way.deaths, rtol=1e-9, atol=1e-5)


def test_the_reproduction_number_is_that_of_the_linearised_field(society):
    susceptible, today = society.people * np.linspace(0.9, 0.4, 9), Forcing(0.07, 1.0)

    def flows(infected, today):
        state = State(susceptible, *infected.reshape(5, 9), *np.zeros((3, 9)))
        return jnp.concatenate(dynamics.vector_field(state, today, society, DISEASE)[1:6])

    slopes = partial(jax.jit(jax.jacfwd(flows)), np.zeros(45))
    transitions = slopes(today._replace(transmission=0.0))
    generation = (slopes(today) - transitions) @ np.linalg.inv(-transitions)
    ours = dynamics.reproduction_number(susceptible, today, society, DISEASE)
    assert ours == pytest.approx(np.abs(np.linalg.eigvals(generation)).max(), rel=1e-6)
