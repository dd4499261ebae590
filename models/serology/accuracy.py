"""Imperfect tests: Rogan and Gladen's (1978) correction, and rates that are uncertain.

Importing this does not import JAX. Everything is a fraction, never a percentage.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mahamari.data.errors import InputError

Z95 = 1.959963984540054


def positivity(prevalence: Any, sensitivity: Any, specificity: Any) -> Any:
    """The share that tests positive, rightly or falsely. Takes NumPy or JAX arrays."""
    return prevalence * sensitivity + (1 - prevalence) * (1 - specificity)


def rogan_gladen(
    positive: ArrayLike, sensitivity: ArrayLike, specificity: ArrayLike, where: str = "A survey"
) -> Any:
    """The prevalence behind a share of positive tests. `where` names the row in a message.

    Where the formula would leave 0 to 1 this raises, since a clipped value passes for an estimate.
    """
    shares = np.broadcast_arrays(
        *(np.asarray(x, float) for x in (positive, sensitivity, specificity))
    )
    for share, true_rate, true_negative_rate in zip(*(x.ravel() for x in shares), strict=True):
        _check(share, true_rate, true_negative_rate, where)
    share, true_rate, true_negative_rate = shares
    corrected = (share + true_negative_rate - 1) / (true_rate + true_negative_rate - 1)
    return np.clip(corrected, 0, 1)  # only rounding error is left to clip


def _check(positive: float, sensitivity: float, specificity: float, where: str) -> None:
    named = {"share positive": positive, "sensitivity": sensitivity, "specificity": specificity}
    for name, value in named.items():
        if not 0 <= value <= 1:
            raise InputError(f"{where}: the {name} is {value:g}. Give a fraction from 0 to 1.")
    if sensitivity + specificity <= 1:
        raise InputError(
            f"{where}: with sensitivity {sensitivity:g} and specificity {specificity:g} the test "
            "is no better than chance. Check both."
        )
    if positive < 1 - specificity - 1e-12:
        raise InputError(
            f"{where}: {positive:.2%} tested positive, below the false-positive rate of "
            f"{1 - specificity:.2%}, so the corrected prevalence would be negative. Check the "
            "specificity, or leave the row out."
        )
    if positive > sensitivity + 1e-12:
        raise InputError(
            f"{where}: {positive:.2%} tested positive, above the sensitivity of "
            f"{sensitivity:.2%}, so the corrected prevalence would pass 100%. Check the "
            "sensitivity, or leave the row out."
        )


class Rate(NamedTuple):
    """An uncertain proportion, as the (possibly fractional) counts of a validation study."""

    successes: Any
    trials: Any

    @classmethod
    def from_interval(cls, estimate: ArrayLike, lo95: ArrayLike, hi95: ArrayLike) -> "Rate":
        """The counts whose Wilson interval is as wide as the printed one. Works at 0 and at 1."""
        share = np.asarray(estimate, float)
        half = (np.asarray(hi95, float) - np.asarray(lo95, float)) / 2
        # Wilson's half-width, solved for the number of trials: a quadratic.
        linear = share * (1 - share) - 2 * half**2
        trials = (
            Z95**2 * (linear + np.sqrt(linear**2 + half**2 * (1 - 4 * half**2))) / (2 * half**2)
        )
        return cls(share * trials, trials)

    @classmethod
    def from_draws(cls, draws: np.ndarray) -> "Rate":
        """The counts that take a flat prior to these draws' mean and variance."""
        size = draws.mean() * (1 - draws.mean()) / draws.var() - 1
        return cls(draws.mean() * size - 1, size - 2)

    def interval(self) -> tuple[Any, Any]:
        """Wilson's 95% interval."""
        total = self.trials + Z95**2
        centre = (self.successes + Z95**2 / 2) / total
        half = (
            Z95 * np.sqrt(self.successes * (1 - self.successes / self.trials) + Z95**2 / 4) / total
        )
        return centre - half, centre + half
