from datetime import date

import numpy as np
import pandas as pd
import pytest

from mahamari.models.streams import stream, wave_days

NAN = np.nan


def days(first, count):
    return pd.date_range(first, periods=count)


def test_gaps_and_padding_are_not_fitted(make_region):
    region = make_region(cases=[3, NAN, 0, 5])
    cases = stream(region, "cases", days("2020-03-31", 5), 7)
    assert cases.counts.tolist() == [0, 3, 0, 0, 5, 0, 0]
    assert cases.fitted.tolist() == [0, 1, 0, 1, 1, 0, 0]
    assert cases.unreported.tolist() == [0, 0, 1, 0, 0, 0, 0]
    assert np.exp(cases.log_factorial) == pytest.approx([1, 6, 1, 1, 120, 1, 1])


def test_a_report_of_several_days_covers_them(make_region):
    region = make_region(cases=[2, NAN, NAN, 9, 4], cases_days=[1, NAN, NAN, 3, 1])
    cases = stream(region, "cases", days("2020-04-01", 5), 5)
    assert cases.continues.tolist() == [0, 0, 1, 1, 0]
    assert cases.fitted.tolist() == [1, 0, 0, 1, 1]
    assert not cases.unreported.any()


def test_a_report_that_reaches_before_the_model_is_counted_but_not_fitted(make_region):
    region = make_region(cases=[2, NAN, NAN, 9, 4], cases_days=[1, NAN, NAN, 3, 1])
    cases = stream(region, "cases", days("2020-04-03", 3), 3, from_first_infection=True)
    assert cases.fitted.tolist() == [0, 0, 1]
    assert cases.earlier + cases.counts.sum() == 15


@pytest.mark.parametrize("from_first_infection", [False, True])
def test_an_opening_total_is_fitted_only_from_the_first_infection(
    make_region, from_first_infection
):
    region = make_region(cases=[500, 7], cases_days=[np.inf, 1])
    cases = stream(region, "cases", days("2020-03-30", 4), 4, None, from_first_infection)
    assert cases.fitted.tolist() == [0, 0, from_first_infection, 1]
    assert cases.continues.tolist() == [0, 1, 1, 0]


def test_days_before_the_first_fitted_keep_their_counts(make_region):
    dates = days("2020-04-01", 3)
    cases = stream(make_region(cases=[1, 2, 3]), "cases", dates, 3, first_fitted=dates[1])
    assert cases.fitted.tolist() == [0, 1, 1]
    assert cases.counts.tolist() == [1, 2, 3]


def test_a_stream_that_the_source_lacks_is_all_unreported(make_region):
    deaths = stream(make_region(cases=[1, 2]), "deaths", days("2020-04-01", 2), 3)
    assert not deaths.fitted.any()
    assert deaths.unreported.tolist() == [1, 1, 0]


def test_waves_share_out_the_days_that_they_reach():
    waves = {"a": date(2020, 1, 1), "b": date(2020, 4, 3), "c": date(2021, 1, 1)}
    found = wave_days(waves, days("2020-04-01", 4), 5)
    assert {name: on.tolist() for name, on in found.items()} == {
        "a": [1, 1, 0, 0, 0],
        "b": [0, 0, 1, 1, 0],
    }
