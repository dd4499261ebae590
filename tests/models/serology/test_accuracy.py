import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mahamari.data.errors import InputError
from mahamari.models.serology.accuracy import Rate, positivity, rogan_gladen


@given(st.floats(0, 1), st.floats(0.6, 1), st.floats(0.6, 1))
def test_the_correction_undoes_the_test(prevalence, sensitivity, specificity):
    seen = min(positivity(prevalence, sensitivity, specificity), 1)
    assert rogan_gladen(seen, sensitivity, specificity) == pytest.approx(prevalence, abs=1e-9)


def test_a_worked_example():
    assert rogan_gladen([0.42, 0.1], [0.84, 0.9], [1, 0.95]) == pytest.approx([0.5, 0.05 / 0.85])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.004, 0.9, 0.99), "below the false-positive rate"),
        ((0.95, 0.9, 0.99), "above the sensitivity"),
        ((0.5, 0.5, 0.5), "no better than chance"),
        ((0.2, 90, 0.99), "fraction"),
        ((np.nan, 0.9, 0.99), "fraction"),
    ],
)
def test_an_impossible_survey_is_named(arguments, message):
    with pytest.raises(InputError, match=f"row 7.*{message}"):
        rogan_gladen(*arguments, where="row 7")


@pytest.mark.parametrize(("positive", "tested"), [(27, 30), (73, 73), (0, 40), (190, 2000)])
def test_counts_come_back_from_their_wilson_interval(positive, tested):
    lo, hi = stats.binomtest(positive, tested).proportion_ci(method="wilson")
    assert Rate.from_interval(positive / tested, lo, hi) == pytest.approx((positive, tested))


def test_counts_come_back_from_draws():
    draws = stats.beta(28, 4).ppf(np.linspace(0, 1, 20001)[1::2])
    assert Rate.from_draws(draws) == pytest.approx((27, 30), rel=0.01)


def test_the_plain_parts_need_no_jax():
    code = (
        "import sys, mahamari.models.serology.accuracy, mahamari.models.serology.waning, "
        "mahamari.models.baseline; sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
