"""Step a diffrax solver through the days.

A plain scan over `solver.step` is many times cheaper to differentiate than `diffeqsolve`. The
forcing is worked out before the loop, and is constant within a day.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import diffrax
import jax

State = TypeVar("State")


def solve_days(
    field: Callable[[Any, Any], Any],
    initial: State,
    forcing: Any,
    solver: diffrax.AbstractSolver | None = None,
    steps_per_day: int = 1,
) -> State:
    """The state at the end of each day.

    `field(state, today)` gives the flows per day, where `today` is one row of `forcing`. The
    default solver is of third order.
    """
    solver = ThirdOrder() if solver is None else solver
    term = diffrax.ODETerm(lambda _, state, today: field(state, today))
    width = 1 / steps_per_day

    # Working a day out again in the reverse pass is far cheaper than storing each of its stages.
    @partial(jax.checkpoint, prevent_cse=False)
    def day(carry: tuple[State, Any], today: Any) -> tuple[tuple[State, Any], State]:
        def step(carry: tuple[State, Any], jumped: Any) -> tuple[tuple[State, Any], None]:
            state, _, _, memory, _ = solver.step(
                term, 0.0, width, carry[0], today, carry[1], jumped
            )
            return (state, memory), None

        # Saying that the forcing jumped stops a solver from reusing yesterday's last stage.
        if steps_per_day == 1:
            carry, _ = step(carry, True)
        else:
            carry, _ = jax.lax.scan(step, carry, jax.numpy.arange(steps_per_day) == 0)
        return carry, carry[0]

    first_day = jax.tree.map(lambda series: series[0], forcing)
    memory = solver.init(term, 0.0, width, initial, first_day)
    return jax.lax.scan(day, (initial, memory), forcing)[1]


def solve_days_accurately(field: Callable[[Any, Any], Any], initial: State, forcing: Any) -> State:
    """A fifth-order solve in quarter days: the yardstick for the fast steps."""
    return solve_days(field, initial, forcing, diffrax.Tsit5(), steps_per_day=4)


class FixedStep(diffrax.AbstractSolver):
    """What diffrax asks of a solver that has no error estimate."""

    term_structure = diffrax.AbstractTerm
    interpolation_cls = diffrax.LocalLinearInterpolation

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    @staticmethod
    def result(before: Any, after: Any, memory: Any) -> tuple[Any, None, Any, Any, Any]:
        return after, None, {"y0": before, "y1": after}, memory, diffrax.RESULTS.successful


class ThirdOrder(FixedStep):
    """Shu and Osher's Runge-Kutta method, with its three stages written out.

    Each stage is a mix of Euler steps, so it keeps compartments non-negative whenever Euler does.
    """

    def order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, None, Any, Any, Any]:
        def stage(y: Any, t: Any, kept: float) -> Any:
            change = terms.vf_prod(t, y, args, terms.contr(t0, t1))
            return jax.tree.map(lambda a, b, c: kept * a + (1 - kept) * (b + c), y0, y, change)

        y1 = stage(stage(stage(y0, t0, 0.0), t1, 3 / 4), (t0 + t1) / 2, 1 / 3)
        return self.result(y0, y1, None)
