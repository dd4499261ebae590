"""A curve of the IFR on age and sex, partly pooled over places.

    logit IFR = level + slope x + bend x^2 + male (+1/2 or -1/2),    x = (age - 50) / 20

An IFR is small, so its logit is in effect its log. A cell is one place's age bin and sex. Its
deaths are negative binomial about population x prevalence x the curve's mean over its ages.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import xlog1py
from scipy.linalg import helmert

from mahamari.models.serology.accuracy import Rate, positivity

TERMS = ("level", "slope", "bend", "male")
# Wide about an IFR of 0.2% at 50, and a doubling every nine years.
OVERALL_MEAN, OVERALL_SD = np.array([-6.2, 1.5, 0.0, 0.0]), np.array([2.0, 1.0, 0.5, 1.0])
# Log-normal priors for the spread between places, which a few places say little about.
SPREAD_MEDIAN, SPREAD_LOG_SD = np.array([0.7, 0.25, 0.1, 0.2]), 0.6
HEADLINE = ("ifr", "crude_ifr", "standardised_ifr", "overall", "overall_standardised_ifr")


class Evidence(NamedTuple):
    place: Any  # (cell,) an index
    male: Any  # (cell,) +1/2, -1/2, or 0 for both sexes
    ages: Any  # (cell, year) the middle of each year of age, from the cell's first
    shares: Any  # (cell, year) of the cell's people
    population: Any  # (cell,)
    deaths: Any  # (cell,)
    sampled: Any  # (survey row, cell) shares of the row's people: bins need not agree
    survey: Rate  # (survey row,)
    sensitivity: Rate  # (place,)
    specificity: Rate  # (place,)
    standard: Any  # (stratum, 2, year of age) shares of a standard population: men, then women


def ifr_curve(coefficients: Any, ages: Any, male: Any) -> Any:
    """The IFR, (..., age), for coefficients (..., term) and `male` (...)."""
    level, slope, bend, sex = (coefficients[..., k, None] for k in range(len(TERMS)))
    x = (ages - 50) / 20
    return sigmoid(level + slope * x + bend * x**2 + sex * jnp.asarray(male)[..., None])


def standardised(coefficients: Any, standard: Any) -> Any:
    """The IFR, (..., stratum), if the standard population were infected evenly."""
    ages = np.arange(standard.shape[-1]) + 0.5
    by_sex = ifr_curve(coefficients[..., None, :], ages, np.array([0.5, -0.5]))
    return (by_sex[..., None, :, :] * standard).sum((-2, -1))


def model(data: Evidence) -> None:
    level, sensitivity, specificity = _surveys(data)
    in_place = data.place == np.arange(len(level))[:, None]
    prevalence = _prevalence(data, level, in_place)
    positive = positivity(prevalence, sensitivity[data.place], specificity[data.place])
    # Unchecked, since a weighted survey's positives are fractional.
    survey = dist.BinomialProbs(data.sampled @ positive, data.survey.trials, validate_args=False)
    numpyro.sample("positives", survey, obs=data.survey.successes)

    coefficients = _pooled_coefficients(log_sigmoid(level), data.standard)
    on_curve = (ifr_curve(coefficients[data.place], data.ages, data.male) * data.shares).sum(-1)
    infections = data.population * prevalence
    expected = infections * on_curve
    misfit = numpyro.sample("misfit", dist.LogNormal(np.log(0.15), 0.7))
    shape = misfit**-2
    numpyro.sample("deaths", dist.NegativeBinomial2(expected, shape), obs=data.deaths)

    # The negative binomial integrates out each cell's departure from the curve. Given the deaths,
    # that is a gamma variable; drawing it by Wilson and Hilferty's cube leaves NUTS no funnel.
    z = numpyro.sample("departure", dist.Normal().expand(expected.shape))
    count = shape + data.deaths
    cube = jnp.maximum(1 - 1 / (9 * count) + z / (3 * jnp.sqrt(count)), 0) ** 3
    ifr = numpyro.deterministic("ifr", on_curve * cube * count / (shape + expected))
    crude = (in_place * infections * ifr).sum(-1) / (in_place * infections).sum(-1)
    numpyro.deterministic("crude_ifr", crude)
    numpyro.deterministic("standardised_ifr", standardised(coefficients, data.standard))


def _pooled_coefficients(log_prevalence: Any, standard: Any) -> Any:
    """Each place's terms, (place, term), normal about overall ones.

    The overall terms would be a funnel, so they are integrated out, and then drawn given the
    places'. What is sampled is the places' sum and contrasts, which are then independent. The level
    is sampled as that of deaths a head, which the data fix whatever the prevalence.
    """
    n_places = len(log_prevalence)
    spread = numpyro.sample("spread", dist.LogNormal(np.log(SPREAD_MEDIAN), SPREAD_LOG_SD))
    rotation, is_sum = helmert(n_places, full=True), np.arange(n_places)[:, None] == 0
    shift = log_prevalence[:, None] * np.eye(len(TERMS))[0]
    sd = jnp.sqrt(spread**2 + is_sum * n_places * OVERALL_SD**2)
    contrasts = numpyro.sample("contrasts", dist.Normal(rotation @ (OVERALL_MEAN + shift), sd))
    coefficients = numpyro.deterministic("coefficients", rotation.T @ contrasts - shift)

    precision = OVERALL_SD**-2 + n_places * spread**-2
    mean = (OVERALL_MEAN * OVERALL_SD**-2 + coefficients.sum(0) * spread**-2) / precision
    z = numpyro.sample("overall_z", dist.Normal().expand([len(TERMS)]))
    overall = numpyro.deterministic("overall", mean + z / jnp.sqrt(precision))
    numpyro.deterministic("overall_standardised_ifr", standardised(overall, standard))
    return coefficients


def _surveys(data: Evidence) -> tuple[Any, Any, Any]:
    """Each place's logit prevalence, sensitivity and specificity: Bayesian Rogan-Gladen.

    All three have flat priors, and the last two their validation counts. A survey fixes only the
    share that tests positive, so that is sampled in place of the prevalence, with the Jacobian.
    """
    share = numpyro.sample("positivity", dist.Uniform().expand(data.sensitivity.trials.shape))
    sensitivity = numpyro.sample("sensitivity", dist.Uniform(share, 1.0))
    specificity = numpyro.sample("specificity", dist.Uniform(1 - share, 1.0))
    log_density = jnp.log(share * (1 - share) / (sensitivity + specificity - 1))
    for rate, counts in ((sensitivity, data.sensitivity), (specificity, data.specificity)):
        log_density += counts.successes * jnp.log(rate)
        log_density += xlog1py(counts.trials - counts.successes, -rate)
    numpyro.factor("accuracy", log_density)
    return jnp.log((share + specificity - 1) / (sensitivity - share)), sensitivity, specificity


def _prevalence(data: Evidence, level: Any, in_place: Any) -> Any:
    """Each cell's share infected. A place's `level` is their mean logit over those it tested."""
    male = numpyro.sample("prevalence_male", dist.Normal(np.zeros(len(level)), 0.5))
    spread = numpyro.sample("prevalence_spread", dist.LogNormal(np.log(0.2), 0.6))
    z = numpyro.sample("prevalence_z", dist.Normal().expand(data.place.shape))
    departures = male[data.place] * data.male + spread * z
    tested = in_place * (data.survey.trials @ data.sampled)
    centre = level - (tested * departures).sum(-1) / tested.sum(-1)
    return numpyro.deterministic("prevalence", sigmoid(centre[data.place] + departures))
