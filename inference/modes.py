"""A posterior as modes, each with its own chains and its weight."""

import logging
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp, softmax

from mahamari.inference import bridge, frame, partition
from mahamari.inference.chains import Chains
from mahamari.inference.convergence import MIN_WEIGHT
from mahamari.inference.optima import Optimum, find_optima
from mahamari.inference.target import Target

# An optimum gets chains unless both its height and Laplace's guess at its mass are this far below
# the best. That guess is a 3,000th, which leaves it room to be 30 times too low.
NEGLIGIBLE = 8.0
MOST_PILOTS = 6
SAME_MODE = 2.0  # standard deviations between two clouds of draws
PILOT_CHAINS, PILOT_WARMUP, PILOT_DRAWS = 2, 150, 100
log = logging.getLogger(__name__)

Cloud = tuple[np.ndarray, np.ndarray]  # rows of positions, and of gradients


@dataclass
class Part:
    chains: Chains
    log_mass: float = 0.0
    log_mass_se: float = 0.0
    refits: int = 0


@dataclass
class Mixture:
    """The parts that have chains, and the optima that were too light to be given any."""

    target: Target
    parts: list[Part] = field(default_factory=list)
    passed_over: list[Optimum] = field(default_factory=list)

    @property
    def weights(self) -> np.ndarray:
        return softmax([part.log_mass for part in self.parts])

    @property
    def log_evidence(self) -> tuple[float, float]:
        errors = self.weights * [min(part.log_mass_se, 1e3) for part in self.parts]
        return float(logsumexp([part.log_mass for part in self.parts])), float(
            np.linalg.norm(errors)
        )

    @property
    def kept(self) -> np.ndarray:
        """A part is dropped only if it is light even two standard errors up."""
        errors = np.minimum([part.log_mass_se for part in self.parts], 20)
        return self.weights * np.exp(2 * errors) >= MIN_WEIGHT

    def weigh(self, proposals: int, which: np.ndarray | None = None) -> None:
        for index, part in enumerate(self.parts):
            if which is None or which[index]:
                part.log_mass, part.log_mass_se = bridge.log_mass(part.chains, proposals)

    def weight_errors(self) -> np.ndarray:
        """From the masses' errors, and from any mismatch where two parts overlap.

        The chains of each part estimate the same overlap. If they disagree, one of the two has
        not been to all of its share, and that much weight is in doubt.
        """
        weights = self.weights
        errors = np.minimum([part.log_mass_se for part in self.parts], 1e3)
        variances = (((np.eye(len(weights)) - weights) * errors) ** 2).sum(1) * weights**2
        shares = [
            p.chains.view.partition.shares(p.chains.positions(250)).mean((0, 1)) for p in self.parts
        ]
        overlaps = weights[:, None] * np.array(shares)
        return np.sqrt(variances + ((overlaps - overlaps.T) ** 2).sum(1))

    def divide(self, clouds: list[Cloud], weights: np.ndarray, chains: int) -> None:
        """Start afresh, with a part on each cloud."""
        target = self.target
        shares = partition.around([positions for positions, _ in clouds], list(weights))
        accept = max([target.job.settings.target_accept, *(p.chains.accept for p in self.parts)])
        self.parts = []
        for mode, (positions, gradients) in enumerate(clouds):
            first = frame.linear(positions.mean(0), np.linalg.cholesky(frame.covariance(positions)))
            view = target.plain._replace(frame=first, partition=shares, mode=np.array(mode))
            group = Chains(target, view, accept, seen=[(positions, gradients)])
            group.start(target.rng.choice(positions, chains, replace=False))
            group.refit()
            self.parts.append(Part(group, np.log(max(weights[mode], 1e-300))))

    def split(self, index: int, coordinate: int) -> None:
        """Cut in two a part whose chains cross it too slowly. Bridges then weigh the halves."""
        clouds = [part.chains.cloud() for part in self.parts]
        weights = list(self.weights)
        positions, gradients = clouds.pop(index)
        upper, weight = partition.halves(positions, coordinate), weights.pop(index)
        for half in (upper, ~upper):
            clouds.append((positions[half], gradients[half]))
            weights.append(weight * half.mean())
        self.divide(clouds, np.array(weights), self.target.job.settings.chains)


def explore(target: Target) -> Mixture:
    """Find the modes, with a few warmed-up chains in each and a first estimate of its mass."""
    optima = find_optima(target)
    target.compile_outputs()
    heaviest = max(optimum.log_mass for optimum in optima if _near_top(optimum, optima, 4))
    promising = [
        optimum
        for optimum in optima
        if _near_top(optimum, optima, 4 if optimum.log_mass > heaviest - NEGLIGIBLE else 1)
    ][:MOST_PILOTS]
    mixture = Mixture(target, passed_over=[o for o in optima if not any(o is p for p in promising)])

    pilots = [_pilot(target, optimum) for optimum in promising]
    if len(pilots) == 1:
        mixture.parts = [Part(pilots[0])]
    else:
        clouds = _merged([pilot.cloud() for pilot in pilots])
        mixture.divide(clouds, np.ones(len(clouds)) / len(clouds), PILOT_CHAINS)
        for part in mixture.parts:
            part.chains.settle()
    for part in mixture.parts:
        part.chains.extend(PILOT_DRAWS)
    mixture.weigh(proposals=300)
    log.debug(
        "%s, %d: optima %s, weights %s, log evidence %.1f +- %.1f",
        target.problem.name,
        target.job.gradients,
        [round(optimum.log_density, 1) for optimum in optima],
        mixture.weights.round(2),
        *mixture.log_evidence,
    )
    return mixture


def _near_top(optimum: Optimum, optima: list[Optimum], margins: int) -> bool:
    return optimum.log_density > optima[0].log_density - margins * NEGLIGIBLE


def _pilot(target: Target, optimum: Optimum) -> Chains:
    """Chains that start at an optimum, and are free to leave it."""
    view = target.plain._replace(frame=frame.linear(optimum.position, optimum.factor))
    chains = Chains(target, view, target.job.settings.target_accept)
    chains.start(np.tile(optimum.position, (PILOT_CHAINS, 1)))
    chains.warm_up(PILOT_WARMUP)
    return chains


def _merged(clouds: list[Cloud]) -> list[Cloud]:
    """Join the clouds of optima that turned out to lie in one mode."""
    merged: list[Cloud] = []
    for positions, gradients in clouds:
        gaps = [partition.separation(positions, other) for other, _ in merged]
        if gaps and min(gaps) < SAME_MODE:
            others, other_gradients = merged[nearest := int(np.argmin(gaps))]
            merged[nearest] = (
                np.vstack([others, positions]),
                np.vstack([other_gradients, gradients]),
            )
        else:
            merged.append((positions, gradients))
    return merged
