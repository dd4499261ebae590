"""What a forecast and a backtest say about their regions. Nothing is sampled."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mahamari
from mahamari.analyses import forecast
from mahamari.data.errors import InputError
from mahamari.fitting import stored
from mahamari.forecasting.paths import Paths
from mahamari.models.base import Setup
from mahamari.store import RegionResult, RunFolder

DAYS = pd.date_range("2021-01-01", periods=42)


@pytest.fixture
def fitted(tmp_path):
    tree = xr.DataTree.from_dict({stored.GROUP: xr.Dataset({"cases": ("date", [1.0])})})
    with RunFolder.open(tmp_path / "run", {"model": "seirfansy"}) as folder:
        folder.note("All were given the same population.")
        folder.save(RegionResult("A", diagnostics={"gradients": 1}, posterior=tree))
        return folder.finish()


def test_a_region_is_forecast_once_and_with_the_fits_notes(fitted, tmp_path, monkeypatch):
    ahead = Paths(DAYS[28:], {"cases": np.ones((9, 14))}, pd.DataFrame({"cases": 1}, DAYS[:28]))
    monkeypatch.setattr(forecast, "paths", lambda *_: ahead)
    run = mahamari.forecast(fitted, regions=["A", "A"], out=tmp_path / "ahead")
    assert len(pd.read_csv(run.path / "forecast.csv")) == 23 * (14 + 2)
    assert "From the fit: All were given the same population." in run.manifest["notes"]


@pytest.mark.parametrize("fields", [{}, {"scenario": np.ones(len(DAYS) + 13)}])
def test_a_model_with_no_room_to_forecast_is_told_so(fitted, tmp_path, monkeypatch, fields):
    setup = Setup(SimpleNamespace(**fields), DAYS)
    monkeypatch.setattr(stored, "restore", lambda *_: (None, setup))
    with pytest.raises(mahamari.InputError, match="field `scenario`"):
        mahamari.forecast(fitted, days=14, out=tmp_path / "ahead")


def test_a_backtest_accounts_for_every_region_and_date(tmp_path):
    few = pd.DataFrame({"date": DAYS, "new_cases": 1, "new_deaths": 0})  # too few to fit
    table = pd.concat(
        [
            few.assign(region="Simulated 1"),
            few.assign(region="Simulated 2"),
            few.assign(region="Simulated 3", new_cases=np.nan),
        ]
    )
    keys = {"analysis": "backtest", "model": "seirfansy", "files": [table], "population": 1e6}
    run = mahamari.run(keys, dates=[date(2021, 1, 31)], out=tmp_path)
    assert run.regions == ["Simulated 1", "Simulated 2", "Simulated 3"]
    assert "no cases" in run.diagnostics["reason"][2]
    assert run.notes["text"][0].startswith("The fit to 2021-01-31 is not scored.")
    assert run.is_simulated and "same population" in run.manifest["notes"][0]


@pytest.mark.parametrize("key", ["start", "end"])
def test_a_backtest_refuses_a_day_that_it_would_ignore(key, tmp_path):
    with pytest.raises(InputError, match=f'"{key}"'):
        mahamari.run("seirfansy-backtest", out=tmp_path, **{key: date(2020, 6, 1)})
