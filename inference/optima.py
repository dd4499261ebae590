"""Finding a posterior's optima, and a first guess at the mass about each."""

from typing import NamedTuple

import numpy as np

from mahamari.inference.search import Point
from mahamari.inference.target import Target

BUDGET = 1500  # gradients for one descent
ROUNDS = 4
CONFIRMATIONS = 3  # descents that must reach the best optimum for the search to end early
SAME_HEIGHT = 0.2
MOST_OPTIMA = 12


class NoDensity(Exception):
    """No start has a finite density."""


class Optimum(NamedTuple):
    position: np.ndarray
    log_density: float
    factor: np.ndarray  # of the covariance, by Laplace's approximation

    @property
    def log_mass(self) -> float:
        volume = np.linalg.slogdet(self.factor)[1] + len(self.position) / 2 * np.log(2 * np.pi)
        return float(self.log_density + volume)

    def holds(self, position: np.ndarray) -> bool:
        """Is this position within two standard deviations?"""
        return bool(np.linalg.norm(np.linalg.solve(self.factor, position - self.position)) < 2)


def find_optima(target: Target) -> list[Optimum]:
    """The distinct optima, highest first.

    The first round starts afresh. Where it finds several optima, later rounds start from the best
    so far with some coordinates redrawn, which finds their neighbours, until one finds no better.
    """
    count, rng = target.job.settings.starts, target.rng
    points: list[Point] = []
    for _ in range(ROUNDS):
        starts = target.starts(count)
        best = points[0].energy if points else np.inf
        for start in starts[: 3 * count // 4] if points else []:
            parent = points[rng.integers(min(3, len(points)))].position
            kept = rng.random(target.size) > 0.25
            start[kept] = parent[kept]
        points += [p for p in target.descend(target.plain, starts, BUDGET) if np.isfinite(p.energy)]
        points.sort(key=lambda point: float(point.energy))
        agreeing = sum(p.energy < points[0].energy + SAME_HEIGHT for p in points)
        unanimous = agreeing >= len(points) * 0.9
        if agreeing >= min(CONFIRMATIONS, count) and (unanimous or points[0].energy > best - 1):
            break
    if not points:
        raise NoDensity

    optima: list[Optimum] = []
    for point in points:
        if len(optima) < MOST_OPTIMA and not any(o.holds(point.position) for o in optima):
            optima.append(_with_curvature(target, point))
    return optima


def _with_curvature(target: Target, point: Point) -> Optimum:
    """The Hessian is by differences of the gradient, which needs no further program."""
    step = 1e-6
    nudged = target.descend(target.plain, point.position + step * np.eye(target.size), budget=1)
    hessian = (
        np.array([(n.gradient - point.gradient) * np.isfinite(n.energy) for n in nudged]) / step
    )
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # Where a descent stopped short, some curvatures are negative or near zero.
    floor = max(1e-8, min(1.0, -curvatures[0]))
    return Optimum(
        point.position, -float(point.energy), axes / np.sqrt(np.maximum(np.abs(curvatures), floor))
    )
