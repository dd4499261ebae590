"""Three quantities decay at known rates, and their starting values are to be found."""

import numpy as np
import pytest

pytestmark = pytest.mark.slow

DAYS, RATES = np.repeat([1, 2, 3, 4], 3)[:, None], np.array([0.2, 0.4, 0.6])
OBSERVED = np.tile(np.eye(3), (4, 1))


@pytest.fixture(scope="module")
def exact(toy):
    return toy.simulated((5, 5, 5), OBSERVED * np.exp(-RATES * DAYS), noise=0.1)


def euler(exact, steps_per_day):
    return exact._replace(design=OBSERVED * (1 - RATES / steps_per_day) ** (steps_per_day * DAYS))


def test_a_fine_step_passes(exact, fit):
    problem = euler(exact, 500).problem(accurate=exact, refinements=(euler(exact, 1000),))
    (result,) = fit(problem)
    assert (result.status, result.refinement) == ("ok", 0)
    assert result.solver_efficiency > 0.99


def test_a_coarse_step_is_refined_until_it_passes(exact, fit, assert_follows):
    finer = tuple(euler(exact, steps) for steps in (8, 500, 1000))
    (result,) = fit(euler(exact, 1).problem(accurate=exact, refinements=finer))
    assert (result.status, result.refinement) == ("ok", 2)
    assert_follows(result.posterior["x"], exact)


def test_a_step_that_stays_too_coarse_is_never_ok(exact, fit):
    (result,) = fit(euler(exact, 1).problem(accurate=exact, refinements=(euler(exact, 2),)))
    assert result.status == "unconverged"
    assert "solver's step moves the posterior" in result.reason
