"""The keys of a SEIR-fansy spec. The defaults are the recommended options."""

from datetime import date
from itertools import pairwise
from typing import Literal

import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

from mahamari.data.errors import InputError
from mahamari.models import base
from mahamari.models.priors import Prior, lognormal, uniform


class Rates(base.Table):
    """The fixed quantities, named as in the paper."""

    alpha_p: NonNegativeFloat = 0.5  # infectiousness of the tested positive, relative to F's
    alpha_u: NonNegativeFloat = 0.5  # and of the untested
    beta_1: float = Field(0.6, ge=0.2)  # the untested recover in beta_1 * D_r days
    beta_2: float = Field(0.7, gt=0, le=3)  # false negatives recover in D_r / beta_2 days
    delta_1: float = Field(0.3, ge=0, le=3)  # the untested die at delta_1 * mu_c
    delta_2: float = Field(0.7, ge=0.3)  # false negatives die at mu_c / delta_2
    f: float = Field(0.15, ge=0, lt=1)  # the false negative rate
    d_e: float = Field(5.2, ge=1)  # days of incubation
    d_outcome: float = Field(17.8, ge=5)  # days from a positive test to recovery or death
    births: float = Field(1 / (69.416 * 365), ge=0, lt=0.01)  # lambda
    natural_deaths: float = Field(1 / (69.416 * 365), ge=0, lt=0.01)  # mu


class Initial(base.Table):
    """The first day's state. Totals that are left out are read from the data."""

    confirmed: NonNegativeFloat | None = None
    recovered: NonNegativeFloat | None = None
    deceased: NonNegativeFloat | None = None
    tested_share: float = Field(0.15, gt=0, lt=1)  # of the infections so far
    exposed_ratio: PositiveFloat = 3.0  # E / (U + P + F)
    # Counts for single compartments, in place of those that the rules above give.
    compartments: dict[Literal["E", "U", "P", "F", "RU", "RR", "DU", "DR"], NonNegativeFloat] = {}


class Priors(base.Table):
    """All but the first belong to the recommended form."""

    flat_beta: Prior = uniform(0, 10)  # stands for the paper's improper flat prior
    beta: Prior = lognormal(0.25, 1.0)  # in the first period
    # Standard deviations, from one period to the next, of log beta, log r and logit fatality.
    beta_step: PositiveFloat = 0.5
    r_step: PositiveFloat = 0.3
    fatality_step: PositiveFloat = 0.5
    tested_share_sd: PositiveFloat = 0.75  # of its log, about `initial.tested_share`
    exposed_ratio_sd: PositiveFloat = 1.0  # of its log, about `initial.exposed_ratio`
    noise: Prior = lognormal(0.3, 1.0)


class Options(base.Options):
    likelihood: Literal["negative_binomial", "multinomial", "binomial", "poisson"] = (
        "negative_binomial"
    )
    solver: Literal["euler", "ode", "accurate"] = "ode"
    steps_per_day: int = Field(1, ge=1, le=16)
    # Unless it is given, the negative binomial is recommended and the others are as published.
    form: Literal["recommended", "published"] | None = None
    periods: list[date] | None = None  # first days; by default, every three weeks
    glide: bool = False  # beta and the fatality move in straight lines between periods, not steps
    fatality: float | None = Field(None, ge=0, lt=1)  # m: the share of positives who die
    min_active: int = Field(10, ge=1)  # a late epidemic starts once it has this many active cases
    rates: Rates = Rates()
    initial: Initial = Initial()
    priors: Priors = Priors()

    @property
    def recommended(self) -> bool:
        return self.form == "recommended" if self.form else self.likelihood == "negative_binomial"

    @property
    def unread_priors(self) -> list[str]:
        """Those that were changed, but belong to another form or likelihood."""
        is_read = dict.fromkeys(Priors.model_fields, self.recommended) | {
            "flat_beta": not self.recommended,
            "noise": self.likelihood == "negative_binomial",
        }
        return [k for k, prior in self.priors if not is_read[k] and prior != getattr(Priors(), k)]

    @field_validator("periods")
    @classmethod
    def _periods_in_order(cls, periods: list[date] | None) -> list[date] | None:
        if periods == []:
            raise ValueError("give the first day of at least one period")
        for earlier, later in pairwise(periods or []):
            if later <= earlier:
                raise ValueError(
                    f"{later} follows {earlier}. List each period's first day once, in order"
                )
        return periods

    def check_dates(self, first: pd.Timestamp, last: pd.Timestamp) -> None:
        for day in self.periods or []:
            if not first <= pd.Timestamp(day) <= last:
                raise InputError(
                    f'Key "periods": {day} is outside the days to fit, {first:%Y-%m-%d} to '
                    f"{last:%Y-%m-%d}. Drop that period, or change start and end."
                )
