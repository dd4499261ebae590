import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

from mahamari.inference import engine
from mahamari.inference.problem import Problem

pytestmark = pytest.mark.slow


def test_a_posterior_known_in_closed_form_is_recovered(toy, alone, assert_follows):
    assert (alone.status, alone.reason, len(alone.modes)) == ("ok", "", 1)
    assert_follows(alone.posterior["x"], toy)
    assert set(alone.convergence) == {"x", "total"}
    for r_hat, bulk, tail in alone.convergence.values():
        assert r_hat.max() <= 1.01
        assert min(bulk.min(), tail.min()) >= 400


def test_evidence_known_in_closed_form_is_recovered(toy, alone):
    assert alone.log_evidence == pytest.approx(toy.log_evidence, abs=0.2)
    assert abs(alone.log_evidence - toy.log_evidence) < 4 * alone.log_evidence_se < 0.2


def test_each_draw_comes_with_its_own_sites_and_densities(toy, alone):
    x = alone.posterior["x"]
    reports = stats.norm(x @ toy.design.T, 0.3)
    log_likelihood = reports.logpdf(toy.y).sum(-1)
    np.testing.assert_allclose(alone.posterior["total"], x.sum(-1))
    np.testing.assert_allclose(alone.log_likelihood["y"], log_likelihood, atol=1e-9)
    log_prior = stats.norm.logpdf(x, 0, 5).sum(-1)
    np.testing.assert_allclose(alone.sample_stats["lp"], log_likelihood + log_prior)
    assert stats.kstest(reports.cdf(alone.predictive["y"]).ravel(), "uniform").pvalue > 0.001
    np.testing.assert_array_equal(alone.observed["y"], toy.y)


def ridge(y):
    """Only a product is observed, so the posterior is curved, skewed and against a limit."""
    rate = numpyro.sample("rate", dist.Uniform(0.1, 2))
    days = numpyro.sample("days", dist.LogNormal(1, 0.7))
    noise = numpyro.sample("noise", dist.HalfNormal(1))
    numpyro.sample("y", dist.Normal(rate * days, noise), obs=y)


def test_it_agrees_with_numpyros_own_mcmc_on_a_curved_ridge(fit):
    y = np.random.default_rng(0).normal(4, 0.5, 10)
    (ours,) = fit(Problem("ridge", ridge, y), draws=1000)
    kernel = NUTS(ridge, target_accept_prob=0.95)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=20_000, progress_bar=False)
    mcmc.run(jax.random.key(0), y)
    assert ours.status == "ok"
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    for name, theirs in mcmc.get_samples().items():
        below = [(ours.posterior[name] < q).mean() for q in np.quantile(theirs, levels)]
        assert below == pytest.approx(levels, abs=0.04), name


@pytest.mark.parametrize("batch_size", [1, 4])
def test_neighbours_change_nothing_and_one_with_nan_fails_alone(
    toy, fit, assert_follows, batch_size
):
    other = toy.simulated((-3, 0, 2), noise=1.0)
    broken = toy._replace(y=np.r_[np.nan, toy.y[1:]])
    settings = {"batch_size": batch_size, "chains": 3}  # so that batches mix the problems
    (lone,) = fit(toy.problem(), **settings)
    fits = fit(other.problem("other"), broken.problem("broken"), toy.problem(), **settings)
    assert [result.status for result in fits] == ["ok", "failed", "ok"]
    assert "NaN" in fits[1].reason
    np.testing.assert_array_equal(fits[2].posterior["x"], lone.posterior["x"])
    assert fits[2].gradients == lone.gradients
    assert_follows(lone.posterior["x"], toy)
    assert_follows(fits[0].posterior["x"], other)


def test_a_model_that_raises_fails_alone(toy, fit):
    def faulty(_):
        raise ZeroDivisionError("no people")

    failed, sound = fit(Problem("faulty", faulty, np.zeros(1)), toy.problem())
    assert (failed.status, sound.status) == ("failed", "ok")
    assert "no people" in failed.reason


def test_another_seed_or_name_gives_other_draws(toy, fit, alone):
    for (other,) in (fit(toy.problem(), seed=1), fit(toy.problem("renamed"))):
        assert not np.isin(other.posterior["x"], alone.posterior["x"]).any()


def test_short_chains_are_extended_or_else_called_unconverged(toy, fit):
    (extended,) = fit(toy.problem(), chains=2, draws=50)
    assert extended.status == "ok"
    assert extended.posterior["total"].shape[1] > 50
    (stopped,) = fit(toy.problem(), chains=2, draws=50, max_gradients=1)
    assert stopped.status == "unconverged"
    assert "effective draws of the 400 needed" in stopped.reason
    assert "max_gradients" in stopped.reason


def cliff(edge):
    """A normal, with a drop that no gradient warns of. Short steps overshoot it too."""
    x = numpyro.sample("x", dist.Normal(0, 1).expand([2]))
    numpyro.factor("drop", jax.numpy.where(x[0] > edge, -1e6, 0.0))


def test_divergences_that_no_shorter_step_cures_are_never_ok(fit):
    (result,) = fit(Problem("cliff", cliff, np.array(1.0)), max_draws=300)
    assert result.status == "unconverged" and "of transitions diverged" in result.reason
    assert result.posterior["x"][..., 0].max() <= 1


def test_evaluate_keeps_given_values_and_draws_the_rest(toy):
    problem, rng = toy.problem(), np.random.default_rng(0)
    x = rng.normal(size=(70, 3))
    given = engine.evaluate(problem.model, toy, {"x": x}, rng, redraw=True)
    np.testing.assert_allclose(given["total"], x.sum(1))
    assert (given["y"] - x @ toy.design.T).std() == pytest.approx(0.3, rel=0.1)
    prior = engine.evaluate(problem.model, toy, {}, rng, count=500)
    assert prior["x"].std() == pytest.approx(5, rel=0.1)
