"""Quantities worked out from the hierarchical model's draws, each (chain, draw, ...)."""

import numpy as np
from scipy import stats

from mahamari.models.pooling.design import Design

Draws = dict[str, np.ndarray]


def means(design: Design, draws: Draws) -> tuple[np.ndarray, list[np.ndarray]]:
    """The overall mean, and the groups' means level by level. Unpooled, they are averages."""
    if design.options.pooling != "none":
        return draws["mean"], [draws[f"group_{at + 1}"] for at in range(len(design.levels))]
    used = design.data.used
    members = [np.eye(len(level.names))[level.of_row] * used[:, None] for level in design.levels]
    groups = [draws["theta"] @ (member / member.sum(0).clip(1)) for member in members]
    return draws["theta"][..., used].mean(-1), groups


def new_study(design: Design, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The true value in a new place, which belongs to none of the known groups."""
    shape, data = draws["tau"].shape, design.data
    noise = rng.standard_t(data.degrees, shape) if data.student else rng.standard_normal(shape)
    return draws["mean"] + np.sum(draws["tau"] * noise, axis=-1)


def slopes(design: Design, draws: Draws) -> dict[tuple[str, str], np.ndarray]:
    """By (covariate, step), in the covariate's own units."""
    return {
        label: draws["slopes"][..., at] / sd
        for at, (label, sd) in enumerate(design.slopes.items())
        if sd > 0
    }


def pointwise(design: Design, draws: Draws, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The log density and a replicate of each study's estimate, given its group.

    The study's own effect is integrated out, without which leave-one-out could not work.
    """
    data, depth = design.data, len(design.levels)
    parent = draws[f"group_{depth}"] if depth else draws["mean"][..., None]
    expected = parent[..., data.parents[-1]] - data.undercount
    expected = expected - data.undercount_sd * draws["undercount_error"][..., None]
    if "slopes" in draws:
        expected = expected + draws["slopes"] @ data.covariates.T
    tails = draws["tails"][..., -len(data.y) :] if "tails" in draws else 1.0
    spread = np.hypot(draws["tau"][..., -1:] * tails, data.se)
    return stats.norm.logpdf(data.y, expected, spread), rng.normal(expected, spread)
