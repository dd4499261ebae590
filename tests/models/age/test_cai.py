import numpy as np
import pandas as pd
import pytest

from mahamari.models.age import cai

AGES, VALUES = np.array([20.0, 30.0, 60.0]), np.array([0.1, 0.4, 0.5])


def test_inverse_distance_weighs_by_the_square():
    weights = 1 / np.array([20, 10, 20]) ** 2
    found = cai.regroup(AGES, VALUES, np.array([40.0, 30.0]), "inverse_distance")
    assert found == pytest.approx([np.average(VALUES, weights=weights), 0.4])


def test_the_cubic_keeps_the_order_and_the_range_of_its_values():
    found = cai.regroup(AGES, VALUES, np.arange(91.0), "monotone_cubic")
    assert found[[0, 20, 30, 60, 90]] == pytest.approx([0.1, 0.1, 0.4, 0.5, 0.5])
    assert (np.diff(found) >= 0).all()


def test_a_ward_with_no_survey_takes_its_zones_multiplier():
    cases, zones = pd.Series([10, 30, 20, 5]), pd.Series(["east", "east", "west", "west"])
    found = cai.ward_infections(cases, pd.Series([500, np.nan, np.nan, 100]), zones)
    assert list(found["infections"]) == [500, 1500, 400, 100]


def test_the_international_curve_is_a_fraction():
    # Levin et al. 2020, abstract: 0.4% at 55 and 1.4% at 65.
    assert cai.international_ifr(np.array([55, 65])) == pytest.approx([0.004, 0.014], rel=0.05)
