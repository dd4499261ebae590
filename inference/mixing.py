"""Rank-normalised R-hat and effective sample sizes (Vehtari and others 2021).

These equal ArviZ's, and a test holds them to that. ArviZ takes one quantity at a time, in Python,
which costs a quick fit as much as its gradients do. Arrays here are (quantity, chain, draw).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

AT_ONCE = 100_000  # numbers, so that the work stays in the processor's cache


class Mixing(NamedTuple):
    """For each element of a site. All are NaN for a quantity that is the same in every draw."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def mixing(draws: np.ndarray) -> Mixing:
    """Of (chain, draw, ...) draws."""
    quantities = np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0).astype(float, order="C")
    table = np.full((3, len(quantities)), np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        varies = np.ptp(quantities, (1, 2)) > 1e-12 * np.abs(quantities).max((1, 2))
        chosen = np.flatnonzero(varies & (draws.shape[1] >= 4))
        step = max(AT_ONCE // (draws.shape[0] * draws.shape[1]), 1)
        for start in range(0, len(chosen), step):
            some = chosen[start : start + step]
            table[:, some] = _statistics(quantities[some])
    if len(draws) == 1:
        table[0] = np.nan
    return Mixing(*table.reshape(3, *draws.shape[2:]))


def effective_draws(draws: np.ndarray) -> float:
    """Of one (chain, draw) quantity's mean."""
    if np.ptp(draws) < 1e-12:
        return float(draws.size)
    return float(max(_ess(_halves(draws[None] / np.ptp(draws)))[0], 1.0))


def _statistics(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    halves = _halves(x)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, (1, 2), keepdims=True)))
    low, high = np.quantile(x, [0.05, 0.95], (1, 2), keepdims=True)
    tail = np.minimum(_ess(1.0 * (halves <= low)), _ess(1.0 * (halves <= high)))
    return np.fmax(_r_hat(bulk), _r_hat(folded)), _ess(bulk), tail


def _halves(x: np.ndarray) -> np.ndarray:
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _normal_scores(x: np.ndarray) -> np.ndarray:
    """Blom's scores of the ranks. Ties share their mean rank."""
    rows = x.reshape(len(x), -1)
    size, scores = rows.shape[1], np.empty_like(rows)
    by_twice_the_rank = ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    for row, out in zip(rows, scores, strict=True):
        _, value, count = np.unique(row, return_inverse=True, return_counts=True)
        out[:] = by_twice_the_rank[2 * count.cumsum() - count + 1][value]
    return scores.reshape(x.shape)


def _variances(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and of all the draws."""
    within = x.var(2, ddof=1).mean(1)
    return within, within * (1 - 1 / x.shape[2]) + x.mean(2).var(1, ddof=1)


def _r_hat(x: np.ndarray) -> np.ndarray:
    within, overall = _variances(x)
    return np.sqrt(overall / within)


def _ess(x: np.ndarray) -> np.ndarray:
    """By Geyer's rule: sum pairs of autocorrelations while they are positive, and let none rise."""
    rows, length, size = np.arange(len(x)), x.shape[2], x[0].size
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(x - x.mean(2, keepdims=True), padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), padded) / length
    within, overall = _variances(x)
    lags = 2 * max((length - 1) // 2, 1)
    correlation = 1 - (within[:, None] - covariance[:, :lags]) / overall[:, None]
    correlation[:, 0] = 1

    pairs = correlation[:, ::2] + correlation[:, 1::2]
    is_summed = np.logical_and.accumulate(pairs > 0, axis=1)
    is_summed[:, -1] = False
    last = is_summed.sum(1)
    next_even = correlation[rows, 2 * last]
    time = 2 * np.where(is_summed, np.minimum.accumulate(pairs, axis=1), 0).sum(1) - 1
    time += np.where((next_even > 0) | (pairs[rows, last] >= 0), next_even, 0)
    return np.where(overall > 0, size / np.maximum(time, 1 / np.log10(size)), size)
