"""The rules on covid19india's files, whose faults are well known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from mahamari.data.cleaning import clean
from mahamari.data.places.names import is_place
from mahamari.data.regions import load_regions
from mahamari.data.series import read_series

DISTRICTS = ("Mumbai", "Chennai")
STREAMS = {"cases": "Confirmed", "deaths": "Deceased", "recoveries": "Recovered"}


@cache
def reports(file):
    return read_series([file])


def region(archive, name, **dates):
    file = archive / ("districts.csv" if name in DISTRICTS else "states.csv")
    return load_regions(reports(file), names=[name], **dates).regions[0]


def change(region, quantity, date, rule):
    wanted = (quantity, pd.Timestamp(date), rule)
    return next(a for a in region.adjustments if (a.quantity, a.date, a.rule) == wanted)


@pytest.mark.parametrize(
    ("name", "cases", "deaths"), [("India", 10_758_629, 154_428), ("Delhi", 635_096, 10_853)]
)
def test_the_papers_totals(archive, name, cases, deaths):
    counts = region(archive, name, end="2021-01-31").counts
    assert counts[["cases", "deaths"]].sum().tolist() == [cases, deaths]


@pytest.mark.parametrize(
    ("name", "date", "deaths"),
    [
        ("India", "2020-06-16", 2004),
        ("Maharashtra", "2020-06-16", 1409),
        ("Mumbai", "2020-06-16", 917),
        ("Delhi", "2020-06-16", 437),
        ("Chennai", "2020-07-22", 464),
        ("Bihar", "2021-06-09", 3971),
        ("Madhya Pradesh", "2021-07-12", 1481),
        ("Maharashtra", "2021-07-20", 3656),
        ("Maharashtra", "2021-06-10", 1915),
        ("Maharashtra", "2021-06-13", 2771),
        ("Maharashtra", "2021-06-16", 1236),
    ],
)
def test_backlogs_of_deaths_are_spread(archive, name, date, deaths):
    found = region(archive, name, end=pd.Timestamp(date) + pd.Timedelta(days=30))
    assert change(found, "deaths", date, "backlogs").before == deaths
    assert found.counts.loc[date, "deaths"] < 0.6 * deaths


def test_the_delta_wave_is_no_backlog(archive):
    adjustments = region(archive, "Delhi", end="2021-06-01").adjustments
    assert [str(a.date.date()) for a in adjustments if a.quantity == "deaths"] == [
        "2020-06-16",
        "2020-04-17",  # where its share begins
    ]


@pytest.mark.parametrize(("name", "fall"), [("Maharashtra", -5914), ("Mumbai", -7230)])
def test_a_fall_in_cases_is_taken_from_earlier_days(archive, name, fall):
    assert change(region(archive, name), "cases", "2020-12-16", "falling_totals").before == fall


def test_nagalands_slip_cancels(archive):
    slip = change(region(archive, "Nagaland"), "deaths", "2021-08-29", "falling_totals")
    assert (slip.before, slip.after) == (148, 3)


def test_first_rows_are_opening_totals(archive):
    wide = load_regions(reports(archive / "state_wise_daily.csv"), names=["India"]).regions[0]
    assert wide.counts.loc["2020-03-14", ["cases", "cases_days"]].tolist() == [81, np.inf]
    assert region(archive, "Mumbai").counts.loc["2020-04-26", "deaths_days"] == np.inf


def test_the_three_national_series_agree(archive):
    files = ("states.csv", "state_wise_daily.csv", "case_time_series.csv")
    long, wide, alone = (
        reports(archive / file).daily(["India"]).set_index("date").loc[:"2021-01-31"].sum()
        for file in files
    )
    assert [wide["cases"], alone["cases"]] == pytest.approx([long["cases"]] * 2, rel=1e-3)
    assert wide["deaths"] == pytest.approx(long["deaths"], abs=20)
    assert 500 < long["deaths"] - alone["deaths"] < 700


def test_all_states_are_loaded_with_their_totals_kept(archive):
    selection = load_regions(reports(archive / "states.csv"))
    assert (len(selection.regions), selection.skipped) == (37, {})
    assert [warning.split(" moved")[0] for warning in selection.warnings] == ["Bihar: cleaning"]
    assert [(a.region, a.rule) for a in selection.adjustments] == [
        ("State Unassigned", "not_a_place")
    ]
    last = pd.read_csv(archive / "states.csv").groupby("State").last()
    for found in selection.regions:
        for stream, column in STREAMS.items():
            assert found.counts[stream].sum() == last.loc[found.name, column]
            assert found.counts[stream].min() >= 0


def test_districts_keep_their_totals(archive):
    series = list(reports(archive / "districts.csv").series.values())
    assert len(series) == 682
    for stream, falls in {"cases": 1192, "deaths": 567}.items():
        assert sum((np.diff(s.streams[stream].values) < 0).sum() for s in series) == falls
    for district in series[::5]:
        counts, _ = clean("", district.streams)
        for stream, reported in district.streams.items():
            assert counts[stream].sum() == max(reported.values.iloc[-1], 0)
            assert not (counts[stream] < 0).any()


def test_rows_that_are_not_places_are_known(archive):
    names = {series.place[0] for series in reports(archive / "districts.csv").series.values()}
    assert {name for name in names if not is_place(name)} == {
        *["Unknown", "Other State", "Other Region", "Others", "State Pool", "Foreign Evacuees"],
        *["Evacuees", "Italians", "BSF Camp", "Airport Quarantine", "Railway Quarantine"],
    }


def test_districts_are_found_by_old_names_and_by_state(archive):
    asked = ["Bangalore", "Aurangabad", "Bihar", "aurangabad, maharashtra", "Gulbarga"]
    assert reports(archive / "districts.csv").select(asked) == [
        "Bengaluru Urban",
        "Aurangabad, Bihar",
        "Aurangabad, Maharashtra",
        "Kalaburagi",
    ]
