"""The keys of an INDSCI-SIM spec. The defaults are the recommended options."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from mahamari.data.region import AGE_BANDS
from mahamari.models import base
from mahamari.models.priors import Prior, loguniform, uniform

Share = Annotated[float, Field(ge=0, le=1)]
ByAge = Annotated[tuple[Share, ...], Field(min_length=len(AGE_BANDS), max_length=len(AGE_BANDS))]
Rate = Annotated[float, Field(gt=0, le=2)]
Setting = Literal["home", "work", "school", "other"]
Matrix = list[list[Annotated[float, Field(ge=0)]]]


class Disease(base.Table):
    """Branching by age (Table 1), and rates per day and contact intensities (Table 2)."""

    alpha: ByAge = (0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.1)  # asymptomatic
    mu: ByAge = (0.999, 0.997, 0.988, 0.968, 0.951, 0.898, 0.834, 0.757, 0.727)  # mild
    delta: ByAge = (0.0185, 0.0187, 0.0143, 0.0166, 0.034, 0.05, 0.097, 0.21, 0.22)  # dead
    gamma: Rate = 0.5
    lambda_a: Rate = 0.1428
    lambda_m: Rate = 0.1428
    lambda_p: Rate = 0.5
    lambda_s: Rate = 0.1736
    rho: Rate = 0.068
    epsilon_a: float = Field(0.67, ge=0)
    epsilon_p: PositiveFloat = 1.0
    epsilon_m: float = Field(1.0, ge=0)
    epsilon_s: float = Field(1.0, ge=0)

    @property
    def infection_fatality(self) -> list[float]:
        by_age = zip(self.alpha, self.mu, self.delta, strict=True)
        return [(1 - alpha) * (1 - mu) * delta for alpha, mu, delta in by_age]


class Priors(base.Table):
    """Table 3, but for `e_initial`: the paper's floor of 100 is too many for a small place."""

    e_initial: Prior = loguniform(1, 50_000)
    beta: Prior = uniform(0.005, 0.25)
    tau: Prior = uniform(60, 730)
    delta_ifr: Prior = uniform(2, 200)
    d_ifr: Prior = uniform(60, 730)
    b: Prior = uniform(1, 200)
    delta_b: Prior = uniform(30, 730)
    sigma: Prior = uniform(0.01, 3)


class Mixing(base.Options):
    """Who meets whom, and what an infection does. The joint model shares these."""

    lockdowns: list[tuple[date, date]] | None = None  # the country's own unless given
    contacts: str | Matrix | dict[Setting, Matrix] | None = None
    open_contacts: dict[Setting, Share] = {"home": 1.0, "work": 0.5}
    age_shares: ByAge | None = None
    disease: Disease = Disease()

    @field_validator("age_shares")
    @classmethod
    def _sum_to_one(cls, shares: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if shares and (abs(sum(shares) - 1) > 0.005 or min(shares) == 0):
            raise ValueError(f"the shares must be positive and sum to 1, not {sum(shares):g}")
        return shares

    @field_validator("contacts")
    @classmethod
    def _nine_by_nine(cls, contacts: object) -> object:
        matrices = contacts.values() if isinstance(contacts, dict) else [contacts]
        for matrix in (m for m in matrices if isinstance(m, list)):
            if {len(matrix), *map(len, matrix)} != {len(AGE_BANDS)}:
                raise ValueError(
                    f"a contact matrix needs 9 rows of 9, for the ages {', '.join(AGE_BANDS)}; "
                    f"this has {len(matrix)} rows of {min(map(len, matrix), default=0)}"
                )
        return contacts

    @field_validator("lockdowns", "local_lockdowns", check_fields=False)
    @classmethod
    def _end_after_start(cls, spans: list[tuple[date, date]] | None) -> object:
        for first, last in spans or []:
            if last < first:
                raise ValueError(f"the lockdown from {first} ends before it starts, on {last}")
        return spans


class Options(Mixing):
    likelihood: Literal["negative_binomial", "lognormal"] = "negative_binomial"
    solver: Literal["fast", "accurate"] = "fast"
    steps_per_day: int = Field(1, ge=1, le=16)
    origin: date | None = None  # day 0
    bias_turn: float = 92  # days from the origin
    ifr: float = Field(0.003, gt=0, lt=1)  # averaged over ages, at first
    falling_ifr: bool = True
    ifr_floor: float = Field(1 / 6, gt=0, le=1)  # what a falling IFR tends to, as a share
    death_multiplier: float = Field(1.0, ge=1)
    windows: int | None = Field(None, ge=1, le=12)  # chosen by the evidence unless given
    max_windows: int | None = Field(None, ge=1, le=12)  # by default, one for each 60 days
    nodes: list[tuple[float, float]] | None = None  # each node's prior, in days from the origin
    local_lockdowns: list[tuple[date, date]] = []
    lockdown_contacts: dict[Setting, Share] = {"home": 1.0}
    priors: Priors = Priors()

    @field_validator("nodes")
    @classmethod
    def _nodes_in_order(cls, nodes: list[tuple[float, float]] | None) -> object:
        days = [0.0, *(day for limits in nodes or [] for day in limits)]
        if any(a > b for a, b in pairwise(days)) or any(a == b for a, b in nodes or []):
            raise ValueError("give [first, last] days for each node, in order and not overlapping")
        return nodes

    @model_validator(mode="after")
    def _nodes_match_windows(self) -> Self:
        if self.nodes is not None and self.windows not in (None, len(self.nodes) + 1):
            raise ValueError(
                f'"windows" is {self.windows}, but "nodes" makes {len(self.nodes) + 1} windows. '
                "Give one node fewer than there are windows"
            )
        return self
