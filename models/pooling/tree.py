"""Normal effects nested in a tree, integrated out exactly in one pass from the leaves up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Evidence(NamedTuple):
    """What the studies under each node say of its value v: exp(pull v - precision v^2 / 2)."""

    precision: jax.Array
    pull: jax.Array


def gather(
    y: Any, variance: Any, used: Any, parents: Sequence[Any], spreads: Sequence[Any]
) -> tuple[list[Evidence], jax.Array]:
    """The evidence on each level's nodes, root first, and the log density of the `used` y.

    A node is normal around its parent with standard deviation `spreads[level]`, and the root is
    around zero. `parents[level]` holds each node's place in the level above. Each y is normal
    around its leaf.
    """
    precision = jnp.where(used, 1 / variance, 0.0)
    pull = precision * y
    log_density = -0.5 * jnp.sum(jnp.where(used, jnp.log(2 * jnp.pi * variance), 0.0) + pull * y)
    levels: list[Evidence] = []
    for level in reversed(range(len(parents))):
        levels.insert(0, Evidence(precision, pull))
        kept = 1 / (1 + precision * spreads[level] ** 2)
        log_density += 0.5 * jnp.sum(jnp.log(kept) + kept * (pull * spreads[level]) ** 2)
        n_above = len(parents[level - 1]) if level else 1
        precision = jax.ops.segment_sum(kept * precision, parents[level], n_above)
        pull = jax.ops.segment_sum(kept * pull, parents[level], n_above)
    return levels, log_density
