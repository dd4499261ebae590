"""What a reader should be told about a fit, even one that converged."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mahamari.inference.problem import Fit
from mahamari.models.base import Setup
from mahamari.reporting.verdict import MISSES, POOR_FIT

UNSETTLED = 1.25  # a ratio between two rivals' attack rates
UNINFORMED = 0.5  # a posterior wider than this share of its prior rests on that prior


def poor_fits(errors: Mapping[str, float]) -> Iterator[str]:
    for stream, error in errors.items():
        if error > POOR_FIT:
            yield (
                f"{MISSES} {stream} by over {POOR_FIT:.0%} of their total. Look at it before using "
                "the estimates."
            )


def pressed_limits(setup: Setup, posterior: xr.Dataset) -> Iterator[str]:
    """A posterior presses on a limit if it lies near it, and has not thinned out by then."""
    pressed = []
    for site, (low, high, key) in setup.limits.items():
        if site not in posterior:
            continue
        draws = posterior[site].values.reshape(-1, *posterior[site].shape[2:] or (1,))
        for side, limit in (("lower", low), ("upper", high)):
            tail, middle = np.quantile(np.abs(draws - limit) / (high - low), [0.025, 0.5], axis=0)
            for index in np.flatnonzero((tail < 0.075 * middle) & (middle < 0.3)):
                name = f"{site}_{index + 1}" if posterior[site].ndim > 2 else site
                value = np.broadcast_to(limit, middle.shape)[index]
                pressed.append(f"{name} ({side} limit {value:g}, key {key})")
    if pressed:
        yield (
            f"The posterior presses against a prior's limit for {', '.join(pressed)}. Widen it, "
            "and see whether the estimates move."
        )


def unsettled_choice(rivals: Sequence[Setup], fit: Fit) -> Iterator[str]:
    """The most complex rival won, and it changed the answer: the next one might too."""
    if fit.chosen and fit.chosen == len(rivals) - 1:
        before, now = (medians.get("attack_rate", 1) for medians in fit.rival_medians[-2:])
        if max(before / now, now / before) > UNSETTLED:
            for key, count in rivals[-1].label.items():
                yield (
                    f"The evidence chose the most {key} allowed, {count}, and one fewer gives an "
                    f"attack rate of {before:.0%}, not {now:.0%}. Try a larger max_{key}."
                )


def about_modes(fit: Fit) -> Iterator[str]:
    if dropped := [mode.weight for mode in fit.modes if not mode.kept]:
        yield (
            f"Modes or lesser optima left out of the draws: {len(dropped)}, the heaviest with a "
            f"weight of {max(dropped):.1g}. The table of modes lists them."
        )


def about_solver(fit: Fit) -> Iterator[str]:
    if np.isfinite(fit.solver_efficiency):
        refined = f"The step was refined {2**fit.refinement}-fold. " if fit.refinement else ""
        yield (
            f"{refined}Against an accurate solver, the draws' importance weights have an "
            f"efficiency of {fit.solver_efficiency:.2f}."
        )


def prior_against_posterior(
    names: tuple[str, ...], prior: xr.Dataset, posterior: xr.Dataset
) -> pd.DataFrame:
    rows = [
        [
            name,
            *(
                q
                for data in (prior, posterior)
                for q in np.nanquantile(data[name], [0.025, 0.5, 0.975])
            ),
        ]
        for name in names
        if name in posterior
    ]
    columns = ["lo95", "median", "hi95"]
    return pd.DataFrame(rows, columns=["quantity", *(f"prior_{c}" for c in columns), *columns])


def resting_on_prior(table: pd.DataFrame) -> Iterator[str]:
    """For positive quantities, whose intervals are compared as ratios."""
    kept = np.log(table["hi95"] / table["lo95"]) / np.log(table["prior_hi95"] / table["prior_lo95"])
    if len(names := table.loc[kept > UNINFORMED, "quantity"]):
        yield (
            f"The data say little about {' and '.join(names)}, so the undercounts, the attack rate "
            "and the IFRs rest on the prior. Serology would pin them."
        )
