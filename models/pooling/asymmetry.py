"""Tests of a funnel plot's symmetry. Each needs three studies, and errors that differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mahamari.models.pooling.classical import Method, estimate_tau2, regress


class Egger(NamedTuple):
    slope: float
    slope_se: float
    statistic: float
    p: float
    limit: float  # the estimate of a study with no error
    tau2: float


class Begg(NamedTuple):
    kendall_tau: float
    p: float  # exact, unless there are ties or 50 studies or more
    p_normal: float


def egger(y: ArrayLike, se: ArrayLike, method: Method | None = None) -> Egger:
    """Regress estimates on their errors (Egger 1997): as he did, or with random effects."""
    y, se = np.asarray(y, float), np.asarray(se, float)
    design = np.column_stack([np.ones_like(se), se])
    tau2 = estimate_tau2(y, se**2, design, method) if method else 0.0
    line = regress(y, se**2 + tau2, design)
    dispersion, degrees = (1.0, np.inf) if method else (line.q / (len(y) - 2), len(y) - 2)
    limit, slope = line.coefficients
    slope_se = np.sqrt(line.covariance[1, 1] * dispersion)
    statistic = slope / slope_se
    return Egger(slope, slope_se, statistic, 2 * stats.t.sf(abs(statistic), degrees), limit, tau2)


def begg(y: ArrayLike, se: ArrayLike) -> Begg:
    """The rank correlation of standardised estimates with their variances (Begg, Mazumdar 1994)."""
    y, variance = np.asarray(y, float), np.asarray(se, float) ** 2
    mean = np.average(y, weights=1 / variance)
    standardised = (y - mean) / np.sqrt(variance - 1 / np.sum(1 / variance))
    untied = len(set(standardised)) == len(set(variance)) == len(y)
    normal = stats.kendalltau(standardised, variance, method="asymptotic")
    exact = untied and len(y) < 50
    best = stats.kendalltau(standardised, variance, method="exact") if exact else normal
    return Begg(float(normal.statistic), float(best.pvalue), float(normal.pvalue))
