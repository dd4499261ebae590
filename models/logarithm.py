"""A logarithm in plain arithmetic, for the likelihoods' inner loops.

On a CPU, XLA hands each float64 logarithm to the C library, one at a time. This one runs in vector
registers, and is as exact.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@jax.custom_jvp
def log(x: Array) -> Array:
    """Of positive, finite float64 numbers. Anything else gives NaN."""
    bits = jax.lax.bitcast_convert_type(jnp.asarray(x, jnp.float64), jnp.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)  # log(mantissa) is 2 artanh(s), and |s| < 0.172
    series = jnp.zeros(())
    for odd in range(21, 0, -2):
        series = 2 / odd + series * (s * s)
    result = exponent.astype(jnp.int32) * math.log(2) + s * series
    return jnp.where((x > 0) & (x < jnp.inf), result, jnp.nan)


log.defjvps(lambda tangent, _, x: tangent / x)
