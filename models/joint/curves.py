"""Smooth curves over time, and the delays that follow an infection. For NumPy or JAX."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm, null_space

LONGEST_DELAY = 160  # days


def b_splines(share: Any, count: int) -> Any:
    """(point, spline): `count` cubic B-splines that sum to one, at points from 0 to 1."""
    xp = share.__array_namespace__()
    gap = xp.abs(share[:, None] * (count - 3) + 1 - np.arange(count))
    return (xp.maximum(2 - gap, 0) ** 3 - 4 * xp.maximum(1 - gap, 0) ** 3) / 6


def centres(count: int) -> np.ndarray:
    """Where each of `b_splines` peaks. The first and last lie outside 0 to 1."""
    return (np.arange(count) - 1) / (count - 3)


class Drift(NamedTuple):
    """A stationary process as a level and independent standard normal departures from it."""

    root: Any  # values = level + root @ departures
    split: Any  # the inverse: (level, *departures) = split @ values

    @classmethod
    def over(cls, days: np.ndarray, sd: float, memory: float) -> "Drift":
        covariance = sd**2 * np.exp(-np.abs(np.subtract.outer(days, days)) / memory)
        factor, ones = np.linalg.cholesky(covariance), np.ones(len(days))
        root = factor @ null_space(np.linalg.solve(factor, ones)[None])
        return cls(root, np.linalg.inv(np.column_stack([ones, root])))


def growth_whitener(count: int, step: float, sd: float, memory: float) -> np.ndarray:
    """Turns log values `step` days apart into standard normals, if their growth is stationary."""
    days = step * np.arange(count - 1)
    covariance = sd**2 * np.exp(-np.abs(np.subtract.outer(days, days)) / memory)
    return np.linalg.solve(np.linalg.cholesky(covariance), np.diff(np.eye(count), axis=0) / step)


def passage(rates: list[float]) -> np.ndarray:
    """The chance that a chain of compartments, left at these rates, takes 0, 1, 2... days."""
    generator = np.diag([*-np.array(rates), 0]) + np.diag(rates, -1)
    step, state, through = expm(generator), expm(generator / 2)[:, 0], []
    for _ in range(LONGEST_DELAY):
        through.append(state[-1])
        state = step @ state
    return np.diff(through, prepend=0) / through[-1]


def delayed(daily: Any, delay: Any) -> Any:
    """Events by day, `delay` after infections by day, along the last axis.

    By Fourier transform, since XLA's direct convolution takes a thousand times as long.
    """
    xp, days = daily.__array_namespace__(), daily.shape[-1]
    size = days + LONGEST_DELAY
    events = xp.fft.irfft(xp.fft.rfft(daily, n=size) * xp.fft.rfft(delay, n=size), n=size)
    return xp.maximum(events[..., :days], 0)
