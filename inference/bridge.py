"""The mass of one mode, by bridge sampling (Meng and Wong 1996)."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import norm

from mahamari.inference.chains import Chains
from mahamari.inference.mixing import effective_draws


def log_mass(chains: Chains, proposals: int) -> tuple[float, float]:
    """The log of the integral of the mode's share of the density, and its standard error.

    The proposal is a normal in the mode's frame. The first third of the draws places it, and the
    rest cross the bridge, so that no draw is used twice.
    """
    view, target = chains.view, chains.target
    point = chains.draws().point
    split = chains.length // 3
    placing = point.position[:, :split].reshape(-1, target.size)
    proposal = norm(placing.mean(0), placing.std(0) + 1e-6)

    z = proposal.rvs((proposals, target.size), random_state=target.rng)
    positions, log_jacobian = view.frame.place(z)
    with np.errstate(divide="ignore"):
        log_share = np.log(view.partition.shares(positions)[:, view.mode])
    proposed = log_jacobian + log_share - target.describe(positions)[0] - proposal.logpdf(z).sum(-1)
    sampled = -point.energy[:, split:] - proposal.logpdf(point.position[:, split:]).sum(-1)
    estimate, error = bridge(sampled, proposed)
    return estimate + view.frame.log_volume, error


def bridge(sampled: np.ndarray, proposed: np.ndarray) -> tuple[float, float]:
    """From log density ratios at (chain, draw) posterior draws and at independent proposals.

    The error is that of Fruehwirth-Schnatter (2004), with the chains' autocorrelation.
    """
    odds = np.log(min(effective_draws(sampled), sampled.size) / proposed.size)

    def sides(estimate: float) -> tuple[np.ndarray, np.ndarray]:
        return expit(proposed - estimate + odds), np.exp(odds) * expit(estimate - sampled - odds)

    def imbalance(estimate: float) -> float:
        left, right = sides(estimate)
        return float(left.mean() - right.mean())

    highest = max(sampled.max(), proposed.max())
    estimate = brentq(imbalance, sampled.min() - 700, highest + 50, full_output=False)
    from_proposals, from_draws = sides(estimate)
    if from_proposals.mean() < 1e-100:
        return float(np.median(sampled)), np.inf
    variance = from_proposals.var() / from_proposals.mean() ** 2 / proposed.size
    variance += from_draws.var() / from_draws.mean() ** 2 / effective_draws(from_draws)
    return float(estimate), float(np.sqrt(variance))
