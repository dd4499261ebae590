"""The cost of one gradient of the whole log density, from the stock way down to ours."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import softmax

from benchmarks.job import Job
from benchmarks.measure import in_turns, show
from benchmarks.stock import WithSolver, adaptive
from mahamari.inference.density import Density
from mahamari.models.solvers.daily import solve_days

POINTS, ROUNDS, LANES = 96, 9, 32
STOCK = "The stock way: `diffeqsolve`, adaptive Tsit5"


def gradients(model: Any, data: Any, positions: np.ndarray, lanes: int = 1) -> Callable[[], Any]:
    """The loop over positions is compiled, as NUTS's is, so that Python is not timed."""
    density, arrays = Density.of(model, data)

    @jax.jit
    def at_each(positions: jax.Array, arrays: Any) -> Any:
        return jax.lax.map(
            lambda position: jax.value_and_grad(density.potential)(position, arrays),
            positions,
            batch_size=lanes if lanes > 1 else None,
        )

    arguments = jax.device_put((positions, arrays), jax.devices("cpu")[0])
    return lambda: jax.block_until_ready(at_each(*arguments))


def run(job: Job, _: Namespace) -> None:
    model, data, positions = job.problem.model, job.posterior.data, job.posterior.positions[:POINTS]
    accurate = (job.problem, *job.problem.rivals)[job.first_fit.chosen].accurate
    if accurate is None:
        print("\nThis spec has no accurate solver, so it has no stock way to compare with.")
        return
    rungs = {STOCK: gradients(WithSolver(model, adaptive), accurate, positions)}
    if job.spec.model == "indsci":  # for SEIR-fansy, this rung is ours
        third_order = WithSolver(model, solve_days)
        rungs["A scan over a third-order step"] = gradients(third_order, accurate, positions)
    rungs["Ours"] = gradients(model, data, positions)
    rungs[f"Ours, for each of {LANES} lanes"] = gradients(model, data, positions, LANES)

    density, arrays = Density.of(model, accurate)
    exact = jax.lax.map(lambda position: density.potential(position, arrays), positions)
    weights = {name: softmax(np.asarray(rung()[0] - exact)) for name, rung in rungs.items()}
    seconds, rows = in_turns(rungs, ROUNDS), []
    for name in rungs:
        low, middle, high = np.quantile(seconds[STOCK] / seconds[name], [0, 0.5, 1])
        rows.append(
            [
                name,
                f"{1e3 * np.median(seconds[name]) / POINTS:.3f}",
                "" if name == STOCK else f"{middle:.1f} ({low:.1f} to {high:.1f})",
                f"{1 / (POINTS * (weights[name] ** 2).sum()):.3f}",
            ]
        )
    show(["Gradient", "CPU ms", "Times cheaper (range of rounds)", "Solver efficiency"], rows)
