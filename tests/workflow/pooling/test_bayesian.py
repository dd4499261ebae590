import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mahamari
from mahamari.analyses.pool import Spec
from mahamari.pooling import bayesian, ranking
from mahamari.pooling.evidence import gather
from mahamari.store import RegionResult, RunFolder

pytestmark = pytest.mark.slow

# Rubin's eight schools. Tables of one length share a compiled program.
Y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
SE = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def evidence_of(y, se, **keys):
    spec = Spec.of({"analysis": "pool", "inputs": [pd.DataFrame({"yi": y, "sei": se})], **keys})
    return gather(spec, [], []), spec


def pooled(tmp_path, y, se, **keys):
    evidence, spec = evidence_of(y, se, **keys)
    outcome = bayesian.pool(evidence, spec, spec, tmp_path)
    assert outcome.status == "ok", outcome.reason
    return {
        region: pd.DataFrame(rows).set_index("quantity") for region, rows in outcome.summary.items()
    }


def on_a_grid(y, se, tau_scale):
    """(mean, tau, weight) under a flat prior for the mean and a half-normal one for tau."""
    tau = tau_scale * np.geomspace(1e-4, 6, 600)
    reach = 6 * np.hypot(tau_scale, se.max())
    even = np.linspace(-6, 6, 401)[:, None]  # its sinh crowds the grid about the estimates
    mean = y.mean() + reach * np.sinh(even) / np.sinh(6)
    weight = np.cosh(even) * tau * stats.halfnorm.pdf(tau, scale=tau_scale)
    for estimate, error in zip(y, se, strict=True):
        weight = weight * stats.norm.pdf(estimate, mean, np.hypot(tau, error))
    return mean, tau, weight / weight.sum()


def assert_agrees(row, values, weight, variance=0.0):
    """The mean to four Monte Carlo errors, and the standard deviation to 15%."""
    mean = np.sum(weight * values)
    sd = np.sqrt(np.sum(weight * ((values - mean) ** 2 + variance)))
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row["ess_bulk"]))
    assert row["sd"] == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(
    ("y", "se", "tau_scale"),
    [
        pytest.param(Y, SE, 10, id="eight schools"),
        pytest.param(np.array([0.2, 0.9]), np.array([0.1, 0.3]), 0.5, id="two studies"),
        pytest.param(np.full(8, 0.4), np.full(8, 0.1), 1, id="identical studies"),
        pytest.param(0.4 + Y / 3000, SE / 100, 1, id="tau near zero"),
    ],
)
def test_the_posterior_agrees_with_numerical_integration(tmp_path, y, se, tau_scale):
    summary = pooled(tmp_path, y, se, tau_scale=tau_scale, sampler={"draws": 1000})
    mean, tau, weight = on_a_grid(y, se, tau_scale)
    assert_agrees(summary["all"].loc["pooled"], mean, weight)
    assert_agrees(summary["all"].loc["predicted"], mean, weight, tau**2)
    own = tau**2 / (tau**2 + se[0] ** 2)
    shrunken = own * y[0] + (1 - own) * mean
    assert_agrees(summary["Study 1"].loc["pooled"], shrunken, weight, own * se[0] ** 2)
    tau2 = summary["all"].loc["tau2"]
    assert weight[:, tau**2 < tau2["median"]].sum() == pytest.approx(0.5, abs=0.08)


def test_complete_pooling_is_the_weighted_mean_and_none_leaves_a_study_alone(tmp_path):
    whole = pooled(tmp_path, Y, SE, pooling="complete")["all"].loc["pooled"]
    assert_agrees(whole, np.average(Y, weights=SE**-2), 1, 1 / np.sum(SE**-2))
    alone = pooled(tmp_path, Y, SE, pooling="none")["Study 1"].loc["pooled"]
    assert_agrees(alone, Y[0], 1, SE[0] ** 2)


def test_scores_agree_with_integration_and_an_outlier_is_refitted(tmp_path):
    y, se = np.r_[Y[:7] / 50, 2.5], SE / 100
    evidence, spec = evidence_of(y, se, tau_scale=0.5, sampler={"draws": 1000})
    design = bayesian.design_of(evidence, "yi", spec, use_counts=False)
    folds, masks = ranking.folds_of(evidence, None)
    _, scores = ranking.fit_and_score({"base": design}, folds, masks, spec, tmp_path)
    expected = []
    for i in range(8):
        mean, tau, weight = on_a_grid(np.delete(y, i), np.delete(se, i), 0.5)
        expected.append(np.log(np.sum(weight * stats.norm.pdf(y[i], mean, np.hypot(tau, se[i])))))
    assert list(scores["refitted"]) == [False] * 7 + [True]
    assert list(scores["elpd"][:7]) == pytest.approx(expected[:7], abs=0.03)
    # So far out in the tail, the exact score rests on the few largest draws of tau.
    assert scores["elpd"][7] == pytest.approx(expected[7], abs=1.5)


def test_a_runs_regions_are_pooled_with_their_uncertainty(tmp_path):
    import arviz

    y, se = np.log(0.002) + Y / 20, SE / 40
    with RunFolder.open(tmp_path / "run", {"analysis": "fit"}) as folder:
        for i, (low, median, high) in enumerate(np.exp(y + np.outer([-1.96, 0, 1.96], se)).T):
            row = {"quantity": "ifr1", "median": median, "lo95": low, "hi95": high}
            summary = pd.DataFrame([row | {"stratum": "", "assumed": False}])
            folder.save(RegionResult(f"Place {i}", summary=summary))
        folder.save(RegionResult("Stuck", "unconverged", "R-hat is 2.", summary))
        folder.finish()

    run = mahamari.pool(tmp_path / "run", out=tmp_path / "pooled")
    assert run.ok
    assert any("unconverged: Stuck" in warning for warning in run.warnings)
    mean, _, weight = on_a_grid(y, se, 1)
    draws = np.log(arviz.from_netcdf(run.file("posterior", "all", ".nc")).posterior["pooled"])
    row = {"mean": float(draws.mean()), "sd": float(draws.std()), "ess_bulk": 400}
    assert_agrees(row, mean, weight)
