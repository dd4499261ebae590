"""How expected counts become reports. Every dynamic model shares these."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, xlogy

from mahamari.models.logarithm import log
from mahamari.models.streams import Stream

# A floor on expected counts, so that a count where the model expects none is unlikely, not NaN.
TRACE = 1e-6


def per_report(daily: Array, stream: Stream) -> Array:
    """Expected counts summed over the days that each report covers."""

    def day(so_far: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        total = today[0] + today[1] * so_far
        return total, total

    return jax.lax.scan(day, jnp.zeros(()), (daily, jnp.asarray(stream.continues)))[1]


def observe(name: str, stream: Stream, daily: Array, likelihood: str, noise: Any = None) -> None:
    """Observe a stream, given the count expected on each day.

    `noise` is the coefficient of variation beyond Poisson for the negative binomial, and the
    standard deviation of the log for the log-normal.
    """
    mean = jnp.maximum(per_report(daily, stream), 0) + TRACE
    counts, fitted = stream.counts, jnp.asarray(stream.fitted)
    match likelihood:
        case "negative_binomial":
            reports = NegativeBinomial(mean, noise**-2, (counts, stream.log_factorial), fitted)
        case "poisson":
            reports = dist.Poisson(mean, validate_args=False).mask(fitted)
        case "lognormal":
            reports = dist.LogNormal(log(mean), noise, validate_args=False).mask(fitted)
            counts = jnp.where(stream.fitted, counts, 1.0)
    numpyro.deterministic(f"expected_{name}", mean)
    numpyro.sample(name, reports, obs=counts)


def reported_by_day(stream: Stream, daily: Array) -> Array:
    """What was reported, with the model's expectation on the days that no report covers."""
    return stream.counts + stream.unreported * daily


def log_gamma(x: Array) -> Array:
    """Stirling's series, six steps up. Exact to 1e-11, and far cheaper to differentiate."""
    y = x + 6
    r = 1 / y
    series = jnp.zeros(())
    for coefficient in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = coefficient + series * r * r
    rising = (x * r) * ((x + 1) * r) * ((x + 2) * r) * ((x + 3) * r) * ((x + 4) * r) * (1 - r)
    return (x - 0.5) * log(y) - y + math.log(2 * math.pi) / 2 + series * r - log(rising)


class NegativeBinomial(dist.Distribution):
    """NumPyro's `NegativeBinomial2`, at a tenth of the cost of its gradient.

    `known` holds counts and their log factorials, which are then not worked out again. `fitted`
    stands in for `mask`, which would hide that the counts are the known ones.
    """

    support = dist.constraints.nonnegative_integer
    pytree_data_fields: ClassVar = ("mu", "concentration", "known", "fitted")

    def __init__(self, mu: Array, concentration: Array, known: Any = None, fitted: Any = True):
        self.mu, self.concentration, self.known, self.fitted = mu, concentration, known, fitted
        super().__init__(jnp.shape(mu), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        rate_key, count_key = jax.random.split(key)
        spread = jax.random.gamma(rate_key, self.concentration, sample_shape + self.batch_shape)
        return jax.random.poisson(count_key, self.mu * spread / self.concentration)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        mu, size = self.mu, self.concentration
        is_known = self.known is not None and value is self.known[0]
        log_factorial = self.known[1] if is_known else gammaln(value + 1.0)
        choose = log_gamma(value + size) - log_gamma(size) - log_factorial
        powers = value * log(mu) + size * log(size) - (value + size) * log(mu + size)
        return jnp.where(self.fitted, choose + powers, 0.0)


class Binomial(dist.Distribution):
    """The binomial in its gamma-function form, so that the number of trials has a gradient."""

    support = dist.constraints.nonnegative_integer
    pytree_data_fields: ClassVar = ("trials", "chance")

    def __init__(self, trials: Array, chance: Array) -> None:
        self.trials, self.chance = trials, chance
        super().__init__(jnp.shape(trials), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = sample_shape + self.batch_shape
        return jax.random.binomial(key, jnp.round(self.trials), self.chance, shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        # The density falls smoothly to zero as the trials fall to one short of the count.
        possible = self.trials - value > -1
        misses = jnp.where(possible, self.trials - value, 0.0)
        choose = log_gamma(misses + value + 1) - log_gamma(misses + 1) - log_gamma(value + 1.0)
        successes = xlogy(value, jnp.where(value > 0, self.chance, 1.0))
        return jnp.where(possible, choose + successes + misses * jnp.log1p(-self.chance), -jnp.inf)
