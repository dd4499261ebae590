import numpy as np
import pytest
from scipy.signal import lfilter

from mahamari.inference.convergence import Verdict, ess_needed
from mahamari.inference.mixing import mixing

NORMAL = np.random.default_rng(0).normal(size=(4, 1000, 2))


def faults(parameter=NORMAL, headline=NORMAL[..., 0], divergent=0.0):
    sites = {"beta": mixing(parameter), "ifr": mixing(headline)}
    return "; ".join(Verdict(sites, ("beta",), divergent, ess_needed(1.0)).faults)


def test_effective_draws_are_those_of_a_known_autocorrelation():
    chains = lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=(4, 5000)))
    assert mixing(chains).ess_bulk == pytest.approx(20_000 * 0.4 / 1.6, rel=0.15)


def test_independent_draws_pass_and_a_constant_headline_is_no_fault():
    assert faults(divergent=0.009) == faults(headline=np.full((4, 1000), 2.2)) == ""


def test_one_stray_chain_is_named():
    strayed = NORMAL.copy()
    strayed[3, :, 1] += 0.5
    assert "for beta_2, above 1.01" in faults(parameter=strayed)
    assert "for ifr, above 1.01" in faults(headline=strayed[..., 1])


def test_too_few_draws_and_divergences_are_faults():
    assert "of the 400 needed" in faults(parameter=NORMAL[:, :60])
    assert faults(divergent=0.01) == "1.0% of transitions diverged"


@pytest.mark.parametrize("value", [0.3, np.nan])
def test_a_parameter_that_never_moved_is_a_fault(value):
    assert "beta_1 has 0 effective draws" in faults(parameter=NORMAL * [0, 1] + [value, 0])


def test_a_mode_needs_its_share_of_the_draws_and_at_least_100():
    assert [ess_needed(weight) for weight in (1, 0.5, 0.1)] == [400, 200, 100]
