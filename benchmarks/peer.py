"""What a peer is asked to do, and what came of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.job import Posterior, unit_frame
from mahamari.inference import convergence
from mahamari.inference.convergence import Verdict
from mahamari.inference.frame import Frame
from mahamari.inference.mixing import mixing

CHAINS = 4


class Task(NamedTuple):
    budget: float  # CPU seconds, without compilation
    warmup: int
    draws: int  # at most
    frame: Frame
    starts: Any = None  # in the frame's coordinates
    accept: float | None = None

    @classmethod
    def with_defaults(cls, posterior: Posterior, budget: float) -> "Task":
        return cls(budget, 1000, 1000, unit_frame(posterior.positions.shape[1]))

    @classmethod
    def with_our_starts(cls, posterior: Posterior, budget: float, accept: float) -> "Task":
        """It starts in the posterior, in coordinates that make that nearly a standard normal."""
        starts = posterior.frame.locate(posterior.positions[:CHAINS])
        return cls(budget, 100, 700, posterior.frame, starts, accept)

    @property
    def is_helped(self) -> bool:
        return self.starts is not None


@dataclass
class Attempt:
    seconds: float = 0.0
    gradients: int = 0
    iterations: int = 0  # of each chain, with warm-up
    compile_seconds: float = np.nan
    megabytes: float = np.nan
    positions: Any = None  # (chain, draw, parameter)
    verdict: Verdict | None = None

    @property
    def is_ok(self) -> bool:
        return self.verdict is not None and not self.verdict.faults


def verdict(positions: np.ndarray, diverging: np.ndarray) -> Verdict:
    """By our own rule for `ok`, but on the parameters alone."""
    sites = {"parameter": mixing(positions)}
    return Verdict(sites, ("parameter",), float(diverging.mean()), convergence.MIN_ESS)
