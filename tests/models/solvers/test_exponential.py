from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mahamari.models.solvers.exponential import Propagator


class Seir(NamedTuple):
    susceptible: Any
    exposed: Any
    infectious: Any
    removed: Any


START = Seir(*np.array([[900.0, 500], [60, 5], [40, 0], [0, 10]]))


def progression(state):
    """The first stratum has two equal rates, which defeat a solution by eigenvectors."""
    onsets, removals = 0.5 * state.exposed, np.array([0.5, 0.15]) * state.infectious
    return Seir(0 * onsets, -onsets, onsets - removals, removals)


def test_progression_alone_is_exact():
    def flows(_, y):
        return np.ravel(progression(Seir(*y.reshape(4, 2))))

    times = 2.0 * np.arange(1, 11)
    exact = solve_ivp(flows, (0, 20), np.ravel(START), t_eval=times, rtol=1e-12, atol=1e-12).y
    states = Propagator(progression, START, width=2.0).compartments(START, np.zeros((10, 2)))
    assert np.hstack(states) == pytest.approx(exact.T, abs=1e-8)


def test_a_delay_gives_the_flow_that_the_compartments_show():
    infections = np.random.default_rng(0).uniform(0, 20, (25, 2))
    propagator = Propagator(progression, START, width=1.0)
    removed = propagator.compartments(START, infections).removed
    removals = propagator.delay(lambda state: progression(state).removed).follow(START, infections)
    assert START.removed + np.cumsum(removals, 0) == pytest.approx(np.asarray(removed), abs=1e-9)


def test_flows_to_an_earlier_compartment_are_refused():
    def waning(state):
        return Seir(state.removed, 0 * state.exposed, 0 * state.exposed, -state.removed)

    with pytest.raises(ValueError, match="only to later fields"):
        Propagator(waning, START, 1.0)
