"""SEIR-fansy as published, against the authors' R package, from the file of counts onwards."""

import json

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers

from mahamari.models.seirfansy import dynamics
from mahamari.models.seirfansy.model import observe_as_published, seirfansy
from mahamari.models.seirfansy.options import Options
from mahamari.models.seirfansy.prepare import prepare

SYMBOLS = ("S", "E", "U", "P", "Fa", "RU", "RR", "DU", "DR")


@pytest.fixture(params=["India", "Karnataka"])
def case(request, reference, archive, make_region):
    cases = json.loads((reference / "seirfansy_reference.json").read_text())
    (package,) = (case for case in cases if case["place"] == request.param)
    table = pd.read_csv(archive / "states.csv", parse_dates=["Date"], index_col="Date")
    totals = table.loc[table["State"] == request.param, ["Confirmed", "Deceased", "Recovered"]]
    totals = totals.asfreq("D").ffill()
    daily = dict(zip(("cases", "deaths", "recoveries"), np.diff(totals.T, prepend=0), strict=True))
    fixed, first = package["fixed"], pd.Timestamp(package["first_day"])
    options = Options(
        start=package["first_day"],
        end=package["last_day"],
        periods=[first + pd.Timedelta(days=day - 1) for day in package["period_first_day_1based"]],
        likelihood="multinomial",
        solver="euler",
        rates={"alpha_u": fixed["alpha_u"], "f": fixed["f"]},
    )
    (setup,) = prepare(make_region(totals.index[0], fixed["N"], **daily), options)
    return package, setup


def test_compartments_and_r0_agree(case):
    package, setup = case
    values = {name: np.array(package[name]) for name in ("beta", "r")}
    sites = handlers.trace(handlers.substitute(seirfansy, values)).get_trace(setup.data)
    for name, symbol in zip(dynamics.State._fields, SYMBOLS, strict=False):
        ours = np.asarray(sites[f"daily_{name}"]["value"])[: len(setup.dates)]
        assert ours == pytest.approx(package["end_of_day_state"][symbol], rel=1e-8), symbol
    assert np.asarray(sites["r0"]["value"]) == pytest.approx(package["R0"], rel=1e-8)


def test_the_log_likelihood_agrees_once_e_and_p_are_rounded(case):
    package, setup = case
    data = setup.data
    beta, r = (np.array(package[name]) @ data.in_period for name in ("beta", "r"))
    days = dynamics.forcing(beta, r, np.full(len(r), data.fatality), data.rates)
    initial = dynamics.initial_state(
        data.totals, data.tested_share, data.exposed_ratio, data.population, data.rates.f, True
    )
    assert list(initial[:9]) == [package["initial_state"][symbol] for symbol in SYMBOLS]

    states = dynamics.solve(initial, days, data.population, data.rates, "euler", 1)
    rounded = states._replace(exposed=states.exposed.round(), positive=states.positive.round())
    sites = handlers.trace(observe_as_published).get_trace(data, rounded, days)
    cases, deaths, recoveries = (
        sites[name]["fn"].log_prob(sites[name]["value"]).sum()
        for name in ("cases", "deaths", "recoveries")
    )
    assert cases == pytest.approx(package["loglik_cases"], rel=1e-8)
    assert deaths + recoveries == pytest.approx(package["loglik_outcomes"], rel=1e-8)
