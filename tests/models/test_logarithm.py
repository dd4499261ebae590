import jax
import numpy as np

from mahamari.models.logarithm import log


def test_it_is_the_logarithm_to_rounding():
    rng = np.random.default_rng(0)
    x = np.r_[np.exp(rng.uniform(-700, 700, 10_000)), 1 + rng.normal(0, 1e-6, 100), 0.5, 1, 2**0.5]
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15)
    np.testing.assert_allclose(jax.grad(lambda x: log(x).sum())(x), 1 / x, rtol=1e-15)


def test_a_number_without_one_is_not_given_one():
    assert np.isnan(log(np.array([0, -1, np.nan, np.inf]))).all()
