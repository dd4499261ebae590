"""Everything that is compiled. Each program is a pure function of one lane's arguments.

One that runs for less time than it takes to compile has an `effort`: LLVM's optimisation level.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers

from mahamari.inference import nuts, search
from mahamari.inference.density import Density
from mahamari.inference.frame import Frame
from mahamari.inference.partition import Partition


class View(NamedTuple):
    """One mode's share of one data set's posterior, in that mode's coordinates."""

    arrays: Any
    frame: Frame
    partition: Partition
    mode: Any


def potential_in(density: Density, view: View) -> Callable[[Array], Array]:
    def log_share(position: Array) -> Array:
        return jax.nn.log_softmax(view.partition.log_bumps(position))[view.mode]

    def potential(z: Array) -> Array:
        position, log_jacobian = view.frame.place(z)
        share = jax.lax.cond(view.partition.count > 1, log_share, lambda _: 0.0, position)
        return density.potential(position, view.arrays) - log_jacobian - share

    return potential


@dataclass(frozen=True)
class Descend:
    density: Density

    def __call__(self, view: View, start: Array, budget: Array) -> tuple[search.Point, Array]:
        return search.descend(potential_in(self.density, view), start, budget)


@dataclass(frozen=True)
class Advance:
    density: Density

    def __call__(self, view: View, *arguments: Any) -> nuts.Transitions:
        return nuts.advance(potential_in(self.density, view), *arguments)


@dataclass(frozen=True)
class Start:
    density: Density
    effort = 0

    def __call__(self, arrays: Any, normal: Array, guess: Mapping[str, Array]) -> Array:
        return self.density.start(normal, guess, arrays)


@dataclass(frozen=True)
class Describe:
    """The potential at a position, and the values there of the latent and of some other sites."""

    density: Density
    sites: tuple[str, ...] = ()
    effort = 1

    def __call__(self, arrays: Any, position: Array) -> tuple[Array, dict[str, Array]]:
        trace = self.density.trace(position, arrays)
        names = [*self.density.latent, *(name for name in self.sites if name in trace)]
        values = {name: jnp.asarray(trace[name]["value"]) for name in names}
        return self.density.potential(position, arrays), values


@dataclass(frozen=True)
class Complete:
    """A draw in full: its sites, and each observation's log likelihood and a new one like it."""

    density: Density
    omit: tuple[str, ...] = ()
    effort = 1

    def __call__(self, arrays: Any, position: Array, key: Array) -> dict[str, dict[str, Array]]:
        groups: dict[str, dict[str, Array]] = {
            group: {} for group in ("posterior", "log_likelihood", "predictive", "observed")
        }
        for index, (name, site) in enumerate(self.density.trace(position, arrays).items()):
            if site["type"] not in ("sample", "deterministic") or name.startswith(self.omit):
                continue
            value = jnp.asarray(site["value"])
            if not site.get("is_observed"):
                groups["posterior"][name] = value
            elif not site["infer"].get("is_auxiliary"):  # a factor is not an observation
                groups["log_likelihood"][name] = site["fn"].log_prob(value)
                groups["observed"][name] = value
                site_key = jax.random.fold_in(_typed(key), index)
                shape = value.shape[: max(value.ndim - len(site["fn"].shape()), 0)]
                groups["predictive"][name] = site["fn"].sample(site_key, shape)
        return groups


@dataclass(frozen=True)
class Evaluate:
    """The model at given values. Latent sites that have none are drawn from the prior.

    It returns every site's value, and with `redraw` new observations in place of the data.
    """

    density: Density
    redraw: bool
    only: tuple[str, ...] | None = None
    effort: int = 0

    def __call__(self, arrays: Any, values: Mapping[str, Array], key: Array) -> dict[str, Array]:
        model = handlers.substitute(self.density.model, data=dict(values))
        model = handlers.seed(model, _typed(key))
        trace = handlers.trace(model).get_trace(self.density.data(arrays))
        sites = {}
        for index, (name, site) in enumerate(trace.items()):
            if site["type"] not in ("sample", "deterministic"):
                continue
            if not site.get("is_observed"):
                sites[name] = jnp.asarray(site["value"])
            elif self.redraw and not site["infer"].get("is_auxiliary"):
                sites[name] = site["fn"].sample(jax.random.fold_in(_typed(key), index))
        return {n: value for n, value in sites.items() if self.only is None or n in self.only}


@dataclass(frozen=True)
class OverDraws:
    """A program applied to a block of draws of one data set."""

    program: Any

    @property
    def effort(self) -> int:
        return self.program.effort

    def __call__(self, arrays: Any, *draws: Any) -> Any:
        return jax.vmap(lambda *draw: self.program(arrays, *draw))(*draws)


def _typed(key: Array) -> Array:
    return jax.random.wrap_key_data(key, impl="threefry2x32")
