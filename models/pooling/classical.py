"""Random-effects meta-analysis: y_i ~ Normal(mu, tau2 + se_i^2), with tau2 estimated first."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

Method = Literal["dl", "reml", "pm"]
Z95 = float(stats.norm.ppf(0.975))


@dataclass(frozen=True)
class Pooled:
    """A pooled estimate, on the scale of its inputs. What too few studies cannot give is NaN."""

    k: int
    estimate: float
    se: float
    degrees: float  # of the t distribution behind the interval; infinite without Hartung-Knapp
    tau2: float
    q: float
    h2: float  # total variance over typical sampling variance
    weights: np.ndarray  # sum to 1

    @property
    def interval(self) -> tuple[float, float]:
        return self._around(self.se, self.degrees)

    @property
    def p(self) -> float:
        """Two-sided, against a mean of zero."""
        return float(2 * stats.t.sf(abs(self.estimate / self.se), self.degrees))

    @property
    def q_p(self) -> float:
        return float(stats.chi2.sf(self.q, self.k - 1))

    @property
    def i2(self) -> float:
        """The share of the variance that lies between studies."""
        return 1 - 1 / self.h2

    def prediction(self, degrees: float | None = None) -> tuple[float, float]:
        """Where a new study's true value lies: t on k - 2 degrees of freedom (Higgins 2009)."""
        spread = np.sqrt(self.tau2 + self.se**2)
        return self._around(spread, self.k - 2 if degrees is None else degrees)

    def _around(self, spread: float, degrees: float) -> tuple[float, float]:
        half = float(stats.t.ppf(0.975, degrees) * spread)
        return self.estimate - half, self.estimate + half


def pool(y: ArrayLike, se: ArrayLike, method: Method = "dl", hartung_knapp: bool = False) -> Pooled:
    """The inverse-variance mean. A single study is its own mean."""
    y, variance = np.asarray(y, float), np.asarray(se, float) ** 2
    k, intercept = len(y), np.ones((len(y), 1))
    if k == 1:
        return Pooled(1, y[0], np.sqrt(variance[0]), np.inf, 0.0, np.nan, np.nan, np.ones(1))
    tau2 = estimate_tau2(y, variance, intercept, method)
    fixed, random = regress(y, variance, intercept), regress(y, variance + tau2, intercept)
    inflation = random.q / (k - 1) if hartung_knapp else 1.0
    return Pooled(
        k=k,
        estimate=float(random.coefficients[0]),
        se=float(np.sqrt(random.covariance[0, 0] * inflation)),
        degrees=k - 1 if hartung_knapp else np.inf,
        tau2=tau2,
        q=fixed.q,
        h2=1 + tau2 / typical_variance(se),
        weights=random.covariance[0, 0] / (variance + tau2),
    )


def typical_variance(se: ArrayLike) -> float:
    """The sampling variance that I-squared sets against tau2 (Higgins and Thompson 2002)."""
    weights = np.asarray(se, float) ** -2
    return float((len(weights) - 1) / (weights.sum() - weights @ weights / weights.sum()))


def leave_one_out(
    y: ArrayLike, se: ArrayLike, method: Method = "dl", hartung_knapp: bool = False
) -> list[Pooled]:
    """The pooled estimate without each study in turn."""
    y, se = np.asarray(y, float), np.asarray(se, float)
    return [pool(np.delete(y, i), np.delete(se, i), method, hartung_knapp) for i in range(len(y))]


def subgroup_test(groups: list[Pooled]) -> tuple[float, float]:
    """Q between groups that each have their own tau2, and its p."""
    between = pool([group.estimate for group in groups], [group.se for group in groups])
    return between.q, between.q_p


def tau2_interval(y: ArrayLike, se: ArrayLike) -> tuple[float, float]:
    """The 95% Q-profile interval (Viechtbauer 2007), whichever estimator gave the point."""
    y, variance = np.asarray(y, float), np.asarray(se, float) ** 2
    high_q, low_q = stats.chi2.ppf([0.975, 0.025], len(y) - 1)
    intercept = np.ones((len(y), 1))
    return _tau2_at(high_q, y, variance, intercept), _tau2_at(low_q, y, variance, intercept)


@dataclass(frozen=True)
class Regression:
    """Weighted least squares. P is the matrix that takes y to its weighted residuals."""

    coefficients: np.ndarray
    covariance: np.ndarray
    q: float  # y'Py
    trace: float  # of P
    restricted_score: float  # twice the slope, in tau2, of the restricted log-likelihood
    restricted_deviance: float


def regress(y: np.ndarray, variance: np.ndarray, design: np.ndarray) -> Regression:
    weights = 1 / variance
    weighted = design * weights[:, None]
    covariance = np.linalg.inv(weighted.T @ design)
    coefficients = covariance @ (weighted.T @ y)
    residuals = y - design @ coefficients
    q = float(weights @ residuals**2)
    trace = float(weights.sum() - np.trace(covariance @ weighted.T @ weighted))
    score = float(np.sum((weights * residuals) ** 2) - trace)
    deviance = float(np.log(variance).sum() - np.linalg.slogdet(covariance)[1] + q)
    return Regression(coefficients, covariance, q, trace, score, deviance)


def estimate_tau2(y: np.ndarray, variance: np.ndarray, design: np.ndarray, method: Method) -> float:
    """The variance between studies: DerSimonian-Laird, restricted likelihood or Paule-Mandel."""
    degrees = len(y) - design.shape[1]
    if method == "dl":
        fixed = regress(y, variance, design)
        return max(0.0, (fixed.q - degrees) / fixed.trace)
    if method == "pm":
        return _tau2_at(degrees, y, variance, design)

    def score(tau2: float) -> float:
        return regress(y, variance + tau2, design).restricted_score

    # The restricted likelihood can have several peaks: find each, and keep the highest.
    grid = np.r_[0, np.geomspace(variance.min() / 100, 10 * (np.ptp(y) ** 2 + variance.max()), 60)]
    rising = np.array([score(tau2) > 0 for tau2 in grid])
    peaks = [_root(score, *grid[i : i + 2]) for i in np.flatnonzero(rising[:-1] & ~rising[1:])]
    return min([0.0, *peaks], key=lambda t: regress(y, variance + t, design).restricted_deviance)


def _tau2_at(q: float, y: np.ndarray, variance: np.ndarray, design: np.ndarray) -> float:
    """The tau2 at which the generalised Q falls to `q`."""

    def excess(tau2: float) -> float:
        return regress(y, variance + tau2, design).q - q

    return _root(excess, 0.0, 2 * len(y) * float(np.var(y)) / q) if excess(0.0) > 0 else 0.0


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(optimize.brentq(function, low, high, xtol=1e-15 * high, maxiter=500))
