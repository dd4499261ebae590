import numpy as np
import pandas as pd
import pytest

import mahamari


def test_a_simulated_undercount_is_recovered_through_partial_coverage(tmp_path):
    rng = np.random.default_rng(0)
    days = pd.date_range("2017-01-01", "2021-05-31")
    years = np.arange(len(days)) / 365.25
    usual = 1000 * np.exp(0.02 * years + 0.1 * np.cos(2 * np.pi * years))
    epidemic = 1500 * np.exp(-((((days - pd.Timestamp("2020-09-01")).days / 40) ** 2).to_numpy()))
    monthly = pd.Series(rng.poisson(0.6 * (usual + epidemic)), days).resample("MS").sum()
    registry = pd.DataFrame({"month": monthly.index, "deaths": monthly.to_numpy()})
    reported = pd.DataFrame(
        {"date": days, "new_cases": 900, "new_deaths": rng.poisson(epidemic / 4)}
    )

    run = mahamari.run(
        "excess-deaths",
        registry=registry.assign(region="Simulated", coverage_pct=60),
        series=[reported[days >= "2020-03-01"].assign(region="Simulated")],
        out=tmp_path,
    )
    found = run.table("undercounts").set_index("region").loc["Simulated"]
    assert found["excess_deaths"] == pytest.approx(epidemic.sum(), rel=0.1)
    assert 3 < found["urf_lo95"] < 4 < found["urf_hi95"] < 5
