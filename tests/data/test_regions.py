"""Choosing regions and finding their people."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from mahamari.data import places
from mahamari.data.errors import InputError
from mahamari.data.regions import load_regions
from mahamari.data.series import read_series
from mahamari.data.series.people import AGE_COLUMNS

DAYS = pd.date_range("2020-06-01", periods=30)


def reports(*names, **columns):
    rows = pd.MultiIndex.from_product([names, DAYS], names=["region", "date"])
    return read_series([pd.DataFrame({"new_cases": 10, "new_deaths": 1, **columns}, rows)])


def populations(selection):
    return {region.name: region.population for region in selection.regions}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": ["Bangalor"]}, r'No region "Bangalor"\. Did you mean "Bengaluru Urban"\?'),
        ({"names": ["Xyz"]}, "Choose from: Bengaluru Urban, Lyon"),
        ({"names": []}, "list of regions is empty"),
        ({"start": date(2020, 6, 9), "end": date(2020, 6, 2)}, "2020-06-09, is after the end"),
        ({"start": date(2021, 1, 1)}, "The data run from 2020-06-01 to 2020-06-30"),
        ({"end": date(2020, 1, 1)}, "before the first report"),
        ({"population": 299}, "has 300 cases, but a population of only 299"),
        ({"population": 0}, "must be a positive number"),
        ({"population": float("nan")}, "must be a positive number"),
        ({"population": "nowhere.csv"}, r'No file "nowhere\.csv"'),
        ({"population": None, "names": ["Lyon"]}, 'No population for "Lyon". Give --population'),
    ],
)
def test_bad_requests_get_one_clear_message(arguments, message):
    with pytest.raises(InputError, match=message):
        load_regions(reports("Bengaluru Urban", "Lyon"), **{"population": 1e6} | arguments)


def test_populations_given_beat_the_column():
    selection = load_regions(reports("A", "B", population=5000), population={"a": 7000})
    assert populations(selection) == {"A": 7000, "B": 5000}
    assert any(w.startswith("B: not among the populations given") for w in selection.warnings)


def test_one_population_for_many_regions_is_pointed_out():
    selection = load_regions(reports("A", "B"), population=5000)
    assert any("same population" in warning for warning in selection.warnings)


def test_heavy_cleaning_is_pointed_out():
    lump = reports("A", "B", new_deaths=[5] * 20 + [105] + [5] * 39)
    warnings = load_regions(lump, population=5000).warnings
    assert warnings[0].startswith("A: cleaning moved over a quarter")


def test_a_population_that_changes_is_refused():
    with pytest.raises(InputError, match="row 16: the population is 9,000, but an earlier row"):
        load_regions(reports("A", population=[5000] * 15 + [9000] * 15))


def test_namesakes_do_not_share_a_population():
    rows = pd.MultiIndex.from_product([["Utah", "Ohio"], DAYS], names=["state", "date"])
    counties = read_series([pd.DataFrame({"county": "Washington", "new_cases": 10}, rows)])
    with pytest.raises(InputError, match='"Washington" could be'):
        load_regions(counties, population={"Washington": 60_000})
    full = {"Washington, Utah": 180_000, "Washington, Ohio": 60_000}
    assert list(populations(load_regions(counties, population=full)).values()) == [180_000, 60_000]


@pytest.mark.parametrize("total", [1, 100, 90_000])
def test_a_region_with_its_own_people_needs_no_archive(total):
    shares = np.array([20, 20, 18, 14, 11, 8, 5, 3, 1]) / 100
    ages = dict(zip(AGE_COLUMNS, (total * shares).round(6), strict=True))
    selection = load_regions(reports("Lyon", population=90_000, **ages))
    np.testing.assert_allclose(selection.regions[0].age_shares, shares)
    assert selection.warnings == []


def test_age_shares_must_add_up():
    with pytest.raises(InputError, match=r"row 1: the age shares .* sum to 0\.9"):
        reports("Lyon", **dict.fromkeys(AGE_COLUMNS, 0.1))


def test_an_indian_place_is_known_by_name_and_the_user_is_told(archive):
    selection = load_regions(reports("Poona"))
    (region,) = selection.regions
    assert (region.population, region.country) == (places.population("Pune"), "India")
    np.testing.assert_array_equal(region.age_shares, places.find("Pune").age_shares)
    assert "taken for India's place" in selection.warnings[0]


def test_a_namesake_abroad_gets_nothing_from_indias_census(archive):
    with pytest.raises(InputError, match='No population for "Punjab"'):
        load_regions(reports("Punjab", country="Pakistan"))


def test_a_misspelt_population_is_offered(archive):
    with pytest.raises(InputError, match='Did you mean "Marseile"'):
        load_regions(reports("Marseille"), population={"Marseile": 900_000})


def test_rows_that_are_not_places_are_left_out_unless_asked_for():
    both = reports("A", "Unknown")
    selection = load_regions(both, population=5000)
    assert list(populations(selection)) == ["A"]
    assert [(a.region, a.before) for a in selection.adjustments] == [("Unknown", 300)]
    assert list(populations(load_regions(both, names=["unknown"], population=5000))) == ["Unknown"]


def test_a_region_with_no_report_in_the_period_is_skipped_and_others_keep_their_history():
    cases = [10] * 40 + [None] * 20
    selection = load_regions(reports("A", "B", new_cases=cases), population=5000, start=DAYS[15])
    assert "No report within the dates" in selection.skipped["B"]
    assert selection.regions[0].counts.index[0] == DAYS[0]
