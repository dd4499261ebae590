"""The keys of the joint model's spec. docs/joint.md gives each prior's reason."""

from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.special import expit, logit

from mahamari.models import base
from mahamari.models.indsci.options import Mixing

# What is pooled. The first and fourth are on the logit scale, the others on the log scale.
LEVELS = ("peak_immunity", "ascertainment", "standard_ifr", "death_reporting")
IS_LOGIT = np.array([True, False, False, True])
# The part of a region's level that is its own even under complete pooling, as a standard deviation.
LOCAL = np.array([0.0, 0.15, 0.15, 0.15])
ZONE_SPREAD = 0.5  # the prior scale of the spread between zones, over that within them

NO_FORECAST = "The joint model does not forecast. Fit indsci or seirfansy for that."

StreamName = Literal["cases", "deaths", "surveys", "registry"]
Pooling = Literal["none", "partial", "complete"]


class Level(base.Table):
    median: PositiveFloat  # of the country's level
    sd: PositiveFloat  # of the country's level
    spread: PositiveFloat  # the scale of the half-t prior on the regions' standard deviation


class PeakImmunity(Level):
    median: float = Field(0.4, gt=0, lt=1)
    sd: PositiveFloat = 1.2
    spread: PositiveFloat = 0.6


class Ascertainment(Level):
    median: float = Field(0.06, gt=0, lt=1)
    sd: PositiveFloat = 1.0
    spread: PositiveFloat = 0.6
    drift: PositiveFloat = 0.9  # the standard deviation over time


class StandardIfr(Level):
    median: float = Field(0.003, gt=0, lt=0.2)
    sd: PositiveFloat = 0.7
    spread: PositiveFloat = 0.3
    drift: PositiveFloat = 0.3


class DeathReporting(Level):
    median: float = Field(0.35, gt=0, lt=1)
    sd: PositiveFloat = 1.2
    spread: PositiveFloat = 0.8
    drift: PositiveFloat = 0.6


class ImmunityDays(base.Table):
    """Each region's own, never pooled: a few regions' new variants would set it for all."""

    median: float = Field(1000, ge=60)
    sd: float = Field(0.5, gt=0, le=1)


class Normal(NamedTuple):
    """A distribution of one region's `LEVELS`."""

    mean: np.ndarray
    covariance: np.ndarray


class Priors(base.Table):
    peak_immunity: PeakImmunity = PeakImmunity()
    ascertainment: Ascertainment = Ascertainment()
    standard_ifr: StandardIfr = StandardIfr()
    death_reporting: DeathReporting = DeathReporting()
    immunity_days: ImmunityDays = ImmunityDays()
    growth_sd: PositiveFloat = 0.06  # of the daily growth rate of infections
    excess_sd: PositiveFloat = 0.15  # of log(excess deaths / deaths from the infection)

    def of_levels(self, key: str) -> np.ndarray:
        return np.array([getattr(getattr(self, name), key) for name in LEVELS], float)

    @property
    def centre(self) -> np.ndarray:
        medians = self.of_levels("median")
        return np.where(IS_LOGIT, logit(medians), np.log(medians))

    @property
    def alone(self) -> Normal:
        """A region's prior when it borrows from no other: all the tiers' variances together."""
        between = (1 + ZONE_SPREAD**2) * self.of_levels("spread") ** 2
        return Normal(self.centre, np.diag(self.of_levels("sd") ** 2 + between + LOCAL**2))


def natural(levels: np.ndarray) -> np.ndarray:
    """Levels, (..., 4), as shares."""
    return np.where(IS_LOGIT, expit(levels), np.exp(levels))


class Options(Mixing):
    origin: date | None = None  # the first day on which anyone is infected
    pooling: Pooling = "partial"
    streams: tuple[StreamName, ...] = Field(
        ("cases", "deaths", "surveys", "registry"), min_length=1
    )
    knot_days: float = Field(21, ge=14, le=90)  # between the knots of the infection curve
    case_delay: float = Field(6, gt=0, le=30)  # days from symptoms to a case's report
    survey_allowance: float = Field(0.2, ge=0.05, le=3)  # logit sd, for not being representative
    vaccine_response: float = Field(0.55, gt=0, lt=1)  # the vaccinated who turn positive
    priors: Priors = Priors()
