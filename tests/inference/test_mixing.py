import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from mahamari.inference.mixing import effective_draws, mixing


@pytest.mark.parametrize("shape", [(2, 9), (4, 50), (3, 301), (4, 4000)])
def test_the_statistics_are_those_of_arviz(shape):
    rng = np.random.default_rng(shape)
    chains = [lfilter([1], [1, -rho], rng.normal(size=shape)) for rho in (-0.8, 0, 0.5, 0.9, 0.999)]
    apart, tied, heavy = chains[1] + np.arange(shape[0])[:, None], chains[2].round(), 1 / chains[3]
    quantities = [*chains, apart, tied, heavy]
    expected = [
        [
            array_stats.rhat(x),
            array_stats.ess(x, method="bulk"),
            array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
        ]
        for x in quantities
    ]
    np.testing.assert_allclose(np.transpose(mixing(np.stack(quantities, -1))), expected, rtol=1e-9)
    for x in quantities:
        assert effective_draws(x) == pytest.approx(max(array_stats.ess(x, method="mean"), 1))


def test_a_quantity_that_is_constant_or_not_finite_has_none():
    draws = np.random.default_rng(0).normal(size=(4, 100, 4))
    draws[..., 0], draws[0, 0, 1], draws[0, 0, 2] = 2.2, np.nan, np.inf
    assert np.isnan(mixing(draws)).tolist() == [[True, True, True, False]] * 3
