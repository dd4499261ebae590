"""scripts/own_model.py, used as docs/own-model.md says."""

import ast
import runpy
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy.optimize import brentq

import mahamari

SCRIPTS = Path(__file__).parents[2] / "scripts"
DATA = Path(__file__).with_name("simulated_sir.csv")


@pytest.fixture
def model(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    from own_model import MODEL

    return MODEL


@pytest.mark.parametrize("script", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.name)
def test_scripts_use_only_public_names(script):
    from mahamari import extend

    public = {"mahamari": [*mahamari.__all__, "extend"], "mahamari.extend": extend.__all__}
    public["extend"] = extend.__all__
    for node in ast.walk(ast.parse(script.read_text())):
        match node:
            case ast.ImportFrom(module=module) if module.startswith("mahamari"):
                assert {alias.name for alias in node.names} <= set(public[module])
            case ast.Import():
                assert not [a.name for a in node.names if a.name.startswith("mahamari.")]
            case ast.Attribute(value=ast.Name(id=name)) if name in public:
                assert node.attr in public[name]


def test_its_epidemic_ends_at_the_known_final_size(model):
    days = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=380), "cases": 9, "deaths": 0})
    density = mahamari.numpyro_model(model, days, population=1e9)
    values = {"r0": 2.0, "seeds": 1000.0, "reported": 0.5, "noise": 0.1}
    sites = handlers.trace(handlers.substitute(density, values)).get_trace()
    final_size = brentq(lambda share: share - 1 + np.exp(-2 * share), 0.1, 1)
    assert sites["attack_rate"]["value"] == pytest.approx(final_size, abs=1e-3)


@pytest.mark.slow
def test_it_is_simulated_fitted_and_reported_like_one_of_ours(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, truth = mahamari.simulate(model, n_regions=1, days=60, seed=2)
    run = mahamari.fit(model, data)
    assert run.ok and run.is_simulated and run.spec["model"] == "own_model:MODEL"
    assert "Simulated 1" in (run.path / "report.html").read_text()
    both = run.summary.merge(truth).set_index("quantity").loc[["r0", "reported", "attack_rate"]]
    assert (abs(both["mean"] - both["value"]) < 3.5 * both["sd"]).all()
    assert both.loc["r0", "sd"] < 0.1  # the prior's is 0.52


@pytest.mark.slow
def test_the_sampling_script_fits_each_region(model, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "own_model:MODEL", str(DATA), str(tmp_path / "run")])
    with pytest.raises(SystemExit) as end:
        runpy.run_path(SCRIPTS / "sample_regions.py", run_name="__main__")
    assert not end.value.code and "attack_rate[Simulated 3]" in capsys.readouterr().out


@pytest.mark.slow
def test_it_is_calibrated_and_a_wrong_ifr_is_not(model, tmp_path):
    keys = {"n_regions": 8, "days": 60, "quantities": ["attack_rate", "reported"]}
    right = mahamari.calibrate(model, out=tmp_path / "right", **keys)
    wrong = mahamari.calibrate(model, out=tmp_path / "wrong", fit_with={"ifr": 0.002}, **keys)
    assert right.ok and right.table("uniformity").query("tested")["passes"].all()
    assert not wrong.ok and not wrong.table("uniformity").query("tested")["passes"].any()


@pytest.mark.slow
def test_a_backtest_of_the_true_model_holds_the_next_two_weeks(model, tmp_path):
    data, _ = mahamari.simulate(model, n_regions=1, days=60, seed=2)
    day = pd.Timestamp(data["date"].min()).date() + timedelta(44)
    keys = {"analysis": "backtest", "model": "own_model:MODEL", "files": [data], "dates": [day]}
    run = mahamari.run(keys, out=tmp_path, prior_draws=50)
    rows = run.validation
    weeks = data[["cases", "deaths"]].to_numpy()[45:59].T.reshape(4, 7).sum(1)
    assert rows["observed"].tolist() == weeks.tolist()
    assert rows["observed"].between(rows["lo95"], rows["hi95"]).all()

    draws = run.parts[str(day)].posterior("Simulated 1")
    assert draws["prior"]["r0"].size == 50 and 1.2 < draws["prior"]["r0"].min() < 1.5
    assert draws["prior_predictive"]["cases"].shape[1:] == (50, 45)
