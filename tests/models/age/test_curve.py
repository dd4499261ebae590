"""The sampler's coordinates must leave the stated priors as they are."""

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import expit, logit

from mahamari.inference import runtime
from mahamari.models.age import curve
from mahamari.models.serology.accuracy import Rate

runtime.configure()

DATA = curve.Evidence(
    place=np.array([0, 1]),
    male=np.zeros(2),
    ages=np.array([[30.5], [70.5]]),
    shares=np.ones((2, 1)),
    population=np.array([1e5, 2e4]),
    deaths=np.array([9, 60]),
    sampled=np.eye(2),
    survey=Rate(np.array([40, 90]), np.array([200, 300])),
    sensitivity=Rate(np.array([27, 8]), np.array([30, 10])),
    specificity=Rate(np.array([98, 50]), np.array([100, 50])),
    standard=np.full((1, 2, 100), 1 / 200),
)
FIXED = {"spread": np.full(4, 0.3), "misfit": 0.2, "prevalence_spread": 0.2}
FIXED |= {name: np.zeros(2) for name in ("prevalence_male", "prevalence_z", "departure")}
FIXED |= {"overall_z": np.zeros(4)}


@jax.jit
def evaluate(at):
    density, trace = log_density(curve.model, (DATA,), {}, FIXED | at)
    return density, trace["prevalence"]["value"], trace["coefficients"]["value"]


def gap(rng):
    at = {
        "positivity": rng.uniform(0.15, 0.35, 2),
        "sensitivity": rng.uniform(0.6, 0.95, 2),
        "specificity": rng.uniform(0.93, 0.99, 2),
        "contrasts": rng.normal([[-10, 2, 0, 0], [0, 0, 0, 0]], 0.2),
    }
    density, prevalence, coefficients = jax.device_get(evaluate(at))
    skill = at["sensitivity"] + at["specificity"] - 1
    assert prevalence == pytest.approx((at["positivity"] + at["specificity"] - 1) / skill)
    x = (DATA.ages[:, 0] - 50) / 20
    ifr = expit(coefficients[:, 0] + coefficients[:, 1] * x + coefficients[:, 2] * x**2)
    expected = DATA.population * prevalence * ifr
    textbook = [
        stats.binom.logpmf(*DATA.survey, at["positivity"]),
        stats.binom.logpmf(*DATA.sensitivity, at["sensitivity"]),
        stats.binom.logpmf(*DATA.specificity, at["specificity"]),
        stats.nbinom.logpmf(DATA.deaths, 25, 25 / (25 + expected)),
        *(
            stats.multivariate_normal([mean, mean], sd**2 + 0.3**2 * np.eye(2)).logpdf(term)
            for mean, sd, term in zip(
                curve.OVERALL_MEAN, curve.OVERALL_SD, coefficients.T, strict=True
            )
        ),
    ]
    return density - sum(map(np.sum, textbook)) + np.log(skill).sum()


def test_the_density_is_the_textbooks_times_the_jacobian():
    rng = np.random.default_rng(0)
    assert np.ptp([gap(rng) for _ in range(4)]) < 1e-4


def test_a_level_curve_standardises_to_itself():
    level = np.array([logit(0.01), 0, 0, 0])
    assert jax.jit(curve.standardised)(level, DATA.standard)[0] == pytest.approx(0.01)
