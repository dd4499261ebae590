import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from mahamari.calibration import uniformity


@pytest.mark.parametrize(
    ("bias", "spread", "passes"), [(0, 1, True), (0.6, 1, False), (0, 2, False), (0, 0.5, False)]
)
def test_ranks_pass_only_if_the_posterior_is_centred_and_as_wide_as_it_should_be(
    bias, spread, passes
):
    errors = np.random.default_rng(1).normal(bias, spread, 100)
    ranks = pd.DataFrame({"quantity": "attack_rate", "rank": norm.cdf(errors)})
    assert uniformity(ranks, ["attack_rate"])["passes"].tolist() == [passes]
