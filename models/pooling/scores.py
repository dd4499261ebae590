"""How well the hierarchical model predicts studies that it has not seen.

The score is the log density of the left-out estimates given all others. Every normal effect is
integrated out, so a draw stands only for tau, the slopes and the like, which one study seldom
moves far: that is what makes importance sampling work. A row with counts is scored by its
estimated log IFR, taken as normal.
"""

import warnings

import jax
import numpy as np
import xarray as xr
from arviz_stats import loo
from scipy import stats
from scipy.special import logsumexp

from mahamari.models.pooling.derived import Draws
from mahamari.models.pooling.design import Data
from mahamari.models.pooling.hierarchical import offsets, spreads_of
from mahamari.models.pooling.tree import gather

MAX_PARETO_K = 0.7


def held_out_density(data: Data, draws: Draws, folds: np.ndarray) -> np.ndarray:
    """log p(a fold's estimates | the other estimates, a draw), as (chain, draw, fold).

    `folds` is (fold, study), and true for the studies that are left out.
    """
    shape, n_nodes = draws["mean"].shape, sum(map(len, data.parents[1:]))
    defaults = {"tails": np.ones((*shape, n_nodes)), "slopes": np.zeros((*shape, 0))}
    names = ("tau", "tails", "slopes", "undercount_error")
    shared = tuple((defaults | draws)[name] for name in names)
    data = data._replace(counts=None)
    everything = _marginal(data, *shared)
    without = [_marginal(data._replace(used=data.used & ~fold), *shared) for fold in folds]
    return np.stack([np.asarray(everything - rest) for rest in without], axis=-1)


@jax.jit
def _marginal(data: Data, *shared: jax.Array) -> jax.Array:
    def of_draw(tau: jax.Array, tails: jax.Array, slopes: jax.Array, error: jax.Array) -> jax.Array:
        shift, undercount = offsets(data, slopes, error)
        spreads = spreads_of(data, tau, tails)
        return gather(data.y + undercount - shift, data.se**2, data.used, data.parents, spreads)[1]

    return jax.vmap(jax.vmap(of_draw))(*shared)


def importance_sampled(data: Data, draws: Draws, folds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each fold's score and Pareto k, from draws that saw the fold (Vehtari et al. 2017)."""
    density = held_out_density(data, draws, folds)
    if data.student:
        density += _own_tails(data, draws) @ folds.T
    score, pareto_k = density.mean(axis=(0, 1)), np.zeros(len(folds))
    # Where no draw differs, as under complete pooling, the score is exact and there is no tail.
    if (varies := np.ptp(density, axis=(0, 1)) > 1e-6).any():
        values = xr.Dataset({"y": (("chain", "draw", "fold"), density[..., varies])})
        try:
            with warnings.catch_warnings(action="ignore"):  # a high k is answered by a refit
                result = loo(xr.DataTree.from_dict({"log_likelihood": values}), True, reff=1.0)
            score[varies], pareto_k[varies] = result.elpd_i, result.pareto_k
        except ValueError:  # some fold's largest weights are all equal
            pareto_k[varies] = np.inf
    return score, np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf)


def _own_tails(data: Data, draws: Draws) -> np.ndarray:
    """log (prior / q) of each study's Student-t precision, where q is a gamma like its posterior.

    No other study depends on a left-out study's precision, so the weights may aim at any density q
    for it (Gelfand and Dey 1994). Aiming at the prior would give them a heavy tail.
    """
    precision, half = draws["tail_precision"][..., -len(data.y) :], data.degrees / 2
    mean, variance = precision.mean(axis=(0, 1)), precision.var(axis=(0, 1))
    fitted = stats.gamma.logpdf(precision, mean**2 / variance, scale=variance / mean)
    return stats.gamma.logpdf(precision, half, scale=1 / half) - fitted


def exact(density: np.ndarray) -> float:
    """One fold's score, from draws that did not see it."""
    return float(logsumexp(density) - np.log(density.size))
