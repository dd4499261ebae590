"""What goes into the engine and what comes out. Importing this does not import JAX."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

Status = Literal["ok", "unconverged", "failed", "skipped"]
Draws = dict[str, np.ndarray]  # each (chain, draw, ...)


class Settings(BaseModel):
    """How hard the sampler works, and where. The rule for `ok` is not a setting."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    chains: int = Field(4, ge=2, le=1024)
    warmup: int = Field(200, ge=100, description="iterations of a chain's first warm-up")
    draws: int = Field(300, ge=50, description="draws a chain before the first check")
    max_draws: int = Field(4000, ge=50, description="the most draws that a chain may grow to")
    max_gradients: int = Field(2_000_000, ge=1, description="the budget for extending one fit")
    starts: int = Field(16, ge=1, description="starts in each round of the search for modes")
    target_accept: float = Field(0.85, gt=0, lt=1)
    device: Literal["auto", "cpu", "gpu"] = "auto"
    batch_size: int | None = Field(None, ge=1, description="lanes in one compiled call")


@dataclass(frozen=True)
class Problem:
    """One posterior: a NumPyro model and its only argument.

    `data` is any pytree. Its arrays enter the compiled program as arguments; its other leaves
    (strings, Python numbers) are constants. Problems with the same model, constants and shapes
    share one program, and may share a batch. The model's latent sites must be continuous.
    """

    name: str
    model: Callable[[Any], Any]
    data: Any
    # Deterministic sites that must converge too, beside every latent one.
    headline: tuple[str, ...] = ()
    # The same data with a finer solver step each, and with an accurate solver to judge them by.
    refinements: tuple[Any, ...] = ()
    accurate: Any = None
    # Plausible values of some latent sites, to start a search from. The rest come from the prior.
    guess: Callable[[np.random.Generator], Mapping[str, Any]] | None = None
    # Deterministic sites whose names start with one of these are not kept.
    omit: tuple[str, ...] = ()
    # Other models of the same observations, each less simple. The evidence picks the one to fit.
    rivals: tuple["Problem", ...] = ()


@dataclass(frozen=True)
class Mode:
    """One part of a posterior, sampled by chains of its own."""

    weight: float
    weight_se: float
    log_density: float
    kept: bool
    medians: Mapping[str, float]  # of the scalar headline quantities


@dataclass
class Fit:
    """Equally weighted draws, and the verdict on the chains that made them."""

    name: str
    status: Status
    reason: str = ""
    posterior: Draws = field(default_factory=dict)  # latent and deterministic sites
    sample_stats: Draws = field(default_factory=dict)
    log_likelihood: Draws = field(default_factory=dict)  # pointwise, by observed site
    predictive: Draws = field(default_factory=dict)  # by observed site
    observed: dict[str, np.ndarray] = field(default_factory=dict)
    latent: tuple[str, ...] = ()
    # For each latent and headline site, from the real chains: (r_hat, ess_bulk, ess_tail).
    convergence: Mapping[str, tuple[np.ndarray, ...]] = field(default_factory=dict)
    divergences: int = 0
    modes: tuple[Mode, ...] = ()
    log_evidence: float = np.nan
    log_evidence_se: float = np.nan
    chosen: int = 0  # 0 for the problem itself, 1 for its first rival, and so on
    rivals: tuple[tuple[float, float], ...] = ()  # each one's log evidence and standard error
    rival_medians: tuple[Mapping[str, float], ...] = ()  # of its heaviest mode's headline
    refinement: int = 0  # 0 for the step asked for, 1 for the first refinement, and so on
    solver_efficiency: float = np.nan  # of the importance weights for the accurate solver
    notes: list[str] = field(default_factory=list)
    gradients: int = 0
    seconds: float = 0.0
