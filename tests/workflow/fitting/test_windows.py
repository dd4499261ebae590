"""INDSCI-SIM on simulated epidemics whose number of windows is known."""

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers

import mahamari
from mahamari.data import generic

DAYS = pd.date_range("2020-04-01", periods=150)
KEYS = {
    "origin": "2020-04-01",
    "population": 2e7,
    "age_shares": generic.AGE_SHARES.tolist(),
    "contacts": (np.eye(9) + 0.4).tolist(),
    "lockdowns": [],
    "falling_ifr": False,
}
TRUTH = {"e_initial": 500.0, "tau_1": 400.0, "b": 20.0, "delta_b": 200.0}
WINDOWS = {1: ([0.05], []), 2: ([0.06, 0.04], [75.0]), 3: ([0.06, 0.03, 0.06], [50.0, 100.0])}


def simulated(count, rng):
    beta, nodes = map(np.array, WINDOWS[count])
    table = pd.DataFrame({"region": f"Simulated {count}", "date": DAYS, "cases": 9, "deaths": 1})
    limits = [(node - 5, node + 5) for node in nodes]
    model = mahamari.numpyro_model("indsci", table, nodes=limits, **KEYS)
    model = handlers.seed(handlers.substitute(model, TRUTH | {"beta": beta, "node": nodes}), 0)
    sites = handlers.trace(model).get_trace()
    for name in ("cases", "deaths"):
        expected = sites[f"expected_{name}"]["value"][: len(DAYS)]
        table[name] = rng.poisson(expected * rng.gamma(0.15**-2, 0.15**2, len(DAYS)))
    return table


@pytest.mark.slow
def test_the_evidence_chooses_the_true_number_of_windows(tmp_path):
    rng = np.random.default_rng(0)
    run = mahamari.fit(
        "indsci", pd.concat(simulated(n, rng) for n in WINDOWS), out=tmp_path, **KEYS
    )
    assert run.ok and run.table("windows").query("chosen")["windows"].tolist() == [1, 2, 3]

    ahead = mahamari.forecast(run.path, days=7, regions=["Simulated 1"], out=tmp_path / "ahead")
    cases = ahead.trajectories.query("quantity == 'cases'")
    assert cases["median"].iloc[-7] == pytest.approx(
        cases["observed"].dropna()[-5:].mean(), rel=0.3
    )


@pytest.mark.slow
def test_a_prior_that_shuts_out_the_truth_is_flagged_in_the_report(tmp_path):
    table = simulated(1, np.random.default_rng(0))
    priors = {"b": [1, TRUTH["b"] / 2]}
    mahamari.fit("indsci", table, windows=1, priors=priors, out=tmp_path, **KEYS)
    assert "b (upper limit 10, key priors.b)" in (tmp_path / "report.html").read_text("utf-8")
