"""One region of the joint model, as a NumPyro model: what is observed of its course."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.nn import sigmoid

from mahamari.models.base import Model
from mahamari.models.joint.course import Course, course_of, standard_normal, times
from mahamari.models.joint.curves import b_splines, delayed
from mahamari.models.joint.example import example, from_prior
from mahamari.models.joint.options import IS_LOGIT, LEVELS, Options
from mahamari.models.joint.prepare import WEEK, Data, Registry, Results, Weeks, prepare
from mahamari.models.joint.surveys import log_fit
from mahamari.models.observation import TRACE, NegativeBinomial, reported_by_day
from mahamari.models.streams import Stream
from mahamari.models.toll import Toll, ratio, record_toll

REPORT_NOISE, REGISTRY_NOISE, NOISE_SD = 0.2, 0.08, 0.6  # medians, and the sd of their logs
WEEKLY = "weekly_"  # how the names of the fitted reports begin


def joint(data: Data) -> None:
    levels, _ = region(data)
    standard_normal("level_prior", times(data.level_whitener, levels - data.level_mean))


def region(data: Data) -> tuple[Array, Array]:
    """All but the levels' prior. Returns the levels, and the profiles of the shared surveys."""
    course = course_of(data)
    late = sigmoid(numpyro.sample("death_lag", dist.Normal()))
    stays = jnp.stack([1 - late, late])
    noise = jnp.exp(NOISE_SD * numpyro.sample("noise", dist.Normal().expand([3])))

    _observe_weeks("cases", data.case_weeks, course.cases[None], REPORT_NOISE * noise[0])
    reported = stays[:, None] * course.reported_deaths
    _observe_weeks("deaths", data.death_weeks, reported, REPORT_NOISE * noise[1])
    infected = (course.infections, course.first_infections, data.ages)
    _observe_surveys(data.surveys, data.surveys.windows.profiles(*infected))
    excess = jnp.exp(data.excess_sd * numpyro.sample("excess", dist.Normal())) * course.deaths
    _observe_registry(data.registry, stays[:, None] * excess, REGISTRY_NOISE * noise[2])

    # The rest is output. It costs nothing while sampling, since the compiler drops it.
    _record(data, course, stays, REPORT_NOISE * noise[:2])
    profiles = numpyro.deterministic("profiles", data.shared.profiles(*infected))
    return numpyro.deterministic("levels", course.levels), profiles


def _expected(response: Any, events: Array) -> Array:
    first, *rest = (times(matrix, each) for matrix, each in zip(response, events, strict=True))
    return sum(rest, first)


def _observe_weeks(name: str, weeks: Weeks, events: Array, noise: Array) -> None:
    mean = numpyro.deterministic(f"expected_{name}", _expected(weeks.response, events) + TRACE)
    reports = NegativeBinomial(mean, noise**-2, (weeks.counts, weeks.log_factorial), weeks.fitted)
    numpyro.sample(WEEKLY + name, reports, obs=weeks.counts)


def _observe_surveys(surveys: Results, profiles: Array) -> None:
    """The assays' curves are integrated out. New results are drawn by `Survey.replicate`."""
    positive = numpyro.deterministic("positive", surveys.base + times(surveys.gain, profiles))
    fits = jnp.log(jnp.exp(log_fit(positive, surveys.logits, surveys.scales)).mean(0))
    numpyro.factor("surveys", surveys.fitted * fits)


def _observe_registry(registry: Registry, events: Array, noise: Array) -> None:
    mean = registry.baseline + _expected(registry.response, events)
    numpyro.deterministic("expected_registry", mean)
    sds = jnp.sqrt(registry.variances + noise**2)
    months = CorrelatedNormal(jnp.log(mean), registry.axes, sds, registry.fitted)
    numpyro.sample("registry", months, obs=registry.log_deaths)


class CorrelatedNormal(dist.Distribution):
    """A multivariate normal by its principal axes, so that added noise needs no factorisation."""

    support = dist.constraints.real_vector
    pytree_data_fields: ClassVar = ("loc", "axes", "sds", "used")

    def __init__(self, loc: Array, axes: Array, sds: Array, used: Array) -> None:
        self.loc, self.axes, self.sds, self.used = loc, axes, sds, used
        super().__init__((), jnp.shape(loc), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        normal = jax.random.normal(key, sample_shape + self.event_shape)
        return self.loc + (self.sds * normal) @ self.axes

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        along = times(self.axes, (value - self.loc)[..., None, :])
        return times(self.used, dist.Normal(0, self.sds, validate_args=False).log_prob(along))


def record_counts(toll: Toll, first_infections: Any, population: Any, suffix: str = "") -> None:
    """As `record_toll`, but the attack rate counts a person once, however often infected."""
    record_toll(toll, population * ratio(toll.infections, first_infections), suffix)
    numpyro.deterministic(f"total_reported_cases{suffix}", toll.reported_cases)
    numpyro.deterministic(f"total_reported_deaths{suffix}", toll.reported_deaths)


def _reported(name: str, stream: Stream, expected: Array, noise: Array) -> Array:
    """Each day's reports. Its site is not fitted: it lets a simulation draw daily counts."""
    by_day = NegativeBinomial(expected + TRACE, noise**-2 / WEEK)
    numpyro.sample(name, by_day.mask(False), obs=stream.counts)
    return reported_by_day(stream, expected).at[0].add(stream.earlier)


def _record(data: Data, course: Course, stays: Array, noise: Array) -> None:
    population = data.people.sum()
    splines = b_splines(jnp.asarray(data.grid.position), len(data.grid.day))
    infections, first_infections, _, cases, deaths, reported_deaths = (
        population * data.days * (splines @ events) for events in course[1:7]
    )
    death_delay = stays @ data.death_delays
    unreported = delayed(deaths - reported_deaths, death_delay)
    reports = [
        _reported("cases", data.cases, delayed(cases, data.case_delay), noise[0]),
        _reported("deaths", data.deaths, delayed(reported_deaths, death_delay), noise[1]),
    ]
    daily = Toll(infections, reports[1] + unreported, *reports)
    for days, suffix in [(data.days, ""), (data.waves, "_by_wave")]:
        if len(days):
            toll = Toll(*(days @ new for new in daily))
            record_counts(toll, days @ first_infections, population, suffix)

    attack_rate = jnp.cumsum(first_infections) / population
    numpyro.deterministic("attack_rate_by_age", data.ages.infected(attack_rate[-1]))
    numpyro.deterministic("late_deaths", stays[1])
    numpyro.deterministic("case_noise", noise[0])
    numpyro.deterministic("death_noise", noise[1])
    for name, level, is_logit in zip(LEVELS, course.levels, IS_LOGIT, strict=True):
        numpyro.deterministic(name, sigmoid(level) if is_logit else jnp.exp(level))

    # Nobody is infectious before the first day, so R(t) means nothing until a generation passes.
    infectious = delayed(infections, data.generation)
    settled = jnp.cumsum(data.generation, axis=0)[np.minimum(np.arange(len(data.days)), 99)] > 0.9
    trajectories = {
        "infections": infections,
        "cumulative_infections": jnp.cumsum(infections),
        "attack_rate": attack_rate,
        "total_deaths": jnp.cumsum(data.days * daily.total_deaths),
        "r_t": jnp.where(settled, ratio(infections, infectious), jnp.nan),
        "ascertainment": ratio(cases, infections),
        "ifr": ratio(deaths, infections),
        "death_reporting": ratio(reported_deaths, deaths),
    }
    for name, values in trajectories.items():
        numpyro.deterministic(f"daily_{name}", values)


MODEL = Model(
    Options,
    prepare,
    joint,
    example_options={"origin": None},
    example=example,
    from_prior=from_prior,
    coordinates=(
        *("free_levels", "levels", "case_curve", "cfr_curve", "death_lag", "noise", "excess"),
        *("ascertainment_drift", "death_reporting_drift", "log_immunity_days"),
    ),
    parameters=(*LEVELS, "immunity_days"),
)
