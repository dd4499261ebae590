import diffrax
import jax
import numpy as np
import pytest

from mahamari.models.solvers.daily import solve_days, solve_days_accurately

RATES = np.repeat([0.4, -0.1, 0.3], 8)  # the forcing jumps twice


def logistic(share, rate):
    return rate * share * (1 - share)


def error(shares):
    exact = 1 / (1 + 99 * np.exp(-np.cumsum(RATES)))
    return np.abs(np.asarray(shares) / exact - 1).max()


@pytest.mark.parametrize(("solver", "order"), [(None, 3), (diffrax.Euler(), 1)])
def test_the_error_falls_at_the_order_of_the_solver(solver, order):
    coarse, fine = (error(solve_days(logistic, np.array(0.01), RATES, solver, n)) for n in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_the_yardstick_is_accurate_across_jumps_of_the_forcing():
    assert error(solve_days_accurately(logistic, np.array(0.01), RATES)) < 1e-7


def test_the_third_order_step_stays_positive_wherever_euler_does():
    def end(rate):
        return solve_days(lambda y, rate: -rate * y, np.array(1.0), rate[None])

    assert (jax.vmap(end)(np.linspace(0, 1, 50)) > 0).all()
