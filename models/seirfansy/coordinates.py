"""Coordinates for beta and r in which the recommended posterior is close to normal.

The cases fix how fast the epidemic grew. The beta that gives that growth depends sharply on the
undercount, through how many are still susceptible, so beta and r lie on a thin, curved ridge. We
sample beta relative to the value that the cases call for, given r, and the level of r as the attack
rate that it implies. The priors are moved to match, so this changes only the speed of sampling,
never the posterior.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ParameterFreeTransform
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from mahamari.models.seirfansy.options import Rates
from mahamari.models.streams import Stream

FEWEST_SUSCEPTIBLE = 0.03  # where the estimate of that share levels off


class Outline(NamedTuple):
    """The epidemic that the cases would mean if every infection were tested.

    A row is a period. A column is a source of cases: the initial state, and then each period.
    """

    untested: Any  # infectiousness for each new infection, had the source's cases gone untested
    tested: Any  # and had they been tested
    infected: Any  # the share of the people infected by the middle of the period


def outline(
    cases: Stream,
    in_period: np.ndarray,
    days: int,
    totals: np.ndarray,
    population: float,
    rates: Rates,
) -> Outline:
    daily = cases.per_day()[:days]
    known = np.flatnonzero(np.isfinite(daily))
    daily = np.interp(np.arange(days), known, daily[known]) if len(known) else np.zeros(days)
    onsets = (gaussian_filter1d(daily, 3.0, mode="nearest") + 0.02) / (1 - rates.f)
    exposed = rates.d_e * onsets
    infections = np.maximum(onsets + np.gradient(exposed), 0.2 * onsets)

    # Spare periods have no days, and copy the last that has.
    in_period = in_period[:, :days]
    real = np.minimum(np.arange(len(in_period)), np.flatnonzero(in_period.any(1))[-1])
    first_day = (np.arange(days) == 0) / (1 - rates.f)
    sources = np.vstack([first_day * (totals[0] - totals[1:].sum()), in_period * onsets])

    def infectious(stay: float) -> np.ndarray:
        present = lfilter([1], [1, 1 / stay - 1], sources)
        return (in_period @ present.T)[real] / (in_period @ infections)[real, None]

    ever = np.cumsum(np.vstack([first_day * totals[0], in_period * onsets]), axis=1)
    ever[1:] += in_period * exposed
    weights = (in_period * infections)[real]
    return Outline(
        untested=rates.alpha_u * infectious(rates.beta_1 * rates.d_outcome),
        tested=rates.alpha_p * (1 - rates.f) * infectious(rates.d_outcome)
        + rates.f * infectious(rates.d_outcome / rates.beta_2),
        infected=weights @ ever.T / weights.sum(1, keepdims=True) / population,
    )


def log_attack_rate(outline: Outline, r: Array) -> Array:
    """About the log of the share of the people infected by the end. It may pass 0."""
    return jnp.log((outline.infected[-1] / jnp.append(r[0], r)).sum())


def log_called_for(outline: Outline, r: Array) -> Array:
    """About the log of the beta with which each period would have its cases."""
    undercount = 1 / jnp.append(r[0], r)
    infectiousness = (outline.untested * (undercount - 1) + outline.tested).sum(1) * r
    susceptible = 1 - (outline.infected * undercount).sum(1)
    susceptible = FEWEST_SUSCEPTIBLE * (1 + jax.nn.softplus(susceptible / FEWEST_SUSCEPTIBLE - 1))
    return -jnp.log(susceptible * infectiousness + 1e-9)


class StretchNearZero(ParameterFreeTransform):
    """From the log of a share to nearly its logit, but along a hyperbola, so that it may pass 1."""

    domain = codomain = constraints.real
    _A, _B = 0.515, 0.485  # the inverse's slope falls from their sum to their difference

    def _inverse(self, y: Any) -> Array:
        return self._A * y - self._B * jnp.sqrt(y**2 + 2)

    def __call__(self, x: Any) -> Array:
        gap = self._A**2 - self._B**2
        return (self._A * x + self._B * jnp.sqrt(x**2 + 2 * gap)) / gap

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        return -jnp.log(self._A - self._B * y / jnp.sqrt(y**2 + 2))
