"""Epidemics to simulate: a plausible one, and one from the prior."""

from typing import Any

import jax
import numpy as np
from numpyro import handlers
from scipy.special import expit, log_expit

from mahamari.models.joint.course import WALL, Course, course_of
from mahamari.models.joint.prepare import Data


def example(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """One wave that grows from the first report, with about the levels that the prior gives."""
    peak, ascertainment, ifr, reporting = data.draw_levels(rng)
    grid, population = data.grid, data.people.sum()
    first = np.argmax(data.cases.fitted)
    lag = data.case_delay @ np.arange(len(data.case_delay))
    start, top = first - lag, first + rng.uniform(0.4, 0.6) * (data.days.sum() - first)
    bump = 1 - ((grid.day - top) / (top - start)) ** 2
    heights = np.linspace(0.3, 8, 200)
    curves = np.log(data.cases.counts[first] / population) + heights[:, None] * bump
    wanted = np.exp(ascertainment) * expit(peak)
    curve = curves[np.argmin(np.abs(np.log(np.exp(curves) @ grid.width / wanted)))]

    drift = data.standard_ifr.root @ rng.normal(size=grid.slow.shape[1] - 1)
    cfr = ifr + log_expit(reporting) - np.log(np.exp(curve) @ grid.width / expit(peak))
    return {
        "case_curve": np.linalg.lstsq(grid.fast, curve)[0],
        "cfr_curve": cfr + drift,
        "free_levels": [peak, reporting],
    }


def from_prior(data: Data, rng: np.random.Generator) -> dict[str, Any]:
    """Draw what the priors are stated on, and shift the model's coordinates to give it."""
    knots, drift_knots = data.grid.slow.shape
    while True:
        peak, ascertainment, ifr, reporting = data.draw_levels(rng)
        found, counted, fatal = rng.normal(size=(3, drift_knots - 1))
        infections = np.linalg.lstsq(data.growth_whitener, rng.normal(size=knots - 1))[0]
        values = {
            "free_levels": np.array([peak, reporting]),
            "log_immunity_days": rng.normal(*data.immunity_prior),
            "case_curve": infections + data.grid.slow @ data.ascertainment.root @ found,
            "cfr_curve": np.zeros(drift_knots),
            "ascertainment_drift": found,
            "death_reporting_drift": counted,
        }
        course = jax.device_get(_course_at(data, values))
        shift = ascertainment - course.levels[1]
        values["case_curve"] += shift
        values["cfr_curve"] += ifr + data.standard_ifr.root @ fatal - course.log_ifr - shift
        undercount = (course.infections @ data.grid.width) / (course.cases @ data.grid.width)
        if rng.random() < expit(WALL * (np.log(undercount) - shift)):
            return values


@jax.jit
def _course_at(data: Data, values: dict[str, Any]) -> Course:
    return handlers.substitute(course_of, values)(data)
