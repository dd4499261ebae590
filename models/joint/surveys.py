"""From infections to a serosurvey's result. For NumPy or JAX.

A survey's *profile* is the share of its eligible people who have seroconverted, by time since
infection. It depends on the epidemic alone. What an assay finds is then a sum over the profile,
so that regions can share an assay's unknown curve after they have been fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri
from scipy.stats import qmc

from mahamari.models.joint.ages import Ages
from mahamari.models.serology.waning import Curve, detectable, seroconverted

SINCE_INFECTION = np.array([0.0, 45, 100, 170, 260, 380, 560, 1100])  # days: a profile's grid
UNKNOWNS = 5  # standard normals: four for the assay's curve, one for the vaccine's effect
VACCINE_SD = 0.5  # of the logit of the share of people whom vaccines turn positive
POINTS = 32  # at which those unknowns are integrated out, for a survey of one region
TAILS = 4  # of Student's t for a result's logit: now and then a survey is far out
BAND_STARTS, OLDEST = np.arange(0, 90, 10), 90


@dataclass(frozen=True)
class Survey:
    """One result, as the share that tested positive."""

    name: str
    region: str
    where: str  # for messages
    start: pd.Timestamp
    end: pd.Timestamp
    positive: float
    size: float  # of the simple random sample that would be as precise
    allowance: float  # the sd of the logit, for not being representative
    curve: Curve
    ages: tuple[float, float] = (0, OLDEST)  # from the first, and below the second
    specificity: float = 1.0
    vaccine_positive: float = 0.0  # the share that vaccines would turn positive
    adjusted_for_sensitivity: float = 1.0  # the authors divided `positive` by this

    @property
    def logit(self) -> float:
        """Half a person is added to each side, so that a result of zero can be used."""
        return float(logit((self.positive * self.size + 0.5) / (self.size + 1)))

    def scale(self, logits: Any) -> Any:
        """Of the logit's error, where the truth is about `logits`. The allowance is an sd."""
        share = expit(logits)
        sampling = 1 / ((self.size + 1) * share * (1 - share))
        return np.sqrt(sampling + self.allowance**2 * (TAILS - 2) / TAILS)

    def replicate(self, positive: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Results of surveys like this one, where these shares of the eligible are positive."""
        logits = logit_of(positive)
        return expit(logits + self.scale(logits) * rng.standard_t(TAILS, positive.shape))


class Assays(NamedTuple):
    """Surveys' tests, stacked."""

    curve: Curve
    specificity: np.ndarray
    vaccine_positive: np.ndarray

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> "Assays":
        return cls(
            Curve(
                np.reshape([s.curve.mean for s in surveys], (-1, 4)),
                np.reshape([s.curve.root for s in surveys], (-1, 4, 4)),
            ),
            np.array([s.specificity for s in surveys], float),
            np.array([s.vaccine_positive for s in surveys], float),
        )

    def response(self, unknowns: Any) -> tuple[Any, Any]:
        """For (..., survey, UNKNOWNS): the share positive is `base + (gain * profile).sum(-1)`."""
        xp = unknowns.__array_namespace__()
        found = detectable(self.curve.at(unknowns[..., :4])[..., None, :], SINCE_INFECTION)
        odds = self.vaccine_positive / (1 - self.vaccine_positive)
        negative = self.specificity / (1 + odds * xp.exp(VACCINE_SD * unknowns[..., 4]))
        return 1 - negative, negative[..., None] * found

    def at_fixed_points(self) -> tuple[np.ndarray, np.ndarray]:
        """`response` at evenly spread values of the unknowns: (point, survey, ...)."""
        points = qmc.Sobol(UNKNOWNS, scramble=False).random(POINTS) + 0.5 / POINTS
        return self.response(np.repeat(ndtri(points)[:, None], len(self.specificity), axis=1))


def logit_of(positive: Any) -> Any:
    """Finite even where nobody has been infected."""
    xp = positive.__array_namespace__()
    return xp.log((positive + 1e-7) / (1 + 1e-7 - positive))


def log_fit(positive: Any, logits: Any, scales: Any) -> Any:
    """The log density of results, up to a constant. An infinite scale gives zero."""
    xp = positive.__array_namespace__()
    return -(TAILS + 1) / 2 * xp.log1p(((logit_of(positive) - logits) / scales) ** 2 / TAILS)


def eligible(survey: Survey, people: np.ndarray) -> np.ndarray:
    """The people of each age band whom the survey could have sampled."""
    first, last = (np.clip((age - BAND_STARTS) / 10, 0, 1) for age in survey.ages)
    return people * (last - first)


class Windows(NamedTuple):
    """When surveys looked, and at whom."""

    timing: Any  # (survey, since infection, node): what a node's infections add to a profile
    ages: Any  # (survey, age): shares of the eligible

    @classmethod
    def of(
        cls, surveys: Sequence[Survey], dates: pd.DatetimeIndex, daily: np.ndarray,
        people: np.ndarray, room: int,
    ) -> "Windows":  # fmt: skip
        """`daily` is (day, node). Spare rows, up to `room`, see nothing."""
        timing = np.zeros((room, len(SINCE_INFECTION), daily.shape[1]))
        ages = np.tile(people, (room, 1))
        for row, survey in enumerate(surveys):
            sampled = (pd.date_range(survey.start, survey.end) - dates[0]).days.to_numpy(float)
            since = sampled[:, None] - np.arange(len(dates))
            for point, unit in enumerate(np.eye(len(SINCE_INFECTION))):
                weight = seroconverted(since) * np.interp(since, SINCE_INFECTION, unit)
                timing[row, point] = weight.mean(0) @ daily
            ages[row] = eligible(survey, people)
        return cls(timing, ages / ages.sum(1, keepdims=True))

    def profiles(self, infections: Any, first_infections: Any, ages: Ages) -> Any:
        """(survey, since infection). A person's last infection is timed as all infections are."""
        by_time = (self.timing * infections).sum(-1)
        ever = (self.timing.sum(1) * first_infections).sum(-1)
        among_eligible = (self.ages * ages.infected(ever)).sum(-1)
        return by_time * (among_eligible / (by_time.sum(-1) + 1e-12))[:, None]
