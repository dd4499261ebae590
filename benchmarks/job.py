"""One region of a real spec, and its posterior as our engine finds it."""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from mahamari import spec as specs
from mahamari.data.errors import InputError
from mahamari.fitting.plan import plan
from mahamari.fitting.spec import FitSpec
from mahamari.inference import engine, frame, runtime
from mahamari.inference.density import Density
from mahamari.inference.problem import Fit

runtime.configure()


class Posterior(NamedTuple):
    """What a peer is told for free."""

    data: Any  # with the step that passed the solver check
    positions: np.ndarray  # rows of unconstrained draws, shuffled
    frame: frame.Frame


class Job:
    def __init__(self, source: str, region: str | None = None) -> None:
        self.spec = FitSpec.of(specs.load(source))
        self.cases = plan(self.spec).cases
        named = [case for case in self.cases if region in (None, case.region.name)]
        if not named:
            raise InputError(f'{source} fits no region "{region}".')
        self.problem = named[0].problem()
        self.settings = self.spec.sampler.model_copy(update={"device": "cpu", "batch_size": None})

    def fit(self, seed: int) -> Fit:
        (fit,) = engine.fit([self.problem], self.settings, seed)
        if fit.status == "failed":
            raise InputError(f"{fit.name}: {fit.reason}")
        return fit

    @cached_property
    def first_fit(self) -> Fit:
        return self.fit(0)

    @cached_property
    def posterior(self) -> Posterior:
        fit = self.first_fit
        chosen = (self.problem, *self.problem.rivals)[fit.chosen]
        data = (chosen.data, *chosen.refinements)[fit.refinement]
        density, arrays = Density.of(chosen.model, data)

        def unconstrained(values: dict[str, jax.Array]) -> tuple[jax.Array, jax.Array]:
            position = density.start(np.zeros(density.size), values, arrays)
            return position, jax.grad(density.potential)(position, arrays)

        order = np.random.default_rng(0).permutation(fit.sample_stats["lp"].size)
        draws = {name: np.concatenate(fit.posterior[name])[order] for name in fit.latent}
        positions, gradients = jax.device_get(jax.lax.map(unconstrained, draws))
        return Posterior(data, positions, frame.fitted(positions, gradients, curved=True))


def unit_frame(size: int) -> frame.Frame:
    return frame.linear(np.zeros(size), np.eye(size))
