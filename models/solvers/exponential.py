"""A step for models in which only infection is non-linear.

Movement between compartments after infection is linear with fixed rates, so it is solved exactly,
once, by matrix exponentials. What is left for each step is one force of infection, where a
Runge-Kutta step of the same order needs three. This is an exponential Adams method (Hochbruck and
Ostermann 2010): third order while the forcing is smooth, and it conserves people exactly.

A state is a NamedTuple whose first two fields are the susceptible and the exposed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm

from mahamari.models.solvers.daily import FixedStep


class Propagator:
    """The exact effect of `progression` over one step, as weights on the step's inputs.

    The inputs are the compartments, then the previous step's infections, then this step's.
    `progression(state)` must be linear, act on each stratum alone, and work on NumPy arrays.
    """

    def __init__(self, progression: Callable[[Any], Any], like: Any, width: float) -> None:
        self.kind, size, shape = type(like), len(like), np.shape(like[0])
        self.units = [self.kind(*(np.full(shape, one) for one in row)) for row in np.eye(size)]
        rates = np.array([progression(unit) for unit in self.units]).T  # stratum, to, from
        augmented = np.zeros((*shape, 3 * size, 3 * size))
        augmented[..., :size, :size] = rates * width
        augmented[..., : 2 * size, size:] += np.eye(2 * size)
        phi0, phi1, phi2 = np.split(expm(augmented)[..., :size, :], 3, axis=-1)

        infection = np.zeros((size, 1))
        infection[:2] = [[-1], [1]]
        steady, trend = phi1 @ infection, (phi2 - phi1 / 2) @ infection
        self.end = np.concatenate([phi0, -trend, steady + trend], axis=-1)
        # Within a step, infections go on as in the last, which is near enough to average over.
        self.mean = np.concatenate([phi1, phi2 @ infection], axis=-1)

    def advance(self, state: Any, previous: jax.Array, infections: jax.Array) -> Any:
        inputs = (*state, previous, infections)
        return self.kind(*(_weigh(row, inputs) for row in np.moveaxis(self.end, -2, 0)))

    def average(self, linear: Callable[[Any], Any], state: Any, previous: jax.Array) -> jax.Array:
        """A linear function of the state, averaged over the step."""
        weights = np.array([linear(unit) for unit in self.units]).T
        return _weigh(np.einsum("...i,...ij->...j", weights, self.mean), (*state, previous))


def _weigh(weights: np.ndarray, inputs: Sequence[jax.Array]) -> jax.Array:
    """A weighted sum that leaves out the zeros, so that unused compartments compile away."""
    pairs = zip(weights.T, inputs, strict=True)
    terms = [weight * value for weight, value in pairs if np.abs(weight).max() > 1e-15]
    return sum(terms[1:], terms[0])


@jax.custom_jvp
def _infected(susceptible: jax.Array, hazard: jax.Array) -> jax.Array:
    """S (1 - exp(-hazard)) to third order, which stays below S and is cheaper."""
    odds = hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6)))
    return susceptible * odds / (1 + odds)


@_infected.defjvp
def _infected_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """Written out, so that the reverse pass stores two values a step instead of eight."""
    susceptible, hazard = primals
    odds = hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6)))
    escape = 1 / (1 + odds)
    share, slope = odds * escape, susceptible * escape**2 * (1 + hazard * (1 + hazard / 2))
    return susceptible * share, share * tangents[0] + slope * tangents[1]


class Exponential(FixedStep):
    """The solver. Its term maps each stratum's `infectiousness` to the force of infection."""

    propagator: Propagator = eqx.field(static=True)
    infectiousness: Callable[[Any], Any] = eqx.field(static=True)

    def order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> jax.Array:
        return jnp.zeros_like(y0[0])

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[Any, None, Any, Any, Any]:
        infectious = self.propagator.average(self.infectiousness, y0, solver_state)
        hazard = terms.vf(t0, infectious, args) * (t1 - t0)
        infections = _infected(y0[0], hazard)
        return self.result(y0, self.propagator.advance(y0, solver_state, infections), infections)
