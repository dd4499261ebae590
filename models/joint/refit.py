"""Priors to fit a region again under, when too few of its draws carry the pooled weight.

The second stage divides these priors out, so they change how many draws count, not the answer.
"""

import numpy as np
from numpy.linalg import inv
from scipy.linalg import eigh

from mahamari.models.joint.hierarchy import Member, Pooled
from mahamari.models.joint.options import Normal

WIDER = 1.5  # in variance: draws that are too wide lose a little, and too narrow ones everything


def from_the_others(pooled: Pooled, zone: str) -> Normal:
    """The first try, which needs none of the region's own draws to count."""
    prior = pooled.prior_in(zone)
    return Normal(prior.mean, WIDER * prior.covariance)


def towards_pooled(member: Member, visits: np.ndarray, widest: Normal) -> Normal:
    """The prior that would move the draws onto the picked ones, were the likelihood normal.

    A region unlike the others lies in the hierarchy's tail, which is heavier than a normal's.
    This only ever widens the prior, since a spread taken from few draws is too small.
    """
    levels, old = member.levels, member.prior
    spread, aim = np.cov(levels.T), np.average(levels, 0, visits)
    ratios, axes = eigh(WIDER * np.cov(levels.T, fweights=visits), spread)
    precision = inv(old.covariance) - axes * (1 - 1 / np.maximum(ratios, 1)) @ axes.T
    ratios, axes = eigh(precision, inv(widest.covariance))
    covariance = axes / np.maximum(ratios, 1) @ axes.T
    # The prior must cancel the slope of the log likelihood at the aim.
    slope = inv(spread) @ (levels.mean(0) - aim) - inv(old.covariance) @ (old.mean - aim)
    return Normal(aim - covariance @ slope, covariance)
