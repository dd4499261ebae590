"""The second stage: pooling regions that were fitted alone. NumPy only.

    levels of a region ~ Normal(country + its zone, between regions + LOCAL)

A region's likelihood is known only through its draws under a wide prior, so a Gibbs sampler picks
one draw for each region, with that prior divided out (as in Lunn et al. 2013). Surveys that span
regions join here, since they share an assay or bear on a sum. All chains move together, along the
arrays' first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mahamari.models.joint.options import LEVELS, LOCAL, ZONE_SPREAD, Normal, Pooling, Priors
from mahamari.models.joint.surveys import UNKNOWNS, Assays, log_fit

SIZE = len(LEVELS)
FREEDOM = 4  # of the half-t priors on spreads (Huang and Wand 2013)
PROPOSALS = 8  # draws that a region is offered in each sweep
BLOCKS = 3  # of regions, whose moves the surveys of the whole country judge together
CHAINS, WARMUP, STORED = 8, 200, 250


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
    regions = _Regions(members, shared, rng)
    tiers = _Tiers([member.zone for member in members], priors, pooling, rng)
    thin = -(-sweeps // STORED)
    visits, kept = np.zeros(len(regions.levels), int), []
    for sweep in range(-max(WARMUP, sweeps // 5), STORED * thin):
        regions.move(tiers.centres, tiers.covariance)
        regions.move_assays()
        tiers.move(regions.levels[regions.picks])
        if sweep >= 0:
            np.add.at(visits, regions.picks, 1)
            if sweep % thin == 0:
                kept.append((regions.picks - regions.firsts, *tiers.state, *regions.state))
    draws = (np.stack(column, axis=1) for column in zip(*kept, strict=True))
    return Pooled(np.split(visits, regions.firsts[1:]), tiers.zone_names, *draws)


class _Regions:
    """Each region's draw, and the shared rounds' assays."""

    def __init__(self, members: Sequence[Member], shared: Shared, rng: np.random.Generator) -> None:
        self.shared, self.rng = shared, rng
        self.counts = np.array([len(member.levels) for member in members])
        self.firsts = np.cumsum(self.counts) - self.counts
        self.levels = np.concatenate([member.levels for member in members])
        self.profiles = np.concatenate([member.profiles for member in members])
        self.old_prior = np.concatenate(
            [_log_normal(m.levels - m.prior.mean, m.prior.covariance) for m in members]
        )
        self.by_region = np.flatnonzero(np.isfinite(shared.scales[:, :-1]).any(1))
        self.regional_profiles = self.profiles[:, self.by_region].copy()
        self.picks = self._offers(1)[..., 0]
        self.unknowns = rng.normal(size=(CHAINS, len(shared.logits), UNKNOWNS))

    @property
    def state(self) -> tuple[np.ndarray, np.ndarray]:
        return self.unknowns, self._positive(self.unknowns, self.profiles[self.picks])

    def move(self, centres: np.ndarray, covariance: np.ndarray) -> None:
        """Choose among a region's draw and a few others; then let the country's surveys object."""
        shared, rounds = self.shared, self.by_region
        base, gain = shared.assays.response(self.unknowns)
        offers = np.concatenate([self.picks[..., None], self._offers(PROPOSALS)], axis=-1)
        gaps = self.levels.take(offers, 0) - centres[:, :, None]
        weights = _log_normal(gaps.reshape(CHAINS, -1, SIZE), covariance).reshape(offers.shape)
        weights -= self.old_prior[offers]
        found = np.einsum(
            "crojt,cjt->croj", self.regional_profiles.take(offers, 0), gain[:, rounds]
        )
        logits, scales = (table[rounds, :-1].T[:, None] for table in (shared.logits, shared.scales))
        weights += log_fit(base[:, None, None, rounds] + found, logits, scales).sum(-1)
        best = (weights + self.rng.gumbel(size=offers.shape)).argmax(-1)
        chosen = np.take_along_axis(offers, best[..., None], -1)[..., 0]

        old, new = (
            np.einsum("crjt,cjt,jr->crj", self.profiles.take(picks, 0), gain, shared.eligible)
            for picks in (self.picks, chosen)
        )
        whole, national = base + old.sum(1), (shared.logits[:, -1], shared.scales[:, -1])
        blocks = self.rng.integers(BLOCKS, size=len(self.counts))
        for block in (blocks == number for number in range(BLOCKS)):
            moved = whole + block @ (new - old)
            accept = self._accept((log_fit(moved, *national) - log_fit(whole, *national)).sum(-1))
            whole = np.where(accept[:, None], moved, whole)
            self.picks = np.where(accept[:, None] & block, chosen, self.picks)

    def move_assays(self) -> None:
        """A Metropolis step of random length that leaves the standard normal as it is."""
        angle = np.exp(self.rng.uniform(-2, np.log(np.pi / 2), (*self.unknowns.shape[:2], 1)))
        fresh = self.rng.normal(size=self.unknowns.shape)
        tried = np.stack([self.unknowns, np.cos(angle) * self.unknowns + np.sin(angle) * fresh])
        positive = self._positive(tried, self.profiles.take(self.picks, 0))
        before, after = log_fit(positive, self.shared.logits, self.shared.scales).sum(-1)
        self.unknowns = np.where(self._accept(after - before)[..., None], tried[1], tried[0])

    def _positive(self, unknowns: np.ndarray, profiles: np.ndarray) -> np.ndarray:
        base, gain = self.shared.assays.response(unknowns)
        each = base[..., None] + (profiles.swapaxes(1, 2) @ gain[..., None])[..., 0]
        return np.concatenate([each, (each * self.shared.eligible).sum(-1, keepdims=True)], -1)

    def _offers(self, count: int) -> np.ndarray:
        uniform = self.rng.random((CHAINS, len(self.counts), count))
        return self.firsts[:, None] + (uniform * self.counts[:, None]).astype(int)

    def _accept(self, log_ratio: np.ndarray) -> np.ndarray:
        return log_ratio > -self.rng.exponential(size=log_ratio.shape)


class _Tiers:
    """The country, its zones and the spreads, each drawn exactly given the rest."""

    def __init__(
        self, zones: Sequence[str], priors: Priors, pooling: Pooling, rng: np.random.Generator
    ) -> None:
        self.rng, self.pooling, self.centre = rng, pooling, priors.centre
        self.zone_names = sorted(set(zones))
        self.member = np.equal.outer(self.zone_names, zones) * 1.0  # (zone, region)
        self.variance, self.spread = priors.of_levels("sd") ** 2, priors.of_levels("spread")
        self.has_zones = pooling == "partial" and len(self.zone_names) > 1
        own = np.diag(priors.alone.covariance) - LOCAL**2
        if pooling == "complete":  # but for the size of the epidemic, which stays a region's own
            is_shared = LOCAL > 0
            own, self.variance = own * ~is_shared, np.where(is_shared, self.variance, 1e-12)
        self.country = np.tile(self.centre, (CHAINS, 1))
        self.zones = np.zeros((CHAINS, len(self.zone_names), SIZE))
        self.between = np.tile(np.diag(own), (CHAINS, 1, 1))
        self.zone_sds = np.tile(ZONE_SPREAD * self.spread * self.has_zones, (CHAINS, 1))

    @property
    def state(self) -> tuple[np.ndarray, ...]:
        return self.country, self.zones, self.between, self.zone_sds

    @property
    def centres(self) -> np.ndarray:
        return self.country[:, None] + self.member.T @ self.zones

    @property
    def covariance(self) -> np.ndarray:
        return self.between + np.diag(LOCAL**2)

    def move(self, levels: np.ndarray) -> None:
        if self.pooling == "none":
            return
        self._move_centres(levels)
        if self.pooling == "partial":
            # The part of each region's departure that is not local, given the two's sum.
            root = np.linalg.cholesky(self.between)
            guess = self.rng.normal(size=levels.shape) @ root.mT
            miss = levels - self.centres - guess - LOCAL * self.rng.normal(size=levels.shape)
            departures = guess + miss @ np.linalg.solve(self.covariance, self.between)
            self.between = self._spread_of(departures, self.between, self.spread)
        if self.has_zones:
            variances = self._spread_of(
                self.zones.mT[..., None],
                self.zone_sds[..., None, None] ** 2,
                ZONE_SPREAD * self.spread[:, None],
            )
            self.zone_sds = np.sqrt(variances[..., 0, 0])

    def _move_centres(self, levels: np.ndarray) -> None:
        """Country and zones together: a draw from their prior, corrected by what it misses."""
        sizes = self.member.sum(1)
        error = self.covariance[:, None] / sizes[:, None, None]  # of a zone's mean
        country = self.centre + np.sqrt(self.variance) * self.rng.normal(size=self.country.shape)
        zones = self.zone_sds[:, None] * self.rng.normal(size=self.zones.shape)
        noise = np.linalg.cholesky(error) @ self.rng.normal(size=(*zones.shape, 1))
        means = self.member @ levels / sizes[:, None]
        miss = (means - country[:, None] - zones)[..., None] - noise
        precision = np.linalg.inv(error + self.zone_sds[:, None, None] ** 2 * np.eye(SIZE))
        total = precision.sum(1) + np.diag(1 / self.variance)
        shift = np.linalg.solve(total, (precision @ miss).sum(1))
        self.country = country + shift[..., 0]
        pull = (precision @ (miss - shift[:, None]))[..., 0]
        self.zones = zones + self.zone_sds[:, None] ** 2 * pull

    def _spread_of(self, rows: np.ndarray, current: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The covariance of (..., row, size) normals about zero, whose sds have half-t priors."""
        count, size = rows.shape[-2:]
        rates = FREEDOM * np.linalg.inv(current).diagonal(0, -2, -1) + scale**-2.0
        mixing = self.rng.gamma((FREEDOM + size) / 2, 1 / rates)
        scatter = rows.mT @ rows + 2 * FREEDOM * mixing[..., None] * np.eye(size)
        normals = self.rng.normal(size=(*rows.shape[:-2], FREEDOM + size - 1 + count, size))
        root = np.linalg.cholesky(scatter)
        return root @ np.linalg.solve(normals.mT @ normals, root.mT)  # inverse Wishart


def _log_normal(gaps: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of (..., row, level) gaps from the mean, up to a constant."""
    return np.einsum("...i,...i", gaps @ np.linalg.inv(covariance), gaps) / -2
