"""A step for models in which only infection is non-linear.

Movement between compartments after infection is linear with fixed rates, so it is solved exactly,
once, by matrix exponentials. What is left for each step is one force of infection, where a
Runge-Kutta step of the same order needs three. This is an exponential Adams method (Hochbruck and
Ostermann 2010). It conserves people exactly, and is of third order but for the days next to a jump
of the forcing. Its linear part is of fourth order, because an error in the rate of growth adds up
over the weeks.

A state is a NamedTuple whose first two fields are the susceptible and the exposed, and in which
people move only to later fields.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import expm

from mahamari.models.solvers.daily import FixedStep

PAST = 2  # earlier steps whose infections shape those within a step
# From the infections in this step, the last and the one before, to a parabola's value, slope and
# curvature at the start of this step.
_PARABOLA = np.array([[1 / 3, 5 / 6, -1 / 6], [1, -1, 0], [1, -2, 1]])


def _phi_functions(matrix: np.ndarray, count: int) -> np.ndarray:
    """The exponential of each matrix, then its integral over the step, that one's, and so on."""
    size = matrix.shape[-1]
    augmented = np.zeros((*matrix.shape[:-2], count * size, count * size))
    augmented[..., :size, :size] = matrix
    augmented += np.eye(count * size, k=size)
    return np.array(np.split(expm(augmented)[..., :size, :], count, axis=-1))


class Propagator:
    """The exact effect of `progression` over one step, as weights on the step's inputs.

    The inputs are the last two steps' infections, then the compartments. `progression(state)` must
    be linear, act on each stratum alone, and work on NumPy arrays.
    """

    def __init__(self, progression: Callable[[Any], Any], like: Any, width: float) -> None:
        self.kind, size, shape = type(like), len(like), np.shape(like[0])
        self.units = [self.kind(*(np.full(shape, one) for one in row)) for row in np.eye(size)]
        rates = np.array([progression(unit) for unit in self.units]).T  # stratum, to, from
        if np.triu(rates, 1).any():
            raise ValueError("The exponential step needs people to move only to later fields.")
        phi = _phi_functions(rates * width, count=5)

        # Within a step, infections follow the parabola that has this step's total and the last two.
        infected = phi @ np.r_[-1, 1, np.zeros(size - 2)]
        at_end, on_average = (
            np.einsum("k...,kj->...j", infected[first : first + 3], _PARABOLA) for first in (1, 2)
        )
        self.end = np.zeros((*shape, PAST + size, PAST + size))
        self.end[..., :PAST, :PAST] = np.eye(PAST, k=-1)
        self.end[..., PAST:, :] = np.concatenate([at_end[..., 1:], phi[0]], axis=-1)
        self.end_new = np.zeros((*shape, PAST + size))
        self.end_new[..., 0], self.end_new[..., PAST:] = 1, at_end[..., 0]
        self.mean = np.concatenate([on_average[..., 1:], phi[1]], axis=-1)
        self.mean_new = on_average[..., 0]

    def compartments(self, initial: Any, infections: Array) -> Any:
        """The state at the end of each step, given the infections in each."""

        def step(inputs: Array, new: Array) -> tuple[Array, Array]:
            after = (self.end * inputs[..., None, :]).sum(-1) + self.end_new * new[..., None]
            return after, after[..., PAST:]

        start = jnp.stack([*[jnp.zeros_like(initial[0])] * PAST, *initial], axis=-1)
        return self.kind(*jnp.moveaxis(jax.lax.scan(step, start, infections)[1], -1, 0))

    def delay(self, linear: Callable[[Any], Any], ahead: bool = False) -> "Delay":
        """The mean over a step of a linear function of the state.

        `ahead` gives it before the step's infections are known, by carrying on their trend.
        """
        weights = np.array([linear(unit) for unit in self.units]).T
        row = np.einsum("...i,...ij->...j", weights, self.mean)
        at_once = (weights * self.mean_new).sum(-1)
        if ahead:
            row[..., :PAST] += at_once[..., None] * [2, -1]
            at_once = 0 * at_once

        # Each link is what is left of the link before after one step, less its own decay. Choosing
        # that decay clears one more compartment from it, and any others that have the same rate.
        links: list[np.ndarray] = []
        kept = []
        for last in reversed(range(row.shape[-1])):
            if np.abs(row[..., last]).max() > 1e-14 * np.abs(row).max() or not (links or last):
                links.append(row)
                kept.append(self.end[..., last, last])
                row = np.einsum("...i,...ij->...j", row, self.end) - kept[-1][..., None] * row
                row[..., last:] = 0
        return Delay(
            np.array(links), np.array(kept), (np.array(links) * self.end_new).sum(-1), at_once
        )


class Delay(NamedTuple):
    """One quantity that follows infections, as a short chain whose first link holds its value.

    It is exactly what the compartments give, in under half the arithmetic.
    """

    links: np.ndarray  # each link's weights on the propagator's inputs
    kept: np.ndarray  # the share of each link that stays for a step
    gain: np.ndarray  # what each link gains from an infection
    at_once: np.ndarray  # what an infection adds within its own step

    def start(self, state: Any) -> Array:
        return (self.links[..., PAST:] * jnp.stack(state, axis=-1)).sum(-1)

    def advance(self, chain: Array, infections: Array) -> Array:
        passed_on = jnp.concatenate([chain[1:], jnp.zeros_like(chain[:1])])
        return self.kept * chain + passed_on + self.gain * infections

    def follow(self, initial: Any, infections: Array) -> Array:
        """The quantity in each step, given the infections in each."""

        def step(chain: Array, new: Array) -> tuple[Array, Array]:
            return self.advance(chain, new), chain[0]

        return jax.lax.scan(step, self.start(initial), infections)[1] + self.at_once * infections


@jax.custom_jvp
def _infected(susceptible: Array, hazard: Array) -> Array:
    """S (1 - exp(-hazard)) to third order, which stays below S and is cheaper."""
    odds = hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6)))
    return susceptible * odds / (1 + odds)


@_infected.defjvp
def _infected_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Written out, so that the reverse pass stores two values a step instead of eight."""
    susceptible, hazard = primals
    odds = hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6)))
    escape = 1 / (1 + odds)
    share, slope = odds * escape, susceptible * escape**2 * (1 + hazard * (1 + hazard / 2))
    return susceptible * share, share * tangents[0] + slope * tangents[1]


class Memory(NamedTuple):
    infectiousness: Array  # the chain of a `Delay`
    infections: Array  # in the step just taken


class Exponential(FixedStep):
    """The solver. It steps the susceptible, and remembers the infectiousness still to come.

    Its term maps each stratum's infectiousness to the force of infection. Its steps must be as
    wide as those of the propagator that made `infectiousness`.
    """

    infectiousness: Delay
    initial: Any  # all the compartments, at the start

    def order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Memory:
        return Memory(self.infectiousness.start(self.initial), jnp.zeros_like(y0))

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Memory, made_jump: Any
    ) -> tuple[Any, None, Any, Any, Any]:
        chain = solver_state.infectiousness
        infections = _infected(y0, terms.vf(t0, chain[0], args) * (t1 - t0))
        memory = Memory(self.infectiousness.advance(chain, infections), infections)
        return self.result(y0, y0 - infections, memory)


def solve_infections(
    force: Callable[[Array, Any], Array], solver: Exponential, forcing: Any, steps_per_day: int
) -> Array:
    """Each step's infections, where `force(infectiousness, today)` is the force of infection."""
    term = diffrax.ODETerm(lambda _, infectiousness, today: force(infectiousness, today))
    width, susceptible = 1 / steps_per_day, solver.initial[0]

    def step(carry: tuple[Array, Memory], today: Any) -> tuple[tuple[Array, Memory], Array]:
        after, _, _, memory, _ = solver.step(term, 0.0, width, carry[0], today, carry[1], False)
        return (after, memory), memory.infections

    by_step = jax.tree.map(lambda series: jnp.repeat(series, steps_per_day, axis=0), forcing)
    memory = solver.init(term, 0.0, width, susceptible, None)
    return jax.lax.scan(step, (susceptible, memory), by_step)[1]
