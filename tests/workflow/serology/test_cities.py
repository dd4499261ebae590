import numpy as np
import pandas as pd
import pytest

import mahamari
from mahamari import InputError, spec
from mahamari.data.assays import sensitivity_studies
from mahamari.data.deaths import archive_files
from mahamari.data.rounds import read_rounds
from mahamari.data.series import read_series
from mahamari.models.serology import attack_rate
from mahamari.models.serology.waning import (
    ABSENT,
    detectable,
    fei_sensitivity,
    fit_curves,
    sensitivity,
)
from mahamari.serology import fei
from mahamari.serology.cities import Spec, read_cities


def test_the_papers_ifrs_give_its_table(archive):
    keys, reports = Spec.of(spec.load("twelve-cities")), read_series(archive_files())
    cities, _ = read_cities(keys, reports, fit_curves(sensitivity_studies()))
    summary = pd.concat(fei.from_published_ifr(c).summary.assign(region=c.name) for c in cities)
    table = fei.beside_table_1(cities, summary)
    assert len(table) == 12
    assert (table["deaths"] - table["deaths_printed"]).abs().max() <= 4
    # The attack rates agree as far as the printed IFRs' two decimals allow.
    assert (table["implied_ifr_pct"] - table["ifr_printed_pct"]).abs().max() < 0.005
    ours = table["seroprevalence_pct"] / table["attack_rate_pct"]
    printed = table["seroprevalence_printed_pct"] / table["attack_rate_printed_pct"]
    assert (ours - printed).abs().max() < 0.007


def test_least_squares_finds_the_best_ifr_of_a_grid():
    dying = 1e-5 * np.exp(-(((np.arange(200) - 80) / 30) ** 2))
    expected = np.convolve(dying, fei_sensitivity(np.arange(200.0)))[:200]
    assert attack_rate.seroprevalence(dying, fei_sensitivity) == pytest.approx(expected)
    surveyed, observed = expected[[70, 120, 190]], np.array([0.1, 0.35, 0.3])
    grid = np.geomspace(1e-4, 1e-2, 5000)
    best = grid[((surveyed / grid[:, None] - observed) ** 2).sum(axis=1).argmin()]
    assert attack_rate.least_squares_ifr(surveyed, observed) == pytest.approx(best, rel=1e-3)


def test_knots_stand_in_for_days():
    history, parameters = np.random.default_rng(0).random(300), np.array([1.5, -0.5, ABSENT, 0])
    shares = attack_rate.on_knots(history)
    coarse = shares @ detectable(parameters, attack_rate.KNOT_DAYS * np.arange(len(shares)))
    assert coarse == pytest.approx(history @ sensitivity(parameters, np.arange(300.0)), rel=1e-3)


@pytest.mark.slow
def test_a_simulated_ifr_is_recovered_through_waning(archive, tmp_path):
    ifr, people, assay, days = 0.002, 5e6, "Abbott Architect IgG", np.arange(360.0)
    infected = np.exp(-(((days - 90) / 30) ** 2))
    infected *= 0.5 / infected.sum()
    found = sensitivity(fit_curves(sensitivity_studies()).curve(assay).mean, days)
    positive = np.convolve(infected, found)[[130, 200, 300]]
    assert positive[-1] < positive[0] / 1.5
    dates = pd.date_range("2020-03-01", periods=360)
    deaths = np.random.default_rng(0).poisson(ifr * people * np.roll(infected, 19))
    place = {"region": "Simulated", "population": people}
    series = pd.DataFrame(place | {"date": dates, "new_cases": 20 * deaths, "new_deaths": deaths})
    surveys = pd.DataFrame({"date": dates[[130, 200, 300]], "seroprevalence_fraction": positive})
    surveys = surveys.assign(region="Simulated", n=5000, assay=assay)

    run = mahamari.run(
        {"analysis": "twelve_cities"}, surveys=surveys, series=[series], out=tmp_path
    )
    assert run.ok
    summary = run.summary.set_index("quantity")
    for quantity, truth in {"ifr1": ifr, "attack_rate": 0.5}.items():
        assert summary.at[quantity, "lo95"] < truth < summary.at[quantity, "hi95"]
        assert summary.at[quantity, "median"] == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize(
    ("column", "row", "message"),
    [
        ("seroprevalence_pct", "45.3,43.5,4.7", "line 2.*does not hold its estimate"),
        ("seroprevalence_pct", "45.3,,", "line 2.*error is missing"),
        ("seroprevalence", "0.7,0.4,1.1", "does not say its unit"),
    ],
)
def test_a_bad_survey_is_named(tmp_path, column, row, message):
    (tmp_path / "s.csv").write_text(f"region,date,{column},lo_pct,hi_pct\nA,2020-08-01,{row}\n")
    with pytest.raises(InputError, match=message):
        read_rounds(tmp_path / "s.csv")
