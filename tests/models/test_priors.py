import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from mahamari.models.priors import Prior


@pytest.mark.parametrize(
    ("written", "truth", "limits"),
    [
        ([0.5, 4], stats.uniform(0.5, 3.5), (0.5, 4)),
        ({"distribution": "loguniform", "low": 0.5, "high": 4}, stats.loguniform(0.5, 4), (0.5, 4)),
        ({"distribution": "lognormal", "median": 2, "sd": 0.7}, stats.lognorm(0.7, scale=2), None),
        ({"distribution": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, np.inf, 1, 2), None),
    ],
)
def test_a_prior_is_the_distribution_that_it_names(written, truth, limits):
    prior, values = Prior.model_validate(written), np.array([0.6, 1.5, 3.9])
    assert np.asarray(prior().log_prob(values)) == pytest.approx(truth.logpdf(values), rel=1e-10)
    assert prior.limits == limits
    assert Prior.model_validate(prior.model_dump()) == prior


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ([2, 1], "must be below the upper"),
        ([1, 1], "must be below the upper"),
        ([-1, 1], "must be positive"),
        ([0, float("inf")], "finite"),
        ([1, 2, 3], r"write a prior as \[low, high\]"),
        (0.3, r"write a prior as \[low, high\]"),
        ({"distribution": "loguniform", "low": 0, "high": 1}, "must be positive"),
        ({"distribution": "lognormal", "mean": 1, "sd": 1}, "takes median and sd"),
        ({"distribution": "normal", "mean": 1, "sd": 0}, "must be positive"),
        ({"distribution": "gamma"}, "'uniform', 'loguniform', 'lognormal' or 'normal'"),
    ],
)
def test_a_bad_prior_is_refused(written, message):
    with pytest.raises(ValidationError, match=message):
        Prior.model_validate(written)
