"""Priors as a spec writes them: `[low, high]` for a uniform one, or a table that names another."""

import math
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

NEEDS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "lognormal": ("median", "sd"),  # sd of the logarithm
    "normal": ("mean", "sd"),  # cut off at zero
}


class Prior(BaseModel):
    """The prior of a positive parameter."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    distribution: Literal["uniform", "loguniform", "lognormal", "normal"] = "uniform"
    low: float | None = None
    high: float | None = None
    median: float | None = None
    mean: float | None = None
    sd: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_limits(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and len(value) == 2:
            return {"low": value[0], "high": value[1]}
        if not isinstance(value, dict | cls):
            raise ValueError(
                'write a prior as [low, high], or as {distribution="lognormal", median=1, sd=0.5}'
            )
        return value

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        given = self.model_dump(exclude_none=True, exclude={"distribution"})
        needs = NEEDS[self.distribution]
        if set(given) != set(needs):
            raise ValueError(f"a {self.distribution} prior takes {' and '.join(needs)}")
        first, second = self.numbers
        if first < 0 or second <= 0 or (first == 0 and self.distribution.startswith("log")):
            raise ValueError(f"{' and '.join(needs)} must be positive")
        if self.limits and first >= second:
            raise ValueError(f"the lower limit, {first:g}, must be below the upper, {second:g}")
        return self

    @property
    def numbers(self) -> tuple[float, float]:
        first, second = (getattr(self, name) for name in NEEDS[self.distribution])
        return first, second

    @property
    def limits(self) -> tuple[float, float] | None:
        return self.numbers if self.distribution.endswith("uniform") else None

    def __call__(self) -> "Distribution":
        import numpyro.distributions as dist  # here, so that checking a spec needs no JAX

        first, second = self.numbers
        match self.distribution:
            case "uniform":
                return dist.Uniform(first, second)
            case "loguniform":
                return dist.LogUniform(first, second)
            case "lognormal":
                return dist.LogNormal(math.log(first), second)
            case "normal":
                return dist.TruncatedNormal(first, second, low=0.0)


def uniform(low: float, high: float) -> Prior:
    return Prior(low=low, high=high)


def loguniform(low: float, high: float) -> Prior:
    return Prior(distribution="loguniform", low=low, high=high)


def lognormal(median: float, sd: float) -> Prior:
    return Prior(distribution="lognormal", median=median, sd=sd)
