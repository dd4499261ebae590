import pytest

import mahamari
from mahamari.data import places


@pytest.mark.slow
def test_the_demo_finds_the_truth_with_no_data(tmp_path, monkeypatch):
    monkeypatch.setattr(places, "matches", lambda name: pytest.fail(f"{name} was looked up"))
    run = mahamari.demo(out=tmp_path)
    assert run.is_simulated and set(run.diagnostics["status"]) == {"ok"}
    rows = run.summary.query("quantity == 'attack_rate' and stratum == ''").merge(
        run.table("truth")
    )
    assert len(rows) == 4
    assert (abs(rows["mean"] - rows["value"]) < 3.5 * rows["sd"]).all()
    assert run.parts["ifr-national"].ok and not run.parts["ifr-national"].is_simulated
    panels = {"cases", "deaths", "cumulative_infections", "bias", "ifr", "r_t", "r_t_cases"}
    assert panels <= set(run.parts["indsci"].trajectories["quantity"])
