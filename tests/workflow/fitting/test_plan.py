"""What the presets hand to the sampler. Nothing is sampled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mahamari
from mahamari import spec as specs
from mahamari.analyses import fit
from mahamari.data.errors import InputError
from mahamari.fitting import published, stored
from mahamari.fitting.plan import plan
from mahamari.fitting.spec import FitSpec
from mahamari.store import RegionResult


def test_each_city_has_indias_lockdown_and_its_own(archive):
    locked = {}
    for case in plan(FitSpec.of(specs.load("indsci-cities"))).cases:
        setup = case.setups[0]
        days = setup.dates[setup.data.unlocked[: len(setup.dates)] == 0]
        assert pd.Timestamp("2020-05-31") in days
        locked[case.region.name] = (days > "2020-05-31").sum()
        for rival in case.setups[1:]:
            low, high = rival.limits["node"][:2]
            assert (low < high).all() and (low[1:] - high[:-1] >= 13).all()
    assert locked == {"Bengaluru Urban": 0, "Chennai": 17, "Delhi": 0, "Mumbai": 0, "Pune": 11}


def test_every_state_is_fitted_or_has_its_reason(archive):
    work = plan(FitSpec.of(specs.load("seirfansy-wave1")))
    assert len(work.cases) + len(work.skipped) == len(work.order) == 38
    assert all(result.reason for result in work.skipped)
    late = [case for case in work.cases if case.setups[0].dates[0] > pd.Timestamp("2020-04-01")]
    assert late and all("The fit starts on" in case.setups[0].notes[-1] for case in late)
    for name, rows in published.load(list(published.TABLES)).items():
        # The paper has one half of a territory that the archive has whole.
        unmatched = set(rows["region"]) - {*work.order, "Dadra and Nagar Haveli"}
        assert name.startswith("hazra") or not unmatched


@pytest.mark.parametrize("preset", ["indsci-india", "seirfansy-both"])
def test_a_stored_case_comes_back_the_same_with_room_to_forecast(archive, preset):
    (case,) = plan(FitSpec.of(specs.load(preset) | {"regions": ["India"]})).cases
    tree = xr.DataTree.from_dict({stored.GROUP: stored.to_dataset(case, 0)})
    again, setup = stored.restore(case.model, "India", tree, days_ahead=100)
    before = case.setups[0]
    assert again.options == case.options and setup.dates.equals(before.dates)
    assert len(setup.data.days) >= len(setup.dates) + 100
    np.testing.assert_array_equal(
        np.trim_zeros(setup.data.cases.counts), np.trim_zeros(before.data.cases.counts)
    )


DAYS = pd.date_range("2020-03-01", periods=300)
WAVE = pd.DataFrame(
    {"date": DAYS, "new_cases": np.round(5 + 2000 * np.sin(np.arange(300) / 95) ** 4)}
).assign(new_deaths=lambda table: table["new_cases"] // 100, population=1e7)


def one_case(model, table, **keys):
    (case,) = plan(FitSpec.of({"analysis": "fit", "model": model, "files": [table], **keys})).cases
    return case


def test_recoveries_that_stop_are_treated_as_none():
    recovered = (WAVE["new_cases"] - WAVE["new_deaths"]).shift(14, fill_value=0)
    tables = [WAVE, *(WAVE.assign(new_recovered=recovered.head(n)) for n in (100, 300))]
    none, stopped, whole = (one_case("seirfansy", t, start="2020-10-01").setups[0] for t in tables)
    np.testing.assert_array_equal(stopped.data.totals, none.data.totals)
    assert "recoveries" in stopped.notes[-1] and "recoveries" not in whole.notes[-1]


def test_counts_that_begin_at_the_peak_get_a_warning():
    whole, cut = (one_case("seirfansy", table).warnings for table in (WAVE, WAVE[150:]))
    assert not whole and "well under way" in cut[0]


def test_an_old_population_is_told_that_the_default_ifr_is_not_its_own():
    def setup(**keys):
        return one_case("indsci", WAVE, age_shares=[1 / 9] * 9, windows=1, **keys).setups[0]

    assert "is India's" in setup().warnings[0] and not setup(ifr=0.01).warnings
    assert setup(ifr=0.01).assumed["initial_ifr"] == 0.01


def test_two_overrides_for_one_region_are_refused(archive):
    overrides = {"Goa": {"min_active": 5}, "goa": {"min_active": 20}}
    with pytest.raises(InputError, match='"Goa" is named twice'):
        plan(FitSpec.of(specs.load("seirfansy-wave1") | {"overrides": overrides}))


@pytest.mark.parametrize(
    ("regions", "whole"), [(["Goa", "India", "Kerala"], "India"), (["Goa", "Kerala"], None)]
)
def test_the_region_that_holds_the_others_leads(archive, tmp_path, monkeypatch, regions, whole):
    def unsampled(folder, spec, cases):
        for case in cases:
            folder.save(RegionResult(case.region.name))

    monkeypatch.setattr(fit, "sample", unsampled)
    assert mahamari.run("seirfansy-wave1", regions=regions, out=tmp_path).manifest["total"] == whole
