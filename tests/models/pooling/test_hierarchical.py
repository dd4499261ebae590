"""The sampler's coordinates must leave the textbook posterior as it is."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats

from mahamari.data.evidence.studies import Studies
from mahamari.inference import runtime
from mahamari.models.pooling import hierarchical, ifr, tree
from mahamari.models.pooling.design import Options, prepare

runtime.configure()

POSITIVES, TESTED = np.array([30, 210, 95]), np.array([400, 900, 250])
DEATHS, PEOPLE = np.array([0, 310, 12]), np.array([2e4, 1e6, 5e4])
SENSITIVITY, SPECIFICITY = (27, 30), (196, 200)
ZONE, URBAN = np.array([0, 0, 1]), np.array([0.0, 1.0, 1.0])
LATENT = {
    **{"tau_standard": 2, "tail_precision": 5, "slopes_standard": 1, "undercount_error": 0},
    **{"sensitivity_standard": 1, "specificity_standard": 1, "prevalence_standard": 3},
    **{"effects_0": 1, "effects_1": 2, "effects_2": 3},
}
NATURAL = "tau tail_precision slopes undercount_error mean group_1 theta prevalence".split()  # noqa: SIM905
TAU_PRIORS = {
    "half_normal": stats.halfnorm,
    "half_cauchy": stats.halfcauchy,
    "exponential": stats.expon,
    "uniform": stats.uniform,
}


def data_of(**options):
    rows = {"positives": POSITIVES, "tested": TESTED, "deaths": DEATHS, "population": PEOPLE}
    for name, (right, trials) in {"sensitivity": SENSITIVITY, "specificity": SPECIFICITY}.items():
        low, high = stats.binomtest(right, trials).proportion_ci(method="wilson")
        rows |= {name: right / trials, f"{name}_lo": low, f"{name}_hi": high}
    found = ifr.estimates(
        Studies.of(pd.DataFrame(rows | {"urf_low": 2, "urf_high": 8})).rows, "ifr2"
    )
    traits = pd.DataFrame({"zone": ZONE.astype(str), "urban": URBAN})
    chosen = Options(
        by=["zone"], covariates=["urban"], effects="student_t", tau_scale=0.7, **options
    )
    return prepare(found, traits, chosen, logarithmic=True).data


@jax.jit
def evaluate(data, position):
    pieces = jax.numpy.split(position, np.cumsum([max(n, 1) for n in LATENT.values()])[:-1])
    at = {name: x if LATENT[name] else x[0] for name, x in zip(LATENT, pieces, strict=True)}
    density, trace = log_density(hierarchical.model, (data,), {}, at)
    natural = {name: trace[name]["value"] for name in NATURAL}
    return density, natural | {
        name: trace[name]["value"][0] for name in ("sensitivity", "specificity")
    }


def textbook(v, centre, tau_prior):
    spread = v["tau"][[0, 0, 1, 1, 1]] / np.sqrt(v["tail_precision"])
    shift = v["slopes"] * (URBAN - URBAN.mean()) / URBAN.std(ddof=1)
    undercount = 4 * np.exp(v["undercount_error"] * np.log(8 / 2) / (2 * stats.norm.ppf(0.975)))
    p = v["prevalence"]
    terms = [
        tau_prior.logpdf(v["tau"], scale=0.7),
        stats.gamma.logpdf(v["tail_precision"], 2, scale=1 / 2),
        stats.norm.logpdf([*v["slopes"], v["undercount_error"]]),
        stats.norm.logpdf(v["mean"], centre, 10),
        stats.norm.logpdf(v["group_1"], v["mean"], spread[:2]),
        stats.norm.logpdf(v["theta"], v["group_1"][ZONE] + shift, spread[2:]),
        stats.binom.logpmf(*SENSITIVITY, v["sensitivity"]),
        stats.binom.logpmf(*SPECIFICITY, v["specificity"]),
        stats.binom.logpmf(
            POSITIVES, TESTED, p * v["sensitivity"] + (1 - p) * (1 - v["specificity"])
        ),
        stats.poisson.logpmf(DEATHS, PEOPLE * p * np.exp(v["theta"]) / undercount),
    ]
    return sum(np.sum(term) for term in terms)


@pytest.mark.parametrize("tau_prior", TAU_PRIORS)
@pytest.mark.parametrize("parameterisation", ["conditional", "centred", "noncentred"])
def test_the_density_is_the_textbooks_times_the_jacobian(parameterisation, tau_prior):
    data = data_of(parameterisation=parameterisation, tau_prior=tau_prior)

    def flat(position):
        return np.hstack(list(evaluate(data, position)[1].values()))

    gaps = []
    for position in np.random.default_rng(0).uniform(0.1, 0.8, (3, 20)):
        density, natural = jax.device_get(evaluate(data, position))
        jacobian = [(flat(position + h) - flat(position - h)) / 2e-5 for h in 1e-5 * np.eye(20)]
        expected = textbook(natural, data.centre, TAU_PRIORS[tau_prior])
        gaps.append(density - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-4


def test_a_tree_integrates_to_the_multivariate_normal():
    y, variance = np.array([0.3, -1.0, 2.0, 0.7]), np.array([0.1, 0.4, 0.2, 0.3])
    zone, used = np.array([0, 0, 1, 1]), np.array([True, True, False, True])
    parents, spreads = (np.zeros(1, int), np.zeros(2, int), zone), [3.0, 0.8, 0.5]
    covariance = 3.0**2 + 0.8**2 * (zone[:, None] == zone) + np.diag(0.5**2 + variance)
    expected = stats.multivariate_normal(cov=covariance[used][:, used]).logpdf(y[used])
    assert jax.jit(tree.gather)(y, variance, used, parents, spreads)[1] == pytest.approx(expected)


def test_the_sampling_step_lowers_for_cuda_with_no_host_callback(cuda_program):
    program = cuda_program(hierarchical.model, data_of())
    assert "stablehlo.while" in program
    assert "callback" not in program
