import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mahamari.data import generic
from mahamari.fitting import doubts
from mahamari.models.base import Setup
from mahamari.models.bettencourt import r_t_from_cases

NOISE = np.random.default_rng(0).normal(size=(4, 1000))


@pytest.mark.parametrize(
    ("draws", "pressed"),
    [
        (200 - 10 * abs(NOISE), "b (upper limit 200, key priors.b)"),
        (1 + 10 * abs(NOISE), "b (lower limit 1, key priors.b)"),
        (180 + 4 * NOISE, None),
        (np.random.default_rng(0).uniform(1, 200, (4, 1000)), None),
    ],
)
def test_only_a_posterior_that_presses_on_a_limit_is_flagged(draws, pressed):
    setup = Setup(None, pd.DatetimeIndex([]), limits={"b": (1, 200, "priors.b")})
    said = list(doubts.pressed_limits(setup, xr.Dataset({"b": (("chain", "draw"), draws)})))
    assert pressed in said[0] if pressed else not said


@pytest.mark.parametrize("growth", [-0.03, 0.0, 0.08])
def test_r_from_cases_is_that_of_their_growth_rate(growth):
    median, low, high = r_t_from_cases(5000 * np.exp(growth * np.arange(60)))[:, 20:40]
    np.testing.assert_allclose(median, 1 + 7 * growth, atol=0.01)
    assert (low < median).all() and (median < high).all()


def test_r_from_cases_is_blank_without_cases():
    assert np.isnan(r_t_from_cases(np.r_[np.zeros(30), np.full(10, np.nan)])).all()


def test_the_made_up_contacts_are_reciprocal():
    for matrix in generic.contact_matrices(generic.AGE_SHARES).values():
        meetings = generic.AGE_SHARES[:, None] * matrix
        np.testing.assert_allclose(meetings, meetings.T)
