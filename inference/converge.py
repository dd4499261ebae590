"""Sampling until the rule for `ok` is met, or the budget is spent."""

import logging
from dataclasses import dataclass

import numpy as np

from mahamari.inference import convergence, partition
from mahamari.inference.convergence import MAX_DIVERGENT, MAX_WEIGHT_SE, MIN_WEIGHT, Verdict
from mahamari.inference.mixing import effective_draws, mixing
from mahamari.inference.modes import PILOT_CHAINS, PILOT_WARMUP, Mixture, Part
from mahamari.inference.nuts import CHUNK

MOST_STORED = 1000  # draws a chain; longer chains are thinned, and judged as thinned
MOST_ROUNDS = 30
log = logging.getLogger(__name__)


@dataclass
class Outcome:
    verdicts: dict[int, Verdict]  # of the parts that are kept
    weight_errors: np.ndarray
    faults: list[str]


def converge(mixture: Mixture) -> Outcome:
    job = mixture.target.job
    budget = job.gradients + job.settings.max_gradients
    _promote(mixture)
    for rounds_left in reversed(range(MOST_ROUNDS)):
        outcome = _assess(mixture)
        log.debug(
            "%s, %d: %s %s",
            mixture.target.problem.name,
            job.gradients,
            mixture.weights.round(3),
            outcome.faults,
        )
        if not outcome.faults or job.gradients >= budget or not rounds_left:
            break
        unsure = outcome.weight_errors.max() >= MAX_WEIGHT_SE
        failing = {i: v for i, v in outcome.verdicts.items() if v.faults or unsure}
        if (stuck := _stuck(mixture, failing)) is not None:
            mixture.split(stuck, _slowest_coordinate(mixture.parts[stuck]))
            _warm_up(mixture, np.ones(len(mixture.parts), bool), 2 * CHUNK)
        elif not any([_mend(mixture.parts[index], verdict) for index, verdict in failing.items()]):  # noqa: C419
            break
    return outcome


def _promote(mixture: Mixture) -> None:
    """From pilot chains to the full number, with the borders moved to suit the weights."""
    settings, weights, kept = mixture.target.job.settings, mixture.weights, mixture.kept
    pilots = [(part.log_mass, part.log_mass_se) for part in mixture.parts]
    mixture.divide([part.chains.cloud() for part in mixture.parts], weights, settings.chains)
    for part, (log_mass, error) in zip(mixture.parts, pilots, strict=True):
        part.log_mass, part.log_mass_se = log_mass, error
    _warm_up(
        mixture, kept, max(settings.warmup - PILOT_WARMUP * PILOT_CHAINS // settings.chains, CHUNK)
    )


def _warm_up(mixture: Mixture, kept: np.ndarray, iterations: int) -> None:
    for part, is_kept in zip(mixture.parts, kept, strict=True):
        part.chains.warm_up(iterations if is_kept else CHUNK)
        part.chains.extend(mixture.target.job.settings.draws if is_kept else CHUNK)


def _assess(mixture: Mixture) -> Outcome:
    several = len(mixture.parts) > 1
    if several:
        mixture.weigh(proposals=600)
    weights, errors = mixture.weights, mixture.weight_errors()
    verdicts = {int(i): _judge(mixture.parts[i], weights[i]) for i in np.flatnonzero(mixture.kept)}
    ranks = np.argsort(np.argsort(-weights)) + 1
    faults = [
        f"in mode {ranks[index]}, {fault}" if several else fault
        for index, verdict in verdicts.items()
        for fault in verdict.faults
    ]
    if not errors.max() < MAX_WEIGHT_SE:
        faults.append(f"a mode's weight has a standard error of {errors.max():.2f}")
    return Outcome(verdicts, errors, faults)


def _judge(part: Part, weight: float) -> Verdict:
    chains = part.chains
    positions = chains.positions(MOST_STORED)
    _, sites = chains.target.describe(positions.reshape(-1, chains.target.size))
    shape = positions.shape[:2]
    return Verdict(
        {name: mixing(x.reshape(*shape, *x.shape[1:])) for name, x in sites.items()},
        tuple(chains.target.density.latent),
        float(chains.draws().diverging.mean()),
        convergence.ess_needed(weight),
    )


def _shortfall(verdict: Verdict) -> float:
    """About how many times longer the chains need to be."""
    by_r_hat = (verdict.r_hat[0] - 1) / (convergence.MAX_R_HAT - 1)
    return min(max(by_r_hat, verdict.ess_needed / max(verdict.ess[0], 1)), 100)


def _stuck(mixture: Mixture, failing: dict[int, Verdict]) -> int | None:
    """A part that better frames have not helped, and that longer chains would not."""
    if len(mixture.parts) < partition.MOST_MODES:
        for index, verdict in failing.items():
            part = mixture.parts[index]
            needed = _shortfall(verdict) * part.chains.length
            is_heavy = mixture.weights[index] > 2 * MIN_WEIGHT
            if part.refits and is_heavy and needed > mixture.target.job.settings.max_draws:
                return index
    return None


def _slowest_coordinate(part: Part) -> int:
    positions = np.moveaxis(part.chains.positions(MOST_STORED), 2, 0)
    return int(np.argmin([effective_draws(column) for column in positions]))


def _refits_allowed(shortfall: float, diverges: bool, can_grow: bool) -> int:
    """A refit throws the draws away, so it is for faults that more of them would not cure."""
    if diverges:
        return 4 if can_grow else 6
    if can_grow:
        return 2 if shortfall > 2.5 else 0
    return 4


def _mend(part: Part, verdict: Verdict) -> bool:
    """More warm-up or more draws, whichever the fault calls for. False if neither is left."""
    chains, settings = part.chains, part.chains.target.job.settings
    shortfall, length = _shortfall(verdict), max(chains.length, settings.draws)
    diverges = verdict.divergent >= MAX_DIVERGENT
    can_grow = chains.length < settings.max_draws
    if part.refits < _refits_allowed(shortfall, diverges, can_grow):
        if diverges:
            chains.accept = 1 - (1 - chains.accept) / 2.5
        part.refits += 1
        chains.refit()
        chains.settle()
        chains.extend(min(length if diverges else round(1.5 * length), settings.max_draws))
        return True
    chains.extend(min(round(length * np.clip(1.1 * shortfall, 1.3, 2.5)), settings.max_draws))
    return can_grow
