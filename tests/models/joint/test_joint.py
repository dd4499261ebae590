"""One region of the joint model, against INDSCI-SIM's equations solved day by day."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit, logit

from mahamari.data import generic
from mahamari.data.region import Region
from mahamari.fitting.surroundings import complete
from mahamari.inference import engine, runtime
from mahamari.joint.simulation import last_infections, spread
from mahamari.models.joint.ages import STANDARD_AGES
from mahamari.models.joint.model import CorrelatedNormal, joint
from mahamari.models.joint.options import Options
from mahamari.models.joint.prepare import Evidence, prepare
from mahamari.models.joint.surveys import Survey
from mahamari.models.serology.waning import Curve, sensitivity

runtime.configure()
PEOPLE, DAYS = 1e7, 400


def region_of(cases, spans=1.0):
    counts = {"cases": cases, "cases_days": spans, "deaths": cases * 0, "deaths_days": spans}
    return Region(
        "A", pd.DataFrame(counts, pd.date_range("2020-03-22", periods=len(cases))), PEOPLE
    )


def set_up(region, evidence=None, **options):
    options = complete(region, Options(**options)).options
    return prepare(region, options, 0, evidence)[0], options


def test_it_gives_what_the_compartments_give():
    waning = Curve(np.array([1.0, -0.4, -40, 0]), np.zeros((4, 4)))
    when = pd.Timestamp("2020-03-01") + pd.Timedelta(days=370)
    survey = Survey("s", "A", "", when, when, 0.5, 1000, 0.2, waning, (20, 90), 0.98, 0.1)
    setup, options = set_up(region_of(np.full(DAYS - 21, 100.0)), Evidence([survey]))
    data, shares, disease, immunity = setup.data, generic.AGE_SHARES, options.disease, 700
    day = np.arange(DAYS) + 0.5
    hazard = 0.5 * stats.logistic.pdf(day, 130, 18) + 0.9 * stats.logistic.pdf(day, 300, 14)
    contacts = np.add(options.contacts["home"], 0.5 * np.array(options.contacts["work"]))
    exact = spread(hazard, shares, contacts, immunity, disease)

    # The model's coordinates for that epidemic, with 5% of it found and a third of deaths reported.
    infections = exact.infections.sum(1)
    curve = np.log(0.05 * np.interp(data.grid.day, day, infections))
    immune = max(np.convolve(infections, np.exp(-np.arange(DAYS) / immunity)))
    values = {
        "case_curve": np.linalg.lstsq(data.grid.fast, curve)[0],
        "free_levels": np.array([logit(immune), logit(1 / 3)]),
        "log_immunity_days": np.log(immunity),
        "cfr_curve": np.full(data.grid.slow.shape[1], -4.0),
        "ascertainment_drift": np.zeros(data.grid.slow.shape[1] - 1),
        "death_reporting_drift": np.zeros(data.grid.slow.shape[1] - 1),
    }
    rows = {name: value[None] for name, value in values.items()}
    ours = {
        k: v[0] for k, v in engine.evaluate(joint, data, rows, np.random.default_rng(0)).items()
    }

    assert ours["total_infections"] == pytest.approx(PEOPLE * infections.sum(), rel=0.01)
    assert ours["attack_rate"] == pytest.approx(exact.first_infections.sum(), abs=0.015)
    assert ours["attack_rate"] < 0.95 * infections.sum()  # some were infected twice
    np.testing.assert_allclose(
        ours["attack_rate_by_age"], exact.first_infections.sum(0) / shares, atol=0.03
    )
    assert ours["ascertainment"] == pytest.approx(0.05, rel=0.03)
    np.testing.assert_allclose(
        ours["daily_death_reporting"][:DAYS], np.exp(log_expit(logit(1 / 3)))
    )

    fatality = np.array(disease.infection_fatality)
    frailty = exact.infections.sum(0) @ fatality / infections.sum() / (STANDARD_AGES @ fatality)
    ifr = ours["daily_ifr"][:DAYS] @ infections / infections.sum()
    assert ifr / ours["standard_ifr"] == pytest.approx(frailty, rel=0.12)

    adults = last_infections(exact, 370, immunity)[:, 2:].sum(1) / shares[2:].sum()
    found = adults @ sensitivity(waning.mean, 370.0 - np.arange(370))
    assert np.median(ours["positive"]) == pytest.approx(1 - (1 - found) * 0.9 * 0.98, abs=0.02)


@pytest.mark.parametrize("start", [None, "2020-06-01"])
def test_weeks_hold_every_report_once(start):
    cases = np.random.default_rng(0).poisson(30, 200).astype(float)
    spans = np.ones(200)
    cases[100:109], spans[100:109], spans[109] = np.nan, np.nan, 10  # one report for ten days
    cases[150:152] = spans[150:152] = np.nan  # days that no report covers
    setup, _ = set_up(region_of(cases, spans), start=start)
    weeks, ends = setup.data.case_weeks, setup.axes["cases"].labels
    assert weeks.counts.sum() == np.nansum(cases)
    assert weeks.fitted.sum() == len(ends) and np.diff(ends).min() >= np.timedelta64(7, "D")
    assert start is None or ends[0] == pd.Timestamp(start)

    # Under constant infections, each week expects in proportion to the days that it covers.
    covered = pd.Series(np.nan_to_num(spans), pd.date_range("2020-03-22", periods=200)).cumsum()
    expected = weeks.response[0].sum(1)[: len(ends)] / PEOPLE
    np.testing.assert_allclose(expected[5:], np.diff(covered[ends])[4:], rtol=1e-3)


def test_the_registry_density_is_the_multivariate_normal():
    rng = np.random.default_rng(0)
    covariance, value = stats.wishart.rvs(5, np.eye(3), random_state=rng), rng.normal(size=4)
    variances, axes = np.linalg.eigh(covariance)
    sds = np.sqrt(np.r_[variances, 1] + 0.3)
    ours = CorrelatedNormal(np.ones(4), np.pad(axes.T, (0, 1)), sds, np.arange(4) < 3)
    exact = stats.multivariate_normal(np.ones(3), covariance + 0.3 * np.eye(3))
    assert ours.log_prob(value) == pytest.approx(exact.logpdf(value[:3]))


def test_the_sampling_step_lowers_for_cuda_with_no_host_callback(cuda_program):
    program = cuda_program(joint, set_up(region_of(np.full(100, 100.0)))[0].data)
    assert "stablehlo.while" in program
    assert "callback" not in program
