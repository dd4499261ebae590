"""What a dynamic model gives the workflow. Importing this does not import JAX."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, field_validator

from mahamari.data.region import Region

HEADLINE = ("attack_rate", "ifr1", "ifr2", "urf_cases", "urf_deaths")
FEWEST_CASES, FEWEST_DAYS = 100, 28


class Table(BaseModel):
    """A table of options. An unknown key is an error, never ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Options(Table):
    """The options that every dynamic model has."""

    start: date | None = None
    end: date | None = None
    waves: dict[str, date] = {}  # each wave's name and first day, for results by wave

    @field_validator("waves")
    @classmethod
    def _in_order(cls, waves: dict[str, date]) -> dict[str, date]:
        return dict(sorted(waves.items(), key=lambda wave: wave[1]))

    def check_dates(self, first: pd.Timestamp, last: pd.Timestamp) -> None:
        """Raise InputError for options that make no sense on the days that any region has."""

    def last_day(self, region: Region) -> pd.Timestamp:
        """The end asked for, but not after the region's last report."""
        return min(pd.Timestamp(self.end or pd.Timestamp.max), region.counts.index[-1])


class TooLittleData(Exception):
    """A region is skipped. The message says why, and what to try."""


class Axis(NamedTuple):
    """A dimension of a site. The site may be padded beyond the labels."""

    name: str
    labels: Sequence[Any]


@dataclass(frozen=True)
class Setup:
    """One region, ready for the model.

    Sites are reported by their names. `daily_x` is the trajectory `x`. `x_by_y` is the quantity
    `x` in the strata `axes["by_y"]`. Any other vector `x` lies along `axes["x"]`, and its elements
    are the quantities `x_1`, `x_2` and so on.
    """

    data: Any  # the model's argument: a NamedTuple of padded arrays and constants
    dates: pd.DatetimeIndex  # the model's days, without the padding
    axes: Mapping[str, Axis] = field(default_factory=dict)
    guess: Callable[[np.random.Generator], Mapping[str, Any]] | None = None  # a start for a search
    refinements: tuple[Any, ...] = ()  # `data` with finer steps
    accurate: Any = None  # `data` with an accurate solver
    limits: Mapping[str, tuple[Any, Any, str]] = field(default_factory=dict)  # low, high, their key
    assumed: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    label: Mapping[str, Any] = field(default_factory=dict)  # tells it from its rivals


@dataclass(frozen=True)
class Model:
    """A dynamic model, as the registry holds it."""

    options: type[Options]
    # Rival set-ups of one region, simplest first, of which the evidence picks one. The last
    # argument is how many days to leave room for after the data end. It raises InputError or
    # TooLittleData.
    prepare: Callable[[Region, Any, int], Sequence[Setup]]
    density: Callable[[Any], None]  # the NumPyro model
    # For simulations: options that make one possible, and a plausible epidemic's parameters, given
    # its `data`. Parameters that are left out are drawn from the prior.
    example_options: Mapping[str, Any] = field(default_factory=dict)
    example: Callable[[Any, np.random.Generator], Mapping[str, Any]] | None = None
    # Quantities to show beside their priors, because the data may say little about them.
    weakly_identified: tuple[str, ...] = ()
    # Latent sites that only help the sampler, and the deterministic ones that they stand for. Both
    # must converge, but only the second are reported.
    coordinates: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    # Warnings that only this model needs, given its posterior draws by site.
    caveats: Callable[[Mapping[str, np.ndarray]], Sequence[str]] | None = None
    # As `example`, but an exact draw from a prior that has factors, which NumPyro cannot draw.
    from_prior: Callable[[Any, np.random.Generator], Mapping[str, Any]] | None = None


def padded_length(days: int) -> int:
    """A round number of days, so that regions of about the same length share a program."""
    return -(-days // 64) * 64


def require_enough(region: Region, dates: pd.DatetimeIndex) -> None:
    cases = region.counts["cases"].reindex(dates).sum()
    if len(dates) < FEWEST_DAYS or cases < FEWEST_CASES:
        raise TooLittleData(
            f"{cases:,.0f} cases in {len(dates)} days to fit, where a fit needs {FEWEST_CASES} "
            f"cases and {FEWEST_DAYS} days. Try a longer range of dates, or a larger region."
        )
