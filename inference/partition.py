"""Sharing a posterior out among its modes.

Each mode has a Student-t bump, and its share of any point is its bump's share of their sum. A
mode's chains sample the posterior times that share. The shares sum to one everywhere, so the
modes' masses add up to the whole, whether or not they overlap: nothing is counted twice, and no
chain can drain out of a light mode into a heavy one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from mahamari.inference.frame import covariance

MOST_MODES = 8
DEGREES = 8  # of freedom; heavy tails keep the borders soft


class Partition(NamedTuple):
    """Padded to MOST_MODES, so that any number of modes is one compiled program."""

    centres: Any
    whiteners: Any
    log_heights: Any
    count: Any

    def log_bumps(self, position: Any) -> Any:
        """For one position in JAX, or rows of them in NumPy."""
        xp = position.__array_namespace__()
        offsets = position[..., None, :] - self.centres
        if xp is np:
            whitened = np.einsum("mij,...mj->...mi", self.whiteners, offsets)
        else:
            whitened = (self.whiteners * offsets[:, None, :]).sum(-1)
        distances = (whitened**2).sum(-1)
        return self.log_heights - (DEGREES + offsets.shape[-1]) / 2 * xp.log1p(distances / DEGREES)

    def shares(self, positions: np.ndarray) -> np.ndarray:
        return softmax(self.log_bumps(positions), axis=-1)[..., : self.count]


def whole(size: int) -> Partition:
    """One mode has it all."""
    heights = np.where(np.arange(MOST_MODES) == 0, 0.0, -1e30)
    return Partition(
        np.zeros((MOST_MODES, size)), np.zeros((MOST_MODES, size, size)), heights, np.array(1)
    )


def around(clouds: Sequence[np.ndarray], weights: Sequence[float]) -> Partition:
    """A bump on each cloud of draws."""
    partition = whole(clouds[0].shape[1])._replace(count=np.array(len(clouds)))
    for mode, (cloud, weight) in enumerate(zip(clouds, weights, strict=True)):
        root = np.linalg.cholesky(covariance(cloud))
        partition.centres[mode] = cloud.mean(0)
        partition.whiteners[mode] = np.linalg.inv(root)
        partition.log_heights[mode] = np.log(max(weight, 1e-12)) - np.log(np.diag(root)).sum()
    return partition


def separation(first: np.ndarray, second: np.ndarray) -> float:
    """How many standard deviations lie between the centres of two clouds."""
    gap = first.mean(0) - second.mean(0)
    return float(np.sqrt(gap @ np.linalg.solve((covariance(first) + covariance(second)) / 2, gap)))


def halves(cloud: np.ndarray, coordinate: int) -> np.ndarray:
    """Which draws fall in the upper of two clusters along one coordinate (Otsu's threshold)."""
    values = np.sort(cloud[:, coordinate])
    below = np.arange(1, len(values))
    between = np.cumsum(values - values.mean())[:-1] ** 2 / (below * (len(values) - below))
    margin = len(values) // 10
    return cloud[:, coordinate] > values[margin + between[margin:-margin].argmax()]
