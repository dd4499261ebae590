"""The compiled part of sampling: a chunk of NumPyro's NUTS in one lane."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from mahamari.inference.search import Point

CHUNK = 50
MAX_TREE_DEPTH = 9


class Transitions(NamedTuple):
    """What each iteration leaves."""

    point: Point
    energy: Any
    diverging: Any
    n_steps: Any
    acceptance_rate: Any
    step_size: Any  # for the next iteration


def advance(
    potential: Callable[[Array], Array],
    start: Point,
    step_size: Array,
    gains: Array,
    target_accept: Array,
    key: Array,
) -> Transitions:
    """One iteration for each of `gains`, with a unit mass matrix.

    After each, the log step size moves by the gain times the acceptance rate's excess over its
    target (Robbins-Monro). Gains of zero end the adaptation, so that warm-up and sampling, of any
    length, are one compiled program.
    """
    init, step = hmc(potential_fn=potential, algo="NUTS")
    state = init(
        ParamInfo(*start),
        num_warmup=0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=MAX_TREE_DEPTH,
        rng_key=jax.random.wrap_key_data(key, impl="threefry2x32"),
    )

    def iteration(state: Any, gain: Array) -> tuple[Any, Transitions]:
        state = step(state)
        size = state.adapt_state.step_size * jnp.exp(gain * (state.accept_prob - target_accept))
        point = Point(state.z, state.potential_energy, state.z_grad)
        record = Transitions(
            point, state.energy, state.diverging, state.num_steps, state.accept_prob, size
        )
        return state._replace(adapt_state=state.adapt_state._replace(step_size=size)), record

    return jax.lax.scan(iteration, state, gains)[1]
