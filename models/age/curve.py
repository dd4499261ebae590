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
from jax.nn import sigmoid

from mahamari.models.serology.accuracy import Rate, observe_positives, positivity, sample_rate

TERMS = ("level", "slope", "bend", "male")
# Wide about an IFR of 0.2% at 50, and a doubling every nine years.
OVERALL_MEAN, OVERALL_SD = np.array([-6.2, 1.5, 0.0, 0.0]), np.array([2.0, 1.0, 0.5, 1.0])
# Log-normal priors for the spread between places, which a few places say little about.
SPREAD_MEDIAN, SPREAD_LOG_SD = np.array([0.7, 0.25, 0.1, 0.2]), 0.6
HEADLINE = ("ifr", "crude_ifr", "standardised_ifr", "overall", "overall_standardised_ifr")


class Evidence(NamedTuple):
    place: Any  # (cell,) an index
    male: Any  # (cell,) +1/2, -1/2, or 0 for both sexes
    ages: Any  # (cell, year of age) shares of the cell's people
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
    n_places = len(data.sensitivity.trials)
    coefficients = _pooled_coefficients(n_places, data.standard)
    prevalence = _prevalence(data, n_places)

    sensitivity = sample_rate("sensitivity", data.sensitivity)[data.place]
    specificity = sample_rate("specificity", data.specificity)[data.place]
    observe_positives(
        "positives", data.sampled @ positivity(prevalence, sensitivity, specificity), data.survey
    )

    ages = np.arange(data.ages.shape[-1]) + 0.5
    on_curve = (ifr_curve(coefficients[data.place], ages, data.male) * data.ages).sum(-1)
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
    in_place = data.place == np.arange(n_places)[:, None]
    crude = (in_place * infections * ifr).sum(-1) / (in_place * infections).sum(-1)
    numpyro.deterministic("crude_ifr", crude)
    numpyro.deterministic("standardised_ifr", standardised(coefficients, data.standard))


def _pooled_coefficients(n_places: int, standard: Any) -> Any:
    """Each place's terms, (place, term), normal about overall ones.

    The overall terms are integrated out, and then drawn given the places': they would be a funnel.
    """
    spread = numpyro.sample("spread", dist.LogNormal(np.log(SPREAD_MEDIAN), SPREAD_LOG_SD))
    covariance = spread[:, None, None] ** 2 * np.eye(n_places) + OVERALL_SD[:, None, None] ** 2
    centre = np.repeat(OVERALL_MEAN[:, None], n_places, axis=1)
    by_term = numpyro.sample("coefficients", dist.MultivariateNormal(centre, covariance))

    precision = OVERALL_SD**-2 + n_places * spread**-2
    mean = (OVERALL_MEAN * OVERALL_SD**-2 + by_term.sum(-1) * spread**-2) / precision
    z = numpyro.sample("overall_z", dist.Normal().expand([len(TERMS)]))
    overall = numpyro.deterministic("overall", mean + z / jnp.sqrt(precision))
    numpyro.deterministic("overall_standardised_ifr", standardised(overall, standard))
    return by_term.T


def _prevalence(data: Evidence, n_places: int) -> Any:
    """Each cell's share infected, shrunk towards that of its place and sex."""
    level = numpyro.sample("prevalence_level", dist.Logistic(np.zeros(n_places), 1.0))
    male = numpyro.sample("prevalence_male", dist.Normal(np.zeros(n_places), 0.5))
    spread = numpyro.sample("prevalence_spread", dist.LogNormal(np.log(0.2), 0.6))
    z = numpyro.sample("prevalence_z", dist.Normal().expand(data.place.shape))
    logit = level[data.place] + male[data.place] * data.male + spread * z
    return numpyro.deterministic("prevalence", sigmoid(logit))
