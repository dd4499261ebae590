import jax
import numpy as np
import pytest

from mahamari.inference import frame


def potential(x):
    """A banana with a skewed side."""
    return x[0] ** 2 / 8 + (x[1] - x[0] ** 2 / 4) ** 2 / 0.08 + jax.numpy.exp(x[2]) - 2 * x[2]


gradients = jax.jit(jax.vmap(jax.grad(potential)))


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(0)
    along = rng.normal(0, 2, 2000)
    return np.c_[along, rng.normal(along**2 / 4, 0.2), np.log(rng.gamma(2, size=2000))]


@pytest.fixture(scope="module")
def fitted(draws):
    found = frame.fitted(draws, np.asarray(gradients(draws)), curved=True)
    assert found.bend.any()
    assert found.skew.any()
    return found


def test_locate_undoes_place_far_beyond_the_draws(fitted):
    z = np.random.default_rng(1).normal(0, 6, (100, 3))
    np.testing.assert_allclose(fitted.locate(fitted.place(z)[0]), z, atol=1e-8)


def test_the_jacobian_and_the_pulled_back_gradient_are_those_of_autodiff(fitted):
    def in_frame(z):
        position, log_jacobian = fitted.place(z)
        return potential(position) - log_jacobian

    z = np.random.default_rng(2).normal(0, 2, (20, 3))
    positions, log_jacobians = fitted.place(z)
    slopes, _ = jax.jit(jax.vmap(jax.jacfwd(fitted.place)))(z)
    np.testing.assert_allclose(log_jacobians + fitted.log_volume, np.linalg.slogdet(slopes)[1])
    pulled = fitted.pull_back(z, np.asarray(jax.jit(jax.vmap(jax.grad(in_frame)))(z)))
    np.testing.assert_allclose(pulled, gradients(positions), rtol=1e-5, atol=1e-5)


def test_a_banana_is_straightened(draws, fitted):
    def bend(rows):
        return np.abs(np.corrcoef(rows.T, rows.T**2)[:3, 3:] * (1 - np.eye(3))).max()

    assert bend(draws) > 0.9
    assert bend(fitted.locate(draws)) < 0.3
