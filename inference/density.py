"""A NumPyro model as functions of one flat, unconstrained vector."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import potential_energy

# NumPyro keeps its handlers on one global stack, so only one thread may run a model at a time.
TRACING = threading.RLock()


@dataclass(frozen=True)
class Density:
    """A model with its constants and shapes. Equal densities share their compiled programs.

    Its methods take `arrays`, the rest of the model's argument, as `Density.of` splits it.
    """

    model: Callable[[Any], Any]
    structure: Any
    constants: tuple[Any, ...]
    shapes: tuple[tuple[tuple[int, ...], Any], ...]

    @classmethod
    def of(cls, model: Callable[[Any], Any], data: Any) -> tuple["Density", list[np.ndarray]]:
        leaves, structure = jax.tree.flatten(data)
        arrays = [np.asarray(leaf) for leaf in leaves if eqx.is_array(leaf)]
        constants = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        density = cls(model, structure, constants, tuple((a.shape, a.dtype) for a in arrays))
        return _KNOWN.setdefault(density, density), arrays

    def data(self, arrays: Any) -> Any:
        rest = iter(arrays)
        return self.structure.unflatten(next(rest) if c is None else c for c in self.constants)

    @cached_property
    def latent(self) -> dict[str, tuple[int, ...]]:
        """Each latent site's unconstrained shape, in the order of the flat vector."""
        shapes: dict[str, tuple[int, ...]] = {}

        def look(arrays: Any) -> None:
            def draw(site: Any) -> Array | None:
                if not _is_latent(site):
                    return None
                transform = biject_to(site["fn"].support)
                shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
                shapes[site["name"]] = transform.inverse_shape(shape)
                return transform(jnp.zeros(shapes[site["name"]]))

            handlers.substitute(self.model, substitute_fn=draw)(self.data(arrays))

        with TRACING, handlers.block():  # it may first be asked for inside another model
            jax.eval_shape(look, [jax.ShapeDtypeStruct(*shape) for shape in self.shapes])
        return shapes

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.latent.values())

    def unflatten(self, position: Any) -> dict[str, Any]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.latent.values()])
        pieces = zip(self.latent.items(), [0, *ends[:-1]], ends, strict=True)
        return {name: position[a:b].reshape(shape) for (name, shape), a, b in pieces}

    def potential(self, position: Array, arrays: Any) -> Array:
        """Minus the log density, with the Jacobian. Infinite where it is not a number."""
        energy = potential_energy(self.model, (self.data(arrays),), {}, self.unflatten(position))
        return jnp.where(jnp.isnan(energy), jnp.inf, energy)

    def trace(self, position: Array, arrays: Any) -> dict[str, Any]:
        free = self.unflatten(position)

        def constrain(site: Any) -> Array | None:
            return biject_to(site["fn"].support)(free[site["name"]]) if _is_latent(site) else None

        model = handlers.substitute(self.model, substitute_fn=constrain)
        return handlers.trace(model).get_trace(self.data(arrays))

    def start(self, normal: Array, guess: Mapping[str, Any], arrays: Any) -> Array:
        """A position from guessed values. Others, and impossible ones, come from `normal`."""
        free = self.unflatten(normal)

        def choose(site: Any) -> Array | None:
            if not _is_latent(site):
                return None
            name, transform = site["name"], biject_to(site["fn"].support)
            free[name] = _centre(site["fn"], transform, free[name])
            if name in guess:
                guessed = transform.inv(guess[name])
                free[name] = jnp.where(jnp.abs(guessed) < 30, guessed, free[name])
            return transform(free[name])

        handlers.substitute(self.model, substitute_fn=choose)(self.data(arrays))
        return jnp.concatenate([free[name].ravel() for name in self.latent])


_KNOWN: dict[Density, Density] = {}


def _is_latent(site: Any) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _centre(prior: Any, transform: Any, normal: Array) -> Array:
    """A draw from the prior where it has a quantile function, and else one about zero."""
    try:
        prior = getattr(prior, "base_dist", prior) if not hasattr(prior, "transforms") else prior
        drawn = transform.inv(prior.icdf(jax.scipy.special.ndtr(normal)))
    except (NotImplementedError, ImportError):
        return normal
    return jnp.where(jnp.abs(drawn) < 1e8, drawn, normal)
