"""The rule for `ok`. None of it is a setting."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mahamari.inference.mixing import Mixing

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_ESS_IN_MODE = 100
MAX_DIVERGENT = 0.01
MAX_WEIGHT_SE = 0.05
MIN_WEIGHT = 0.01  # a lighter mode may be dropped


@dataclass(frozen=True)
class Verdict:
    """How one mode's chains stand against the rule."""

    sites: Mapping[str, Mixing]
    latent: tuple[str, ...]
    divergent: float  # the share of transitions
    ess_needed: float

    def _worst(self, statistic: str, sign: int) -> tuple[float, str]:
        """A parameter that never moved, or has no statistic, is as bad as can be."""
        worst = (-np.inf, "")
        for name, site in self.sites.items():
            undefined = np.inf if name in self.latent else -np.inf
            values = np.ravel(getattr(site, statistic)) * sign
            for index, value in enumerate(np.where(np.isnan(values), undefined, values)):
                worst = max(worst, (value, f"{name}_{index + 1}" if len(values) > 1 else name))
        return max(worst[0] * sign, 0.0), worst[1]

    @property
    def r_hat(self) -> tuple[float, str]:
        return self._worst("r_hat", 1)

    @property
    def ess(self) -> tuple[float, str]:
        return min(self._worst("ess_bulk", -1), self._worst("ess_tail", -1))

    @property
    def faults(self) -> list[str]:
        (r_hat, unmixed), (ess, scarce) = self.r_hat, self.ess
        checks = {
            f"R-hat is {r_hat:.3f} for {unmixed}, above {MAX_R_HAT}": r_hat <= MAX_R_HAT,
            f"{scarce} has {ess:.0f} effective draws of the {self.ess_needed:.0f} needed": (
                ess >= self.ess_needed
            ),
            f"{self.divergent:.1%} of transitions diverged": self.divergent < MAX_DIVERGENT,
        }
        return [fault for fault, passes in checks.items() if not passes]


def ess_needed(weight: float) -> float:
    return max(MIN_ESS * weight, MIN_ESS_IN_MODE)


def combined(sites: list[Mixing], weights: np.ndarray) -> Mixing:
    """Over modes: the worst R-hat, and the effective draws of the weighted mean."""
    r_hat, bulk, tail = (np.array(column) for column in zip(*sites, strict=True))
    squares = np.reshape(weights**2, (-1, *[1] * (r_hat.ndim - 1)))
    return Mixing(r_hat.max(0), 1 / (squares / bulk).sum(0), 1 / (squares / tail).sum(0))
