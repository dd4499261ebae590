"""The compiled part of the search for modes: L-BFGS from one start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

MEMORY = 20
PATIENCE = 20  # steps over which the density must rise by PROGRESS
PROGRESS = 1e-3


class Point(NamedTuple):
    position: Any
    energy: Any  # minus the log density
    gradient: Any


class _Search(NamedTuple):
    best: Point
    memory: Any
    direction: Array
    length: Array
    earlier_energy: Array
    evaluations: Array
    done: Array


def descend(
    potential: Callable[[Array], Array], start: Array, budget: Array
) -> tuple[Point, Array]:
    """The lowest point reached within `budget` gradients, and how many it took.

    The line search backtracks within the one loop, so the model is compiled only once, and the
    lanes of a batch never wait for each other's line searches. A budget of 1 evaluates `start`.
    """
    lbfgs = optax.scale_by_lbfgs(MEMORY)

    def step(s: _Search) -> _Search:
        position = s.best.position + s.length * s.direction
        trial = Point(position, *jax.value_and_grad(potential)(position))
        enough = s.best.energy + 1e-4 * s.length * (s.best.gradient @ s.direction)
        is_better = (trial.energy < enough) & jnp.isfinite(trial.gradient).all()

        scaled, memory = lbfgs.update(trial.gradient, s.memory, position)
        # Where the curvature is negative, L-BFGS may point uphill: turn it round.
        direction = -jnp.sign(scaled @ trial.gradient) * scaled
        moved = s._replace(
            best=trial,
            memory=memory,
            direction=direction,
            length=1 / jnp.maximum(1, jnp.abs(direction).max()),
        )
        s = jax.tree.map(
            lambda a, b: jnp.where(is_better, a, b), moved, s._replace(length=s.length / 3)
        )

        is_review = s.evaluations % PATIENCE == PATIENCE - 1
        return s._replace(
            evaluations=s.evaluations + 1,
            earlier_energy=jnp.where(is_review, s.best.energy, s.earlier_energy),
            done=is_review & ~(s.earlier_energy - s.best.energy > PROGRESS),
        )

    zeros, never = jnp.zeros_like(start), jnp.array(jnp.inf)
    first = _Search(
        Point(start, never, zeros),
        lbfgs.init(start),
        zeros,
        jnp.ones(()),
        never,
        jnp.array(0),
        jnp.array(False),
    )
    last = jax.lax.while_loop(lambda s: ~s.done & (s.evaluations < budget), step, first)
    return last.best, last.evaluations
