import numpy as np
import pandas as pd
import pytest

from mahamari.data import places
from mahamari.data.errors import InputError
from mahamari.data.places import names


@pytest.fixture
def census(archive):
    rows = pd.read_csv(archive / "census_age.csv").drop(columns="Unnamed: 0").drop_duplicates()
    return rows.set_index(["State Code", "District Code", "Age Group"]).sort_index()


def counted(census, state, districts):
    return census.loc[(state, districts, "All ages"), "Total Persons"].sum()


def test_zones_need_no_archive():
    zones = [places.zone(name) for name in ("orissa", "Jammu & Kashmir", "India", "Bavaria")]
    assert zones == ["East", "North", None, None]


def test_states_have_their_projected_populations(archive):
    projected = pd.read_csv(archive / "states_meta.csv", index_col="State UT")["Population"]
    projected = projected.dropna()
    assert {name: places.population(name) for name in projected.index} == projected.to_dict()
    assert places.population("Bavaria") is None


def test_indias_ages_are_the_census_row_though_rows_are_duplicated(census):
    ages = places.census_ages("India", by_sex=True)
    national = census.loc[0, 0]
    assert ages.sum().tolist() == pytest.approx([623_270_258, 587_584_719])
    stated = national.loc[list(ages.index), "Total Persons"].to_numpy()
    decades = [*stated[:16].reshape(8, 2).sum(axis=1), stated[16]]
    np.testing.assert_allclose(places.find("India").age_shares, decades / stated.sum(), rtol=2e-3)


def test_states_add_up_to_india(archive):
    states = [places.census_ages(name) for name in names.states().index.drop("India")]
    np.testing.assert_allclose(sum(states), places.census_ages("India"))


def test_new_states_are_cut_from_the_old(census):
    people = {name: places.census_ages(name).sum() for name in names.states().index}
    assert people["Telangana"] == pytest.approx(counted(census, 28, list(range(532, 542))))
    assert people["Telangana"] + people["Andhra Pradesh"] == pytest.approx(counted(census, 28, 0))
    assert people["Ladakh"] == pytest.approx(274_289)
    assert people["Ladakh"] + people["Jammu and Kashmir"] == pytest.approx(counted(census, 1, 0))


@pytest.mark.parametrize(
    ("names", "millions"),
    [
        (["Mumbai"], 12.44),  # with Mumbai Suburban
        (["Chennai"], 7.1),  # enlarged from 4.6
        (["Thane", "Palghar"], 11.06),  # the census's Thane
        (["Surat"], 6.08),  # listed as 5.0
    ],
)
def test_districts_are_on_todays_borders(archive, names, millions):
    people = sum(places.census_ages(name).sum() for name in names)
    assert people / 1e6 == pytest.approx(millions, abs=0.01)


@pytest.mark.parametrize(
    "state", ["Karnataka", "Maharashtra", "Tamil Nadu", "Gujarat", "Uttar Pradesh", "West Bengal"]
)
def test_districts_add_up_to_their_state(archive, state):
    listed = pd.read_csv(archive / "districts_meta.csv").query("State == @state")["District"]
    people = sum(places.population(f"{name}, {state}") or 0 for name in listed)
    assert people == pytest.approx(places.population(state), rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("Bangalore", "Bengaluru Urban"), ("Bangalore Rural", "Bengaluru Rural")],
        *[("Belgaum", "Belagavi"), ("Bagalkot", "Bagalkote"), ("Bellary", "Ballari")],
        *[("Bijapur, Karnataka", "Vijayapura"), ("Shimoga", "Shivamogga"), ("Mysore", "Mysuru")],
        *[("Chikmagalur", "Chikkamagaluru"), ("Tumkur", "Tumakuru"), ("Gulbarga", "Kalaburagi")],
        *[("Chamarajanagar", "Chamarajanagara"), ("Ahmadabad", "Ahmedabad")],
    ],
)
def test_old_names_lead_to_the_same_place(archive, old, new):
    assert places.find(old).name == new
    assert places.find(new).age_shares.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["Aurangabad", "Balrampur", "Bilaspur", "Hamirpur", "Pratapgarh"])
def test_a_name_in_two_states_needs_its_state(archive, name):
    with pytest.raises(InputError, match=f'Write "{name}, .*" or "{name}, '):
        places.find(name)
    assert len({places.population(f"{name}, {p.state}") for p in places.matches(name)}) == 2


def test_raigarh_is_chhattisgarhs_unless_the_state_says_otherwise(archive):
    assert places.find("Raigarh").state == "Chhattisgarh"
    assert places.census_ages("Raigarh, Maharashtra").sum() == pytest.approx(2_634_200)


def test_what_contains_what(archive):
    assert places.state_of("Poona") == "Maharashtra"
    assert places.contains("India", "Kerala")
    assert places.contains("Maharashtra", "Pune")
    assert not places.contains("Kerala", "Pune")
    assert not places.contains("Kerala", "Kerala")


def test_an_unknown_place_has_no_ages(archive):
    with pytest.raises(InputError, match='Did you mean "Kerala"'):
        places.census_ages("Keralla")
