"""From a mixture's chains to equally weighted draws of everything."""

import jax
import numpy as np

from mahamari.inference import convergence
from mahamari.inference.converge import MOST_STORED, Outcome
from mahamari.inference.modes import Mixture
from mahamari.inference.problem import Draws, Fit, Mode
from mahamari.inference.programs import Complete
from mahamari.inference.target import Target, random_keys


def equally_weighted(mixture: Mixture, kept: list[int]) -> tuple[np.ndarray, Draws]:
    """(chain, draw) positions and sampler statistics, with each mode in its share of the draws.

    No draw is repeated. A stored chain takes from the same chain of each mode, in order.
    """
    ranks = np.argsort(np.argsort(-mixture.weights)) + 1
    weights = mixture.weights[kept] / mixture.weights[kept].sum()
    columns = []
    for index in kept:
        chains = mixture.parts[index].chains
        draws = chains.draws(MOST_STORED)
        statistics = {name: getattr(draws, name) for name in draws._fields if name != "point"}
        statistics["mode"] = np.full(draws.energy.shape, ranks[index])
        columns.append((chains.positions(MOST_STORED), statistics))
    if len(kept) == 1:
        return columns[0]

    lengths = np.array([positions.shape[1] for positions, _ in columns])
    total = int(min(MOST_STORED, (lengths / weights).min()))
    counts = np.minimum(np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int), lengths)
    shape = (len(columns[0][0]), counts.sum())
    modes = mixture.target.rng.permuted(
        np.tile(np.repeat(range(len(kept)), counts), (shape[0], 1)), axis=1
    )

    def interleave(*by_mode: np.ndarray) -> np.ndarray:
        mixed = np.empty(shape + by_mode[0].shape[2:], by_mode[0].dtype)
        for mode, values in enumerate(by_mode):
            taken = values[:, np.arange(counts[mode]) * lengths[mode] // max(counts[mode], 1)]
            mixed[modes == mode] = taken.reshape(-1, *values.shape[2:])
        return mixed

    return jax.tree.map(interleave, *columns)


def fill_in(fit: Fit, mixture: Mixture, outcome: Outcome, positions: np.ndarray) -> None:
    target, shape = mixture.target, positions.shape[:2]
    rows = positions.reshape(-1, target.size)
    program = Complete(target.density, target.problem.omit)
    groups = target.over_draws(program, rows, random_keys(target.rng, len(rows)))
    fit.observed = {name: values[0].copy() for name, values in groups.pop("observed").items()}
    groups = jax.tree.map(lambda values: values.reshape(*shape, *values.shape[1:]), groups)
    fit.posterior, fit.predictive = groups["posterior"], groups["predictive"]
    fit.log_likelihood = groups["log_likelihood"]
    fit.sample_stats["lp"] = -target.describe(rows)[0].reshape(shape)
    fit.latent = tuple(target.density.latent)

    kept, verdicts = list(outcome.verdicts), list(outcome.verdicts.values())
    weights = mixture.weights[kept] / mixture.weights[kept].sum()
    fit.convergence = {
        name: convergence.combined([verdict.sites[name] for verdict in verdicts], weights)
        for name in verdicts[0].sites
    }
    fit.divergences = sum(int(mixture.parts[i].chains.draws().diverging.sum()) for i in kept)
    fit.log_evidence, fit.log_evidence_se = mixture.log_evidence
    fit.modes = _modes(mixture, outcome)


def heaviest_medians(mixture: Mixture) -> dict[str, float]:
    positions = mixture.parts[int(mixture.weights.argmax())].chains.positions(25)
    return _described(mixture.target, positions)[1]


def _described(target: Target, positions: np.ndarray) -> tuple[float, dict[str, float]]:
    """The highest log density at some positions, and the medians of the scalar headline there."""
    potentials, sites = target.describe(positions.reshape(-1, target.size))
    headline = {n: x for n, x in sites.items() if n in target.problem.headline and x.ndim == 1}
    return float(-potentials.min()), {name: float(np.median(x)) for name, x in headline.items()}


def _modes(mixture: Mixture, outcome: Outcome) -> tuple[Mode, ...]:
    """Those with chains, heaviest first, and then the optima that got none."""
    target = mixture.target

    def described(positions: np.ndarray, weight: float, error: float, kept: bool) -> Mode:
        height, medians = _described(target, positions)
        return Mode(float(weight), float(error), height, kept, medians)

    sampled = [
        described(
            mixture.parts[i].chains.positions(50),
            mixture.weights[i],
            outcome.weight_errors[i],
            i in outcome.verdicts,
        )
        for i in np.argsort(-mixture.weights)
    ]
    evidence = mixture.log_evidence[0]
    passed_over = [
        described(optimum.position, np.exp(min(optimum.log_mass - evidence, 0)), np.nan, False)
        for optimum in mixture.passed_over
    ]
    return (*sampled, *passed_over)
