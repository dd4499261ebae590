"""The second stage: pooling regions that were fitted alone.

    levels of a region ~ Normal(country + its zone, between regions + LOCAL)

A region's likelihood is known only through its draws under a wide prior, so a Gibbs sampler picks
one draw for each region, with that prior divided out (as in Lunn et al. 2013). Surveys that span
regions join here, since they share an assay or bear on a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.stats import multivariate_normal

from mahamari.models.joint import gibbs
from mahamari.models.joint.gibbs import SIZE, Given, State
from mahamari.models.joint.options import LOCAL, ZONE_SPREAD, Normal, Pooling, Priors
from mahamari.models.joint.surveys import UNKNOWNS, Assays

CHAINS, STORED = 8, 250


class Member(NamedTuple):
    """One region's first stage."""

    levels: np.ndarray  # (draw, level)
    profiles: np.ndarray  # (draw, round, since infection)
    prior: Normal  # under which it was fitted
    zone: str


class Shared(NamedTuple):
    """The results of rounds that span regions. A round has one assay, of unknown curve."""

    assays: Assays  # by round
    # (round, region + 1). The last column is the whole country, and an infinite scale is no result.
    logits: np.ndarray
    scales: np.ndarray
    eligible: np.ndarray  # (round, region): shares of the country's eligible people

    def without(self, rounds: Any = slice(None), columns: Any = slice(None)) -> "Shared":
        scales = self.scales.copy()
        scales[rounds, columns] = np.inf
        return self._replace(scales=scales)

    def positive(self, unknowns: Any, profiles: Any) -> Any:
        """(..., round, region + 1) shares, from (..., region, round, since infection) profiles."""
        base, gain = self.assays.response(unknowns)
        each = base[..., None] + (profiles.swapaxes(-3, -2) * gain[..., None, :]).sum(-1)
        whole = (each * self.eligible).sum(-1, keepdims=True)
        return unknowns.__array_namespace__().concatenate([each, whole], axis=-1)


@dataclass(frozen=True)
class Pooled:
    """The second stage's result."""

    visits: list[np.ndarray]  # how often each draw of each region was picked, in all sweeps
    zone_names: list[str]
    # The draws, each (chain, draw, ...).
    picks: np.ndarray  # each region's draw
    country: np.ndarray
    zones: np.ndarray  # departures from the country, in the order of `zone_names`
    between: np.ndarray  # the covariance of regions within a zone
    zone_sds: np.ndarray
    unknowns: np.ndarray  # of each round's assay
    positive: np.ndarray  # (..., round, region + 1)

    def distinct_draws(self, region: int) -> float:
        """Kish's effective number of the region's first-stage draws that carry the weight."""
        visits = self.visits[region].astype(float)
        return float(visits.sum() ** 2 / (visits**2).sum())

    def prior_in(self, zone: str) -> Normal:
        """What the hierarchy says of a region in this zone, before its own data."""
        centres = (self.country + self.zones[:, :, self.zone_names.index(zone)]).reshape(-1, SIZE)
        within = np.median(self.between.diagonal(0, 2, 3), axis=(0, 1)) + LOCAL**2
        return Normal(centres.mean(0), np.diag(within + centres.var(0)))


def pool(
    members: Sequence[Member],
    shared: Shared,
    priors: Priors,
    pooling: Pooling,
    sweeps: int,
    rng: np.random.Generator,
) -> Pooled:
    """`sweeps` is for each chain, after warm-up. It is rounded up to a multiple of `STORED`."""
    draws, names = np.array([len(m.levels) for m in members]), sorted({m.zone for m in members})
    given, state = _start(members, names, shared, priors, pooling, rng)
    on_device, thin = jax.device_put(given), -(-sweeps // STORED)
    visits, kept = np.zeros(draws.sum(), int), []
    for sweep in range(STORED * (-thin // 5), STORED * thin, STORED):  # a fifth more, to warm up
        noise = gibbs.noise(given, draws, (CHAINS, STORED), rng)
        state, path = jax.device_get(gibbs.advance(on_device, state, noise, pooling))
        if sweep >= 0:
            visits += np.bincount(path.picks.ravel(), minlength=len(visits))
            kept.append([part[:, -sweep % thin :: thin].copy() for part in path])
    path = State(*(np.concatenate(parts, axis=1) for parts in zip(*kept, strict=True)))
    ends = np.cumsum(draws)
    return Pooled(
        **path._replace(picks=path.picks - (ends - draws))._asdict(),
        positive=shared.positive(path.unknowns, given.profiles[path.picks]),
        visits=np.split(visits, ends[:-1]),
        zone_names=names,
    )


def _start(
    members: Sequence[Member],
    zones: list[str],
    shared: Shared,
    priors: Priors,
    pooling: Pooling,
    rng: np.random.Generator,
) -> tuple[Given, State]:
    variance, spread = priors.of_levels("sd") ** 2, priors.of_levels("spread")
    own = np.diag(priors.alone.covariance) - LOCAL**2
    if pooling == "complete":  # but for the size of the epidemic, which stays a region's own
        own, variance = own * (LOCAL == 0), np.where(LOCAL > 0, variance, 1e-12)
    given = Given(
        levels=np.concatenate([m.levels for m in members]),
        profiles=np.concatenate([m.profiles for m in members]),
        old_prior=np.concatenate([multivariate_normal.logpdf(m.levels, *m.prior) for m in members]),
        shared=shared,
        regional=np.flatnonzero(np.isfinite(shared.scales[:, :-1]).any(1)),
        member=np.equal.outer(zones, [m.zone for m in members]) * 1.0,
        centre=priors.centre,
        variance=variance,
        spread=spread,
    )
    ends = np.cumsum([0, *(len(m.levels) for m in members)])
    has_zones = pooling == "partial" and len(zones) > 1
    return given, State(
        picks=rng.integers(ends[:-1], ends[1:], (CHAINS, len(members))),
        country=np.tile(priors.centre, (CHAINS, 1)),
        zones=np.zeros((CHAINS, len(zones), SIZE)),
        between=np.tile(np.diag(own), (CHAINS, 1, 1)),
        zone_sds=np.tile(ZONE_SPREAD * spread * has_zones, (CHAINS, 1)),
        unknowns=rng.normal(size=(CHAINS, len(shared.logits), UNKNOWNS)),
    )
