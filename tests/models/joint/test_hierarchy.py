"""The second stage against closed forms and brute force, on regions with normal likelihoods."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from mahamari.models.joint.hierarchy import Member, Shared, pool
from mahamari.models.joint.options import LOCAL, ZONE_SPREAD, Normal, Priors
from mahamari.models.joint.refit import towards_pooled
from mahamari.models.joint.surveys import SINCE_INFECTION, Assays
from mahamari.models.serology.waning import Curve

PRIORS = Priors()
WIDE = Normal(PRIORS.centre, 2 * PRIORS.alone.covariance)
IFR = 2


def member(rng, seen, error, zone="", prior=WIDE, draws=20_000):
    """Exact draws for a region whose levels were seen with this error. Its peak is surveyed."""
    variance = 1 / (1 / np.diag(prior.covariance) + 1 / np.square(error))
    mean = variance * (prior.mean / np.diag(prior.covariance) + seen / np.square(error))
    levels = rng.normal(mean, np.sqrt(variance), (draws, 4))
    profiles = np.zeros((draws, 1, len(SINCE_INFECTION)))
    profiles[:, 0, 0] = expit(levels[:, 0])
    return Member(levels, profiles, prior, zone)


def one_round(regions, results=(), assay_sd=0.0):
    """An assay whose logit sensitivity is 2 +- assay_sd, and (column, share, scale) results."""
    root = np.zeros((1, 4, 4))
    root[0, 0, 0] = assay_sd
    assays = Assays(Curve(np.array([[2.0, 0, -40, 0]]), root), np.ones(1), np.zeros(1))
    logits, scales = np.zeros((1, regions + 1)), np.full((1, regions + 1), np.inf)
    for column, share, scale in results:
        logits[0, column], scales[0, column] = logit(share), scale
    weights = np.arange(1, regions + 1)
    return Shared(assays, logits, scales, weights[None] / weights.sum())


def picked(members, pooled):
    return np.stack([m.levels[pooled.picks[..., i].ravel()] for i, m in enumerate(members)], 1)


def test_complete_pooling_is_the_precision_weighted_mean():
    rng = np.random.default_rng(0)
    gaps, errors = np.array([0.5, -0.2, 0.9]), np.array([0.2, 0.3, 0.5])
    members = [member(rng, PRIORS.centre + g, e) for g, e in zip(gaps, errors, strict=True)]
    pooled = pool(members, one_round(3), PRIORS, "complete", 1500, rng)
    weights = 1 / (errors**2 + LOCAL[IFR] ** 2)
    precision = weights.sum() + PRIORS.standard_ifr.sd**-2
    country = pooled.country[..., IFR] - PRIORS.centre[IFR]
    assert country.mean() == pytest.approx(weights @ gaps / precision, abs=0.025)
    assert country.std() == pytest.approx(precision**-0.5, rel=0.1)


def test_no_pooling_divides_out_the_prior_of_the_first_stage():
    rng = np.random.default_rng(1)
    elsewhere = Normal(PRIORS.centre + 0.5, WIDE.covariance)
    members = [member(rng, PRIORS.centre - 0.5, 0.8, prior=elsewhere)]
    levels = picked(members, pool(members, one_round(1), PRIORS, "none", 500, rng))[:, 0]
    exact = member(rng, PRIORS.centre - 0.5, 0.8, prior=PRIORS.alone).levels
    np.testing.assert_allclose(levels.mean(0), exact.mean(0), atol=0.06)
    np.testing.assert_allclose(levels.std(0), exact.std(0), rtol=0.07)


def test_partial_pooling_with_shared_surveys_matches_weighted_prior_draws():
    rng, count = np.random.default_rng(2), 400_000
    zones, seen = [0, 0, 1], PRIORS.centre + np.array([[0.8], [0.2], [-0.6]])
    error = np.array([2.0, 9, 0.5, 9])
    results = [(0, 0.6, 0.25), (3, 0.3, 0.15)]
    members = [member(rng, s, error, str(z)) for s, z in zip(seen, zones, strict=True)]
    shared = one_round(3, results, assay_sd=1.0)
    pooled = pool(members, shared, PRIORS, "partial", 15_000, rng)

    # The prior as the docs state it, by SciPy's own distributions.
    spread = PRIORS.of_levels("spread")
    scale = np.sqrt(
        8 / stats.invgamma.rvs(0.5, scale=spread**-2.0, size=(count, 4), random_state=rng)
    )
    between = np.linalg.inv(stats.wishart.rvs(7, np.eye(4), 2000, random_state=rng))
    root = scale[..., None] * np.linalg.cholesky(between)[rng.integers(2000, size=count)]
    zone_sds = ZONE_SPREAD * spread * np.abs(rng.standard_t(4, (count, 1, 4)))
    levels = PRIORS.centre + PRIORS.of_levels("sd") * rng.normal(size=(count, 1, 4))
    levels = levels + (zone_sds * rng.normal(size=(count, 2, 4)))[:, zones]
    levels += rng.normal(size=(count, 3, 4)) @ root.mT + LOCAL * rng.normal(size=(count, 3, 4))
    positive = expit(levels[..., 0]) * expit(2 + rng.normal(size=(count, 1)))
    positive = np.column_stack([positive, positive @ shared.eligible[0]])
    weights = np.exp(-(((levels - seen) / error) ** 2).sum((1, 2)) / 2)
    for column, share, width in results:
        weights *= stats.t.pdf(logit(share), 4, logit(positive[:, column]), width)

    sds = np.linalg.norm(root, axis=-1)
    assert np.median(sds[:, IFR]) == pytest.approx(stats.t.ppf(0.75, 4) * spread[IFR], rel=0.04)
    ours = picked(members, pooled)
    pairs = [
        (ours[..., 0], levels[..., 0]),
        (ours[..., IFR], levels[..., IFR]),
        (pooled.positive.reshape(-1, 4), positive),
        (np.sqrt(pooled.between[..., 0, 0]).ravel(), sds[:, 0]),
        (pooled.zone_sds[..., IFR].ravel(), zone_sds[:, 0, IFR]),
    ]
    for draws, prior in pairs:
        mean = np.average(prior, 0, weights)
        sd = np.sqrt(np.average((prior - mean) ** 2, 0, weights))
        assert np.abs((draws.mean(0) - mean) / sd).max() < 0.15
        np.testing.assert_allclose(draws.std(0), sd, rtol=0.2)


def test_a_survey_that_few_draws_can_explain_leaves_few_effective_draws():
    rng = np.random.default_rng(3)
    members = [member(rng, PRIORS.centre, 0.3, prior=PRIORS.alone, draws=2000) for _ in range(2)]
    pooled = pool(members, one_round(2, [(0, 0.55, 0.002)]), PRIORS, "none", 1000, rng)
    assert pooled.distinct_draws(0) < 100 < 1000 < pooled.distinct_draws(1)


def exact(rng, seen, error, prior):
    """As `member`, under a prior with correlations."""
    precision = np.linalg.inv(prior.covariance)
    covariance = np.linalg.inv(precision + np.eye(4) / error**2)
    mean = covariance @ (precision @ prior.mean + seen / error**2)
    levels = rng.multivariate_normal(mean, covariance, 20_000)
    return member(rng, seen, error, prior=prior)._replace(levels=levels)


def test_a_refit_under_too_narrow_a_prior_is_moved_onto_the_pooled_draws():
    rng, seen, error = np.random.default_rng(3), PRIORS.centre + 0.8, np.array([2, 0.3, 1, 0.6])
    region = exact(rng, seen, error, Normal(PRIORS.centre - 0.3, 0.3 * PRIORS.alone.covariance))
    before = pool([region], one_round(1), PRIORS, "none", 8000, rng)
    region = exact(rng, seen, error, towards_pooled(region, before.visits[0], PRIORS.alone))
    after = pool([region], one_round(1), PRIORS, "none", 8000, rng)
    assert after.distinct_draws(0) > 10 * before.distinct_draws(0)
    truth, levels = exact(rng, seen, error, PRIORS.alone).levels, picked([region], after)[:, 0]
    np.testing.assert_allclose(levels.mean(0), truth.mean(0), atol=0.08)
    np.testing.assert_allclose(levels.std(0), truth.std(0), rtol=0.07)


def test_a_refit_aimed_by_a_single_draw_centres_on_it_and_is_no_narrower():
    rng = np.random.default_rng(4)
    region = exact(rng, PRIORS.centre, 0.5, PRIORS.alone)
    prior = towards_pooled(region, 50 * (np.arange(20_000) == 7), PRIORS.alone)
    np.testing.assert_allclose(prior.covariance, PRIORS.alone.covariance, atol=1e-9)
    moved = exact(rng, PRIORS.centre, 0.5, prior).levels.mean(0)
    np.testing.assert_allclose(moved, region.levels[7], atol=0.04)
