import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats

from mahamari.models.observation import (
    Binomial,
    NegativeBinomial,
    log_gamma,
    observe,
    reported_by_day,
)
from mahamari.models.streams import stream

COUNTS = np.array([0.0, 1, 7, 300, 90_000])


def test_log_gamma_and_its_slope_agree_with_scipy():
    x = np.geomspace(1e-6, 1e9, 200)
    value, slope = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(log_gamma)))(x))
    assert value == pytest.approx(special.gammaln(x), rel=1e-13, abs=1e-11)
    assert slope == pytest.approx(special.digamma(x), rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("size", [0.1, 4.0, 1e4])
def test_the_negative_binomial_agrees_with_scipy(size):
    mean = np.array([1e-6, 2, 5, 350, 1e5])
    truth = stats.nbinom.logpmf(COUNTS, size, size / (size + mean))
    # Log factorials of other counts must not be used.
    for known in (None, (COUNTS, special.gammaln(COUNTS + 1)), (COUNTS + 1, 0 * COUNTS)):
        ours = NegativeBinomial(mean, size, known).log_prob(COUNTS)
        assert np.asarray(ours) == pytest.approx(truth, abs=1e-8)


def test_the_binomial_agrees_with_scipy():
    trials, chance = np.array([5.0, 1, 6, 4000, 1e7]), np.array([0, 0.5, 0.2, 0.08, 0.009])
    ours = Binomial(trials, chance).log_prob(COUNTS)
    assert np.asarray(ours) == pytest.approx(stats.binom.logpmf(COUNTS, trials, chance), abs=1e-6)


@pytest.mark.parametrize(
    ("ours", "truth"),
    [
        (NegativeBinomial(np.array(20.0), 4.0), stats.nbinom(4, 4 / 24)),
        (Binomial(np.array(49.8), 0.3), stats.binom(50, 0.3)),
    ],
)
def test_draws_follow_the_distribution(ours, truth):
    draws = np.asarray(ours.sample(jax.random.key(0), (20_000,)))
    assert draws.mean() == pytest.approx(truth.mean(), rel=0.015)
    assert draws.std() == pytest.approx(truth.std(), rel=0.03)


@pytest.fixture
def reports(make_region):
    """One day's report, a gap, three days' report, and a day of padding."""
    nan = np.nan
    region = make_region(cases=[3, nan, nan, nan, 14], cases_days=[1, nan, nan, nan, 3])
    return stream(region, "cases", region.counts.index, 6)


@pytest.mark.parametrize(
    ("likelihood", "truth"),
    [
        ("negative_binomial", lambda y, mean: stats.nbinom.logpmf(y, 4, 4 / (4 + mean))),
        ("poisson", stats.poisson.logpmf),
        ("lognormal", lambda y, mean: stats.lognorm.logpdf(y, 0.5, scale=mean)),
    ],
)
def test_each_report_is_set_against_the_days_that_it_covers(reports, likelihood, truth):
    daily = np.array([1.0, 2, 3, 4, 5, 6])
    total, _ = log_density(observe, ("cases", reports, daily, likelihood, 0.5), {}, {})
    assert total == pytest.approx(truth(3, 1) + truth(14, 3 + 4 + 5), abs=1e-4)


def test_a_count_where_none_is_expected_is_unlikely_but_possible(reports):
    total, _ = log_density(observe, ("cases", reports, np.zeros(6), "poisson"), {}, {})
    assert -np.inf < total < -100


def test_the_model_fills_in_only_the_days_without_a_report(reports):
    assert reported_by_day(reports, np.full(6, 2.5)).tolist() == [3, 2.5, 0, 0, 14, 0]
