import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mahamari
from mahamari.forecasting import scores
from mahamari.forecasting.paths import Paths
from mahamari.store import RegionResult, RunFolder


@pytest.mark.parametrize("observed", [-3.0, 0.2, 1.7])
def test_the_score_is_the_weighted_sum_of_interval_scores(observed):
    """Equation 1 of Bracher et al. 2021."""
    total = abs(observed) / 2
    for alpha in 2 * scores.LEVELS[:11]:
        low, high = norm.ppf([alpha / 2, 1 - alpha / 2])
        missed = max(low - observed, observed - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * missed)
    assert scores.interval_score(norm.ppf(scores.LEVELS), observed) == pytest.approx(total / 11.5)


def test_the_baseline_is_last_week_with_the_spread_of_past_changes():
    history = np.r_[99.0, np.repeat([10.0, 20, 30], 7)]
    week_1, week_2 = (scores.baseline(history, horizon) for horizon in (1, 2))
    assert week_1[11] == week_2[11] == 210
    assert (week_1[0], week_1[-1]) == (140, 280)
    assert week_2[-1] > 340


def test_each_week_is_scored_against_its_own_days():
    days = pd.date_range("2021-01-01", periods=42)
    reported = pd.DataFrame({"cases": np.arange(42.0)}, days)
    exact = Paths(days[28:], {"cases": np.tile(np.arange(28.0, 42), (9, 1))}, reported[:28])
    scored = scores.score(exact, reported)
    assert scored["observed"].tolist() == [217, 266]
    assert scores.totals(scored, ["quantity"]).iloc[0].tolist() == ["weekly_cases", 2, 0, 1, 1]
    weekly = scores.hubverse("A", exact).query("target == 'wk inc case' and horizon == 2")
    assert set(weekly["value"]) == {266} and set(weekly["target_end_date"]) == {days[-1]}


def test_a_region_that_did_not_converge_is_not_forecast(tmp_path):
    with RunFolder.open(tmp_path / "run", {"model": "seirfansy"}) as folder:
        folder.save(RegionResult("A", "unconverged", "R-hat is 2.", diagnostics={"gradients": 1}))
        folder.finish()
    with pytest.raises(mahamari.InputError, match=r'"A": Its fit is unconverged.*R-hat is 2'):
        mahamari.forecast(tmp_path / "run", out=tmp_path / "ahead")


def test_a_missing_day_does_not_put_the_baseline_a_week_back():
    history = np.repeat([10.0, 20, 40, 80], 7)
    history[-3] = np.nan
    assert np.median(scores.baseline(history, 1)) == 560
