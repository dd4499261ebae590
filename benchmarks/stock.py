"""The stock way: our models on `diffeqsolve` with its defaults, under NumPyro's NUTS."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import ParamInfo

from benchmarks.measure import peak_megabytes, timed
from benchmarks.peer import CHAINS, Attempt, Task, verdict
from mahamari.inference.density import Density
from mahamari.models.indsci import dynamics as indsci
from mahamari.models.seirfansy import dynamics as seirfansy

RTOL, ATOL = 1e-5, 1e-5  # diffrax has no default; these are its tutorial's


def adaptive(field: Callable[[Any, Any], Any], initial: Any, forcing: Any) -> Any:
    """Tsit5 with step-size control and the default adjoint, on the state as one array."""
    days, state = len(forcing[0]), type(initial)

    def flows(t: jax.Array, y: jax.Array, forcing: Any) -> jax.Array:
        today = jax.tree.map(lambda series: series[jnp.int32(t)], forcing)
        if isinstance(today, indsci.Forcing):
            # A user would write beta(t) smoothly. A jump a day would cost rejected steps.
            day = jnp.clip(jnp.int32(t - 0.5), 0, days - 2)
            before, after = forcing.transmission[day], forcing.transmission[day + 1]
            today = today._replace(transmission=before + (t - 0.5 - day) * (after - before))
        return jnp.stack(field(state(*y), today))

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(flows),
        diffrax.Tsit5(),
        t0=0.0,
        t1=days,
        dt0=0.1,
        y0=jnp.stack(initial),
        args=forcing,
        saveat=diffrax.SaveAt(ts=np.arange(days) + 1.0),
        stepsize_controller=diffrax.PIDController(RTOL, ATOL),
        throw=False,
    )
    return state(*solution.ys.swapaxes(0, 1))


@dataclass(frozen=True)
class WithSolver:
    """A model with another solver in the place of its accurate one. All else is the same."""

    model: Callable[[Any], None]
    solver: Callable[..., Any]

    def __call__(self, data: Any) -> None:
        with (
            patch.object(indsci, "solve_days_accurately", self.solver),
            patch.object(seirfansy, "solve_days_accurately", self.solver),
        ):
            self.model(data)


def sample(model: Callable[[Any], None], accurate: Any, task: Task) -> Attempt:
    """Step the kernel as `MCMC` does, but stop once the chains pass or the budget is spent."""
    density, arrays = Density.of(WithSolver(model, adaptive), accurate)

    def potential(z: jax.Array) -> jax.Array:
        position, log_jacobian = task.frame.place(z) if task.is_helped else (z, 0.0)
        return density.potential(position, arrays) - log_jacobian

    tuning = {"adapt_mass_matrix": False, "target_accept_prob": task.accept}
    kernel = NUTS(potential_fn=potential, **(tuning if task.is_helped else {}))
    evaluate, rng = jax.jit(jax.value_and_grad(potential)), np.random.default_rng(0)

    def first_state(chain: int) -> Any:
        for _ in range(100):  # as NumPyro looks for a start
            z = task.starts[chain] if task.is_helped else rng.uniform(-2, 2, density.size)
            energy, gradient = evaluate(z)
            if np.isfinite([energy, *gradient]).all():
                break
        return kernel.init(jax.random.key(chain), task.warmup, ParamInfo(z, energy, gradient))

    def prepare() -> Any:
        states = [first_state(chain) for chain in range(CHAINS)]
        return states, jax.jit(lambda state: kernel.sample(state, (), {})).lower(
            states[0]
        ).compile()

    (states, step), compiling = timed(prepare)
    attempt, history = Attempt(compile_seconds=compiling), []
    while attempt.seconds < task.budget and len(history) < task.warmup + task.draws:
        started = time.process_time()
        states = jax.block_until_ready([step(state) for state in states])
        attempt.seconds += time.process_time() - started
        attempt.gradients += sum(int(state.num_steps) for state in states)
        history.append(jax.device_get([(state.z, state.diverging) for state in states]))
        draws = history[task.warmup :]
        if draws and len(draws) % 50 == 0:
            z, diverging = (
                np.array([[d[c][i] for d in draws] for c in range(CHAINS)]) for i in (0, 1)
            )
            attempt.positions = task.frame.place(z)[0]
            attempt.verdict = verdict(attempt.positions, diverging)
            if attempt.is_ok:
                break
    attempt.iterations, attempt.megabytes = len(history), peak_megabytes()
    return attempt
