"""The hierarchical model: studies within groups within larger groups.

    mean  ~ Normal(centre, mean_sd)
    group ~ Normal or Student-t(its parent, tau of its level), and so on down to each study
    theta = study + covariates . slopes                                  (the log IFR)

    estimate  ~ Normal(theta - log undercount, se)                       without counts
    positives ~ Binomial(tested, positivity(prevalence))                 with counts
    deaths    ~ Poisson(people * prevalence * exp(theta) / undercount)

By default each effect is sampled as its distance, in standard deviations, from its exact
conditional mean given tau (`tree.gather`). With normal likelihoods those distances are
independent of everything else, as if the effects had been integrated out, so there is no funnel
however small tau is. With counts they nearly are. This changes coordinates, not the posterior.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from mahamari.models.pooling.design import Counts, Data
from mahamari.models.pooling.priors import LogitBeta, Tau
from mahamari.models.pooling.tree import Evidence, gather
from mahamari.models.serology.accuracy import positivity

HEADLINE = ("mean", "tau2", "theta")


def model(data: Data) -> None:
    """A NumPyro model, of the data that `design.prepare` makes."""
    spreads = spreads_of(data, _sample_tau(data), _sample_tails(data))
    shift, undercount = offsets(data, _sample_slopes(data), _sample_undercount(data))

    y, variance = data.y, data.se**2
    if counts := data.counts:
        assay = _sample_rate("sensitivity", counts), _sample_rate("specificity", counts)
        prevalence = _rough_prevalence(counts, *assay)
        y = jnp.where(counts.counted, _rough_death_rate(counts)[0] - prevalence[0], y)
        variance = jnp.where(counts.counted, _rough_death_rate(counts)[1] + prevalence[1], variance)

    evidence, _ = gather(y + undercount - shift, variance, data.used, data.parents, spreads)
    effects = jnp.zeros(1)
    for level, parents in enumerate(data.parents):
        effects = _sample_effects(level, effects[parents], spreads[level], evidence[level], data)
        if level == 0:
            numpyro.deterministic("mean", data.centre + effects[0])
        elif level < len(data.parents) - 1:
            numpyro.deterministic(f"group_{level}", data.centre + effects)
    reported = numpyro.deterministic("theta", effects + shift) - undercount

    with_estimate = data.used & ~counts.counted if counts else data.used
    numpyro.sample("estimate", dist.Normal(reported, data.se).mask(with_estimate), obs=data.y)
    if counts:
        _observe_counts(counts, data.used & counts.counted, reported, prevalence, assay)


def guess(data: Data, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Effects to start a search from. The prior's lie hundreds of errors from a precise study."""
    return {f"effects_{at}": rng.normal(size=len(nodes)) for at, nodes in enumerate(data.parents)}


def spreads_of(data: Data, tau: Any, tails: Any) -> list[Any]:
    """Each node's standard deviation around its parent, level by level from the root."""
    spreads, start = [data.mean_sd], 0
    for level, parents in enumerate(data.parents[1:]):
        spreads.append(tau[level] * tails[start : start + len(parents)])
        start += len(parents)
    return spreads


def offsets(data: Data, slopes: Any, undercount_error: Any) -> tuple[Any, Any]:
    """What is added to each study's effect, and each study's log death undercount."""
    shift = data.centre + data.covariates @ slopes
    return shift, data.undercount + data.undercount_sd * undercount_error


def _sample_tau(data: Data) -> Any:
    prior = Tau(data.tau_prior, levels=len(data.parents) - 1)
    standard = prior.value(numpyro.sample("tau_standard", prior))
    tau = data.tau_fixed + data.tau_scale * standard
    # A fixed tau cannot be diagnosed, so there the prior's idle draw stands in.
    numpyro.deterministic("tau2", jnp.sum(jnp.where(data.tau_scale > 0, tau, standard) ** 2))
    return numpyro.deterministic("tau", tau)


def _sample_tails(data: Data) -> Any:
    """A Student-t effect is a normal one whose scale has a factor of its own."""
    n_nodes = sum(len(parents) for parents in data.parents[1:])
    if data.degrees is None:
        return jnp.ones(n_nodes)
    half = data.degrees / 2
    precision = numpyro.sample("tail_precision", dist.Gamma(half, half).expand([n_nodes]))
    return numpyro.deterministic("tails", jnp.where(data.student, precision**-0.5, 1.0))


def _sample_slopes(data: Data) -> Any:
    if not (n := data.covariates.shape[1]):
        return jnp.zeros(0)
    standard = numpyro.sample("slopes_standard", dist.Normal().expand([n]))
    return numpyro.deterministic("slopes", data.slope_scale * standard)


def _sample_undercount(data: Data) -> Any:
    """One error for all rows: the ranges rest on the same few sources, and do not average out."""
    return numpyro.sample("undercount_error", dist.Normal())


def _sample_effects(level: int, parent: Any, spread: Any, evidence: Evidence, data: Data) -> Any:
    """Effects ~ Normal(parent, spread), in the coordinates that `data` asks for."""
    precision, pull = data.conditional * evidence.precision, data.conditional * evidence.pull
    narrowing = jnp.sqrt(1 + precision * spread**2)  # 1 when non-centred
    scale = spread / narrowing
    distance = scale * (pull - precision * parent)  # from the parent to the conditional mean
    prior = dist.Normal(
        jnp.where(data.centred, parent / data.unit, -distance),
        jnp.where(data.centred, spread / data.unit, narrowing),
    )
    z = numpyro.sample(f"effects_{level}", prior)
    return jnp.where(data.centred, data.unit * z, parent + scale * (distance + z))


def _sample_rate(name: str, counts: Counts) -> Any:
    """Each row's sensitivity or specificity. Rows with the same assay share its error."""
    stated = getattr(counts, name)
    if (validation := getattr(counts, f"{name}_counts")) is None:
        return stated[counts.assay]
    a, b = validation.successes + 1, validation.trials - validation.successes + 1
    loc, scale = jnp.log(a / b), jnp.sqrt(1 / a + 1 / b)
    z = numpyro.sample(f"{name}_standard", LogitBeta(loc, scale, a, b))
    rate = jnp.where(validation.trials > 0, jax.nn.sigmoid(loc + scale * z), stated)
    return numpyro.deterministic(name, rate[counts.assay])


def _rough_prevalence(counts: Counts, sensitivity: Any, specificity: Any) -> tuple[Any, Any]:
    """A normal approximation (mean, variance) of log prevalence. It only sets coordinates."""
    apparent = (counts.survey.successes + 0.5) / (counts.survey.trials + 1)
    skill = sensitivity + specificity - 1
    corrected = (apparent + specificity - 1) / skill
    variance = apparent * (1 - apparent) / counts.survey.trials / skill**2
    mode = (corrected + jnp.sqrt(corrected**2 + 4 * variance)) / 2  # positive, whatever the assay
    return jnp.log(mode), variance / (mode**2 + variance)


def _rough_death_rate(counts: Counts) -> tuple[Any, Any]:
    """The same for the log of reported deaths a head."""
    return jnp.log((counts.deaths + 0.5) / counts.people), 1 / (counts.deaths + 0.5)


def _observe_counts(counts: Counts, seen: Any, reported: Any, rough: Any, assay: Any) -> None:
    """Prevalence ~ Uniform(0, 1), sampled around where the survey and the deaths put it."""
    death_rate, death_variance = _rough_death_rate(counts)
    variance = 1 / (1 / rough[1] + 1 / death_variance)
    mean = variance * (rough[0] / rough[1] + (death_rate - reported) / death_variance)
    # prevalence^power is Beta(1 / power, 1), and its logit is linear in log prevalence until
    # that is within a few standard deviations of 0.
    power = jnp.where(seen, 1 + 0.5 / jnp.sqrt(variance), 1.0)
    loc, scale = jnp.where(seen, power * mean, 0.0), jnp.where(seen, power * variance**0.5, 1.0)
    z = numpyro.sample("prevalence_standard", LogitBeta(loc, scale, 1 / power))
    log_prevalence = jax.nn.log_sigmoid(loc + scale * z) / power
    prevalence = numpyro.deterministic("prevalence", jnp.exp(log_prevalence))

    # Binomial and Poisson, less their constants. A weighted survey's counts are fractional.
    positives, tested = counts.survey
    share = positivity(prevalence, *assay)
    binomial = positives * jnp.log(share) + (tested - positives) * jnp.log1p(-share)
    log_deaths = jnp.log(counts.people) + log_prevalence + jnp.where(seen, reported, 0.0)
    poisson = counts.deaths * log_deaths - jnp.exp(log_deaths)
    numpyro.factor("counts", jnp.where(seen, binomial + poisson, 0.0))
