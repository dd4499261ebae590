"""Each cleaning rule, on made-up series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mahamari.data.cleaning import CleaningOptions, clean
from mahamari.data.region import Reported

DAYS = pd.date_range("2020-06-01", periods=140)  # from a Monday


def flat(level, changes=None):
    counts = pd.Series(float(level), DAYS)
    for day, count in (changes or {}).items():
        counts.iloc[day] = count
    return counts


def cleaned(cases, deaths=None, recoveries=None, cumulative=False, end=None, **options):
    given = {"cases": cases, "deaths": deaths, "recoveries": recoveries}
    streams = {
        stream: Reported(values.dropna().astype(float), cumulative, cumulative)
        for stream, values in given.items()
        if values is not None
    }
    return clean("Here", streams, end, CleaningOptions(**options))


def rules(adjustments):
    return {change.rule for change in adjustments}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("peak", [5, 200, 50_000])
def test_a_noisy_wave_is_left_alone(seed, peak):
    random = np.random.default_rng(seed)
    mean = peak * (0.02 + np.exp(-(((np.arange(140) - 70) / 14) ** 2)))
    mean = mean * np.resize([0.7, 1, 1.1, 1.1, 1.1, 1, 0.8], 140)
    cases, deaths = (
        pd.Series(random.negative_binomial(20, 20 / (20 + m)), DAYS) for m in (mean, mean / 50)
    )
    counts, adjustments = cleaned(cases, deaths)
    assert adjustments == []
    assert counts["cases"].tolist() == cases.tolist()
    assert counts["deaths"].tolist() == deaths.tolist()


def test_a_first_running_total_covers_all_earlier_days():
    counts, adjustments = cleaned(flat(10).cumsum() + 490, cumulative=True)
    assert counts.iloc[:2].to_numpy().tolist() == [[500, np.inf], [10, 1]]
    assert rules(adjustments) == {"opening_totals"}


def test_an_opening_total_among_daily_counts_is_seen_and_takes_the_deaths_along():
    counts, _ = cleaned(flat(10, {0: 500}), flat(1, {0: 9}))
    assert counts.iloc[0].tolist() == [500, np.inf, 9, np.inf]


def test_a_missing_day_is_not_zero():
    counts, adjustments = cleaned(flat(100, {30: np.nan}))
    assert np.isnan(counts["cases"].iloc[30])
    assert counts.iloc[31].tolist() == [100, 1]
    assert [(a.date, a.rule) for a in adjustments] == [(DAYS[30], "missing_days")]
    assert cleaned(flat(3, {30: np.nan}), missing_days=False)[0]["cases"].iloc[30] == 0


def test_a_gap_in_running_totals_is_covered_by_the_next_report():
    counts, _ = cleaned(flat(100).cumsum().drop(DAYS[30:33]), cumulative=True)
    assert counts["cases"].iloc[30:33].isna().all()
    assert counts.iloc[33].tolist() == [400, 4]


@pytest.mark.parametrize("silence", ["no row", "zero", "same total"])
@pytest.mark.parametrize(
    "covered", [[7, 0, 0, 0, 0, 0, 0], [3, 1, 1, 1, 1, 0, 0], [4, 0, 0, 3, 0, 0, 0]], ids=str
)
def test_weekly_and_weekday_reports_cover_the_days_between(covered, silence):
    days = pd.Series(np.resize(covered, 140), DAYS)
    cases, deaths = 100 * days, 2 * days
    if silence == "no row":
        cases, deaths = cases[days > 0], deaths[days > 0]
    if silence == "same total":
        cases, deaths = cases.cumsum(), deaths.cumsum()
    counts, adjustments = cleaned(cases, deaths, cumulative=silence == "same total")
    later = counts.iloc[1:]
    expected = days.mask(days == 0)[later.index]
    for stream, rate in {"cases": 100, "deaths": 2}.items():
        np.testing.assert_array_equal(later[f"{stream}_days"], expected)
        np.testing.assert_array_equal(later[stream], rate * expected)
    assert rules(adjustments) - {"opening_totals"} == {"reporting_days"}


def test_weekends_that_were_merely_left_out_are_missing():
    counts, _ = cleaned(flat(100)[DAYS.day_of_week < 5])
    assert (counts["cases_days"].dropna() == 1).all()


def test_a_missed_weekly_report_is_missing():
    counts, _ = cleaned(flat(700).iloc[::7].drop(DAYS[70]))
    assert (counts["cases_days"].dropna() == 7).all()


def test_a_holiday_zero_joins_the_next_day_but_a_quiet_day_is_believed():
    counts, _ = cleaned(flat(100, {50: 0, 51: 200}))
    assert counts.iloc[51].tolist() == [200, 2]
    assert cleaned(flat(3, {50: 0}))[1] == []


def test_duplicates_struck_off_are_taken_from_earlier_days_in_proportion():
    cases = flat(100, dict.fromkeys(range(20, 40), 200) | {60: -800})
    counts, _ = cleaned(cases)
    np.testing.assert_array_equal(counts["cases"].iloc[:60], 0.9 * cases.iloc[:60])
    assert np.isnan(counts["cases"].iloc[60])
    assert (counts["cases"].iloc[61:] == 100).all()


@pytest.mark.parametrize(("slip", "after"), [((148, -145), [3, np.nan]), ((-10, 16), [np.nan, 6])])
def test_a_slip_and_its_correction_cancel_and_touch_no_other_day(slip, after):
    counts, _ = cleaned(flat(100), flat(2, dict(enumerate(slip, 60))))
    np.testing.assert_array_equal(counts["deaths"], flat(2, dict(enumerate(after, 60))))


def test_a_backlog_goes_to_the_sixty_days_before():
    counts, adjustments = cleaned(flat(1000), flat(10, {100: 610}))
    assert counts["deaths"].tolist() == [10] * 40 + [20] * 60 + [10] * 40
    assert [(a.date, a.before, a.after) for a in adjustments] == [
        (DAYS[100], 610, 10),
        (DAYS[40], 600, 1200),
    ]


def test_a_backlog_may_last_a_week():
    counts, _ = cleaned(flat(1000), flat(20, dict.fromkeys(range(100, 106), 120)))
    assert counts["deaths"].tolist() == [20] * 40 + [30] * 60 + [20] * 40


def test_a_surge_that_lasts_is_no_backlog():
    assert cleaned(flat(1000), flat(10, dict.fromkeys(range(100, 140), 200)))[1] == []


def test_a_backlog_with_little_before_it_becomes_one_long_report():
    counts, _ = cleaned(flat(1000), flat(1, {100: 1000}))
    assert counts.iloc[100][["deaths", "deaths_days"]].tolist() == [1060, 61]
    assert counts["deaths"].iloc[40:100].isna().all()


def test_rules_can_be_switched_off():
    cases = flat(100, {0: 5000, 30: 0, 60: -50, 100: 2000})
    off = dict.fromkeys(["opening_totals", "falling_totals", "backlogs", "reporting_days"], False)
    counts, _ = cleaned(cases, **off)
    np.testing.assert_array_equal(counts["cases"], cases.mask(cases < 0))
    assert (counts["cases_days"].dropna() == 1).all()


def test_nothing_after_the_end_reaches_earlier_days():
    counts, adjustments = cleaned(flat(100, {90: -500}), flat(10, {100: 610}), end=DAYS[80])
    assert adjustments == []
    assert counts.index[-1] == DAYS[80]


def test_cleaning_lets_nobody_recover_before_being_a_case():
    cases = flat(100)
    recoveries = flat(100, dict.fromkeys(range(6), 0))
    cases.iloc[100], recoveries.iloc[100:] = -1000, 1
    counts, adjustments = cleaned(cases, recoveries=recoveries)
    totals = counts.fillna(0).cumsum()
    assert (totals["recoveries"] <= totals["cases"]).iloc[:100].all()
    assert totals["recoveries"].iloc[-1] == recoveries.sum()
    assert "recoveries_follow_cases" in rules(adjustments)


@st.composite
def rough_series(draw):
    level = draw(st.sampled_from([0, 1, 30, 1000]))
    length = draw(st.integers(1, 90))
    counts = np.random.default_rng(draw(st.integers(0, 99))).poisson(level, length).astype(float)
    faults = st.sampled_from([np.nan, 0, -1, -2 * level, -20 * level, 15 * level + 200])
    for start, width, count in draw(
        st.lists(st.tuples(st.integers(1, 90), st.sampled_from([1, 1, 2, 9]), faults), max_size=6)
    ):
        counts[start : start + width] = count
    return pd.Series(counts, DAYS[:length])


@settings(max_examples=100)
@given(rough_series(), rough_series(), rough_series(), st.booleans())
def test_any_series_keeps_its_total_and_every_change_is_on_record(
    cases, deaths, recoveries, cumulative
):
    streams = {"cases": cases, "deaths": deaths, "recoveries": recoveries}
    reported = [values.cumsum() if cumulative else values for values in streams.values()]
    counts, adjustments = cleaned(*reported, cumulative=cumulative)
    for stream, before in streams.items():
        after, days = counts[stream], counts[f"{stream}_days"]
        assert (after.dropna() >= 0).all()
        assert (after.dropna() % 1 == 0).all()
        assert after.isna().equals(days.isna())
        reports = np.flatnonzero(after.notna())
        assert (days.to_numpy()[reports[1:]] <= np.diff(reports)).all(), "reports overlap"
        if before.sum() >= 0:
            assert after.sum() == before.sum()

        own = [change for change in adjustments if change.quantity == stream]
        assert sum((a.after or 0) - (a.before or 0) for a in own) == after.sum() - before.sum()
        on_record = pd.Series(False, counts.index)
        for change in own:
            until = change.reason.partition("from this day to ")[2][:10]
            on_record[change.date : until or change.date] = True
        changed = after.fillna(0) != before.reindex(after.index).fillna(0)
        assert on_record[changed].all()
