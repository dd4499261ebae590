"""Familiar priors, as distributions of the unbounded coordinates that the sampler moves in."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln, ndtri


class Tau(dist.Distribution):
    """The z for which `value(z)` has one of four priors of scale 1.

    `family` is an array, so one compiled program serves them all. It counts through
    `design.TAU_PRIORS`: half-normal, half-Cauchy, exponential, uniform.
    """

    support = dist.constraints.real
    pytree_data_fields = ("family",)

    def __init__(self, family: Any, levels: int):
        self.family = family
        super().__init__(batch_shape=(levels,))

    def value(self, z: Any) -> Any:
        return jnp.where(self.family == 3, jax.nn.sigmoid(z), jnp.exp(z))

    def log_prob(self, value: Any) -> Any:
        tau = jnp.exp(value)
        densities = [
            0.5 * (jnp.log(2 / jnp.pi) - tau**2),
            jnp.log(2 / jnp.pi) - jnp.log1p(tau**2),
            -tau,
            -2 * jnp.log1p(tau),
        ]
        return jnp.stack(densities)[self.family] + value

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        u = jax.random.uniform(key, sample_shape + self.batch_shape)
        quantiles = [ndtri((1 + u) / 2), jnp.tan(jnp.pi * u / 2), -jnp.log1p(-u), u / (1 - u)]
        return jnp.log(jnp.stack(quantiles)[self.family])


class LogitBeta(dist.Distribution):
    """The z for which sigmoid(loc + scale z) is Beta(a, b). Without `b` it is Beta(a, 1)."""

    support = dist.constraints.real
    pytree_data_fields = ("loc", "scale", "a", "b")

    def __init__(self, loc: Any, scale: Any, a: Any, b: Any = None):
        self.loc, self.scale, self.a, self.b = loc, scale, a, b
        super().__init__(batch_shape=jnp.shape(loc))

    def log_prob(self, value: Any) -> Any:
        a, b, logit = self.a, self.b, self.loc + self.scale * value
        if b is None:  # gamma functions are slow to compile
            b, log_beta = 1.0, -jnp.log(a)
        else:
            log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
        return (a + b) * jax.nn.log_sigmoid(logit) - b * logit - log_beta + jnp.log(self.scale)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        first, second = jax.random.split(key)
        shape = sample_shape + self.batch_shape
        logit = jax.random.loggamma(first, self.a, shape)
        logit -= jax.random.loggamma(second, 1.0 if self.b is None else self.b, shape)
        return (logit - self.loc) / self.scale
