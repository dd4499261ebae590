"""The chain from a serosurvey to death undercounts. Its fits are made up, with known answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mahamari
from mahamari.analyses import fit
from mahamari.analyses.undercount import SURVEY_COLUMNS
from mahamari.fitting import stored
from mahamari.store import RegionResult
from mahamari.summary import assumed, summarize

# The fitted attack rate, the people, and the survey's percentage.
DISTRICTS = {"Udupi": (0.1, 1e6, 30), "Mysuru": (0.4, 3e6, 20), "Kolar": (0.01, 9e6, 50)}


@pytest.fixture
def chain(archive, tmp_path, monkeypatch):
    """Runs the preset, and gives the options of every fit by its part and region."""
    options = {}

    def made_up(folder, spec, cases):
        for case in cases:
            name = case.region.name
            options[folder.path.name, name] = case.options
            attack_rate, people, _ = DISTRICTS.get(name, (0.3, 6e7, None))
            draws = np.full((4, 300), attack_rate)
            groups = {
                "posterior": xr.Dataset({"attack_rate": (("chain", "draw"), draws)}),
                stored.GROUP: xr.Dataset(attrs={"population": people}),
            }
            rows = [
                summarize("attack_rate", draws, convergence=[1, 400, 400]),
                assumed("urf_deaths", case.options.death_multiplier),
            ]
            is_stuck = (folder.path.name, name) == ("survey", "Kolar")
            result = RegionResult(name, *(("unconverged", "R-hat.") if is_stuck else ()))
            result.summary, result.posterior = pd.DataFrame(rows), xr.DataTree.from_dict(groups)
            folder.save(result)

    def run(survey=(), **keys):
        rows = [(name, found, 0.01) for name, (*_, found) in DISTRICTS.items()]
        table = pd.DataFrame(rows, columns=["district", *SURVEY_COLUMNS])
        survey = {"file": table, **dict(survey)}
        return mahamari.run("indsci-karnataka", survey=survey, out=tmp_path, **keys), options

    monkeypatch.setattr(fit, "sample", made_up)
    return run


def test_undercounts_are_the_survey_over_the_fit_and_are_weighted_by_people(chain):
    run, options = chain({"death_multiplier": 2}, overrides={"Udupi": {"ifr": 0.004}})
    found = run.summary.query("quantity == 'urf_deaths'").set_index("region")["median"]
    whole = 2 * (3 * 1e6 + 1 * 3e6) / 4e6  # Mysuru's half is raised to 1, and Kolar is left out
    expected = {"Karnataka": whole, "Udupi": 6, "Mysuru": 2, "Kolar": whole}
    assert found.to_dict() == pytest.approx(expected, rel=1e-3)
    assert run.diagnostics.set_index("region").loc["Kolar", "status"] == "unconverged"

    first, second = options["survey", "Udupi"], options["districts", "Udupi"]
    assert (first.ifr, first.falling_ifr, first.death_multiplier) == (0.002, False, 2)
    assert (second.ifr, second.falling_ifr) == (0.004, True)
    assert second.death_multiplier == pytest.approx(6, rel=1e-3)
    assert options["state", "Karnataka"].death_multiplier == pytest.approx(whole, rel=1e-3)
    assert options["state-as-reported", "Karnataka"].death_multiplier == 1


@pytest.mark.parametrize(
    "keys", [{"death_multiplier": 2}, {"overrides": {"Udupi": {"death_multiplier": 2}}}]
)
def test_the_multiplier_that_is_estimated_cannot_be_given(chain, keys):
    with pytest.raises(mahamari.InputError, match=r"set survey\.death_multiplier"):
        chain(**keys)
