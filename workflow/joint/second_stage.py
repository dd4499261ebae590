"""Pooling the regions' draws, and checking that enough of them count."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpyro import handlers

from mahamari.inference.convergence import MIN_ESS, Verdict
from mahamari.inference.mixing import Mixing, mixing
from mahamari.inference.problem import Draws
from mahamari.inference.target import generator
from mahamari.joint.country import Country, JointCase
from mahamari.joint.first_stage import Alone, fit_alone
from mahamari.joint.spec import JointSpec
from mahamari.models.base import HEADLINE
from mahamari.models.joint import hierarchy, refit
from mahamari.models.joint.hierarchy import Pooled, Shared
from mahamari.models.joint.model import record_counts
from mahamari.models.joint.options import LEVELS, natural
from mahamari.models.toll import Toll
from mahamari.store import RunFolder

MOST_ROUNDS, MOST_REFITS = 7, 3
LONGEST = 32  # times the sweeps asked for
COUNTS = ("total_infections", "total_deaths", "total_reported_cases", "total_reported_deaths")
log = logging.getLogger("mahamari")

Stages = Sequence[Mapping[str, Alone]]  # under the wide prior, and then with any refits


@dataclass(frozen=True)
class Together:
    """The regions that have draws, pooled."""

    country: Country
    regions: list[Alone]
    pooled: Pooled

    @classmethod
    def of(
        cls,
        country: Country,
        first: Mapping[str, Alone],
        sweeps: int,
        seed: int,
        shared: Shared | None = None,
    ) -> "Together":
        regions = [first[case.name] for case in country.cases if first[case.name].draws]
        options, rng = country.options, generator(seed, "second stage")
        shared = shared or country.shared([region.case.name for region in regions])
        members = [region.member for region in regions]
        return cls(
            country,
            regions,
            hierarchy.pool(members, shared, options.priors, options.pooling, sweeps, rng),
        )

    @classmethod
    def best_of(
        cls, country: Country, stages: Stages, sweeps: int, seed: int, shared: Shared | None = None
    ) -> "Together":
        """Any first stage will do, since its prior is divided out. Take the one worth most."""
        tried = [cls.of(country, stage, sweeps, seed, shared) for stage in stages]
        return max(tried, key=lambda together: np.log(together.effective_draws).sum())

    @property
    def first_stage(self) -> dict[str, Alone]:
        return dict(zip(self.names, self.regions, strict=True))

    @property
    def names(self) -> list[str]:
        return [region.case.name for region in self.regions]

    def site(self, index: int, name: str) -> np.ndarray:
        """One region's pooled draws of a site, (chain, draw, ...)."""
        return self.regions[index].draws[name][self.pooled.picks[..., index]]

    @cached_property
    def effective_draws(self) -> np.ndarray:
        """For each region: how many independent first-stage draws its pooled ones are worth."""
        distinct = map(self.pooled.distinct_draws, range(len(self.regions)))
        return np.array([d * r.efficiency for d, r in zip(distinct, self.regions, strict=True)])

    def total(self, waves: list[str] | None = None) -> Draws:
        """The regions' sum, draw by draw: over all days, or in each of these waves."""
        suffix = "" if waves is None else "_by_wave"

        def summed(name: str, by_people: bool = False) -> np.ndarray:
            total = np.zeros(self.pooled.picks.shape[:2] + (() if waves is None else (len(waves),)))
            for index, region in enumerate(self.regions):
                own = region.case.setups[0].axes["by_wave"].labels
                if waves is None or own:
                    at = ... if waves is None else (..., [waves.index(wave) for wave in own])
                    weight = region.case.region.population if by_people else 1
                    total[at] += weight * np.nan_to_num(self.site(index, name + suffix))
            return total

        population = sum(region.case.region.population for region in self.regions)
        toll, people = Toll(*map(summed, COUNTS)), summed("attack_rate", by_people=True)
        sites = handlers.trace(record_counts).get_trace(toll, people, population, suffix)
        return {name: np.asarray(site["value"]) for name, site in sites.items()}

    def tiers(self) -> Draws:
        """The country's levels, and the spreads about them on the logit or log scale."""
        pooled, pooling = self.pooled, self.country.options.pooling
        if pooling == "none":
            return {}
        tiers = {"": natural(pooled.country)}
        if pooling == "partial":
            tiers["_sd_regions"] = np.sqrt(pooled.between.diagonal(0, 2, 3))
        if pooled.zone_sds.any():
            tiers["_sd_zones"] = pooled.zone_sds
        return {
            level + suffix: values[..., index]
            for suffix, values in tiers.items()
            for index, level in enumerate(LEVELS)
            if index or pooling == "partial"
        }

    @cached_property
    def chains(self) -> list[dict[str, Mixing]]:
        """How the second stage's chains mixed: in each region, and last for the total."""
        each = [
            {name: mixing(self.site(index, name)) for name in (*HEADLINE, *LEVELS)}
            for index in range(len(self.regions))
        ]
        total = {name: self.total()[name] for name in HEADLINE} | self.tiers()
        return [*each, {name: mixing(draws) for name, draws in total.items()}]

    def faults(self, index: int) -> list[str]:
        """Of a region, or with -1 of the total, which is no better than its worst region."""
        effective = self.worth(index)
        scarce = f"{effective:.0f} effective first-stage draws count, of the {MIN_ESS} needed"
        return _faults(self.chains[index]) + [scarce] * (effective < MIN_ESS)

    def worth(self, index: int) -> float:
        return float(self.effective_draws.min() if index < 0 else self.effective_draws[index])


def _faults(sites: Mapping[str, Mixing]) -> list[str]:
    return Verdict(sites, (), 0.0, MIN_ESS).faults


def pool_until_converged(
    folder: RunFolder, spec: JointSpec, country: Country, first: Mapping[str, Alone]
) -> Together:
    """Longer chains mend poor mixing. A region whose weight falls on few draws is fitted again."""
    latest, sweeps, refits = dict(first), spec.sweeps, 0
    for _ in range(MOST_ROUNDS):
        log.info("Pooling, with %d chains of %d sweeps.", hierarchy.CHAINS, sweeps)
        together = Together.of(country, latest, sweeps, spec.seed)
        scarce = np.flatnonzero(together.effective_draws < MIN_ESS).tolist()
        if scarce and refits < MOST_REFITS:
            refits += 1
            cases = [_under_a_nearer_prior(together, index, first) for index in scarce]
            refitted = fit_alone(folder, f"refit-{refits}", spec, cases, refits + 1)
            for name, again in refitted.items():
                for cost in ("gradients", "seconds"):
                    again.result.diagnostics[cost] += latest[name].result.diagnostics[cost]
                latest[name] = again if again.draws else latest[name]
        elif not any(map(_faults, together.chains)) or sweeps >= LONGEST * spec.sweeps:
            break
        sweeps = min(sweeps * (2 if scarce else 4), LONGEST * spec.sweeps)
    return together


def _under_a_nearer_prior(together: Together, index: int, first: Mapping[str, Alone]) -> JointCase:
    region, pooled, options = together.regions[index], together.pooled, together.country.options
    if region is first[region.case.name] and options.pooling != "none":
        return region.case.under(refit.from_the_others(pooled, region.case.zone))
    return region.case.under(
        refit.towards_pooled(region.member, pooled.visits[index], options.priors.alone)
    )
