import numpy as np
import pandas as pd
import pytest

from mahamari.data.errors import InputError
from mahamari.models.baseline import fit_baseline

START = pd.Timestamp("2020-03-01")


def registry(first="2018-01", last="2021-05", trend=0.03, rng=None, coverage=1.0):
    months = pd.date_range(first, last, freq="MS")
    log_rate = np.log(1000) + trend * np.arange(len(months)) / 12
    log_rate += 0.1 * np.cos(2 * np.pi * months.month.to_numpy() / 12)
    if rng is not None:
        log_rate += rng.normal(0, 0.03, len(months)) + rng.normal(0, 0.01, len(months)).cumsum()
    deaths = np.exp(log_rate) * months.days_in_month.to_numpy()
    return pd.DataFrame({"month": months, "deaths": deaths * coverage, "coverage": coverage})


def test_season_trend_and_month_lengths_are_carried_forward():
    truth = registry().query("month >= @START")
    baseline = fit_baseline(registry(), START, "x")
    assert list(baseline.months) == list(truth["month"])
    assert np.exp(baseline.log_mean) == pytest.approx(truth["deaths"], rel=0.01)


def test_a_change_of_coverage_is_not_a_trend():
    changing = registry(coverage=np.linspace(0.4, 0.9, 41))
    assert fit_baseline(changing, START, "x").log_mean == pytest.approx(
        fit_baseline(registry(), START, "x").log_mean, abs=1e-3
    )


def test_the_epidemic_does_not_leak_into_its_baseline():
    hit = registry()
    hit.loc[hit["month"] >= START, "deaths"] *= 3
    assert fit_baseline(hit, START, "x").log_mean == pytest.approx(
        fit_baseline(registry(), START, "x").log_mean
    )


def test_intervals_cover_simulated_totals():
    rng, scores = np.random.default_rng(0), []
    for _ in range(60):
        table = registry(trend=rng.normal(0, 0.03), rng=rng)
        totals = fit_baseline(table, START, "x").draw(rng, 500).sum(axis=1)
        scores.append(
            (table.query("month >= @START")["deaths"].sum() - totals.mean()) / totals.std()
        )
    assert np.mean(np.abs(scores) < 1.96) >= 0.88
    assert np.std(scores) > 0.6  # and not by being far too wide


def test_a_registry_that_cannot_give_a_baseline_says_why():
    with pytest.raises(InputError, match=r"Goa has 14 months.*too short for a baseline"):
        fit_baseline(registry(first="2019-01"), START, "Goa")
    with pytest.raises(InputError, match="Goa ends in December 2019"):
        fit_baseline(registry(first="2016-01", last="2019-12"), START, "Goa")
