import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from mahamari.data.assays import sensitivity_studies, with_assays
from mahamari.data.errors import InputError
from mahamari.data.tables import bundled
from mahamari.models.serology.waning import ABSENT, fei_sensitivity, fit_curves, sensitivity

MONTH_3 = 7 + 3 * 365.25 / 12
TRUE_SLOPES = dict(zip("ABCDEF", np.linspace(-0.4, 0.1, 6), strict=True))
STUDY_SD = 0.6


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(1)
    rows = []
    for study in range(48):
        assay, shift = "ABCDEF"[study % 6], rng.normal(0, STUDY_SD)
        for months in (1, 4, 9):
            share = expit(1.2 + shift + TRUE_SLOPES[assay] * (months - 3))
            rows.append((f"Kit {assay}", "spike", study, months, rng.binomial(300, share), 300))
    columns = ["assay", "antigen", "study", "months", "positive", "tested"]
    return fit_curves(pd.DataFrame(rows, columns=columns))


def test_feis_curve_is_a_gamma_density_that_peaks_at_one():
    days = np.arange(400.0)
    density = stats.gamma(1.65, scale=1 / 0.012).pdf
    assert fei_sensitivity(days) == pytest.approx(density(days) / density(0.65 / 0.012))


def test_simulated_curves_are_recovered_with_the_spread_between_studies(simulated):
    for assay, slope in TRUE_SLOPES.items():
        curve = simulated.curve(f"Kit {assay}")
        assert curve.mean[1] == pytest.approx(slope, abs=0.04)
        assert curve.mean[0] == pytest.approx(1.2, abs=0.4)
        assert curve.covariance[0, 0] ** 0.5 == pytest.approx(STUDY_SD, abs=0.15)


def test_an_unknown_assay_spans_the_known_ones(simulated):
    curve = simulated.curve("")
    z = (np.array(list(TRUE_SLOPES.values())) - curve.mean[1]) / curve.covariance[1, 1] ** 0.5
    assert 1 < np.abs(z).max() < 2


def test_one_assay_is_a_logistic_curve_after_seroconversion():
    parameters = np.array([1.0, -0.3, ABSENT, 0.0])
    days = np.array([-5, 0, MONTH_3, MONTH_3 + 365.25])
    assert sensitivity(parameters, days) == pytest.approx([0, 0, expit(1), expit(1 - 3.6)])


@pytest.mark.parametrize(("a", "b"), [(0.45, 0.65), (0.9, 0.1), (0.99, 0.99)])
def test_either_of_two_lies_between_the_better_and_independence(a, b):
    either = sensitivity(np.array([logit(a), 0, logit(b), 0]), MONTH_3)
    assert max(a, b) < either < 1 - (1 - a) * (1 - b)


def test_jax_gives_the_same_curve_and_a_finite_gradient(simulated):
    import jax

    curve, days = simulated.curve("Kit A"), np.arange(-3.0, 700)
    total = jax.jit(jax.value_and_grad(lambda z: sensitivity(curve.at(z), days).sum()))
    value, gradient = total(np.ones(4))
    assert value == pytest.approx(sensitivity(curve.at(np.ones(4)), days).sum(), rel=1e-4)
    assert np.isfinite(gradient).all()


def test_real_assays(archive):
    curves = fit_curves(sensitivity_studies())
    after_a_year = {
        name: sensitivity(curves.curve(name).mean, 372.0)
        for name in ("abbott architect igg", "Elecsys Anti-SARS-CoV-2 Roche nucleocapsid IgG IgM")
    }
    abbott, roche = after_a_year.values()
    assert abbott < 0.25 < 0.8 < roche  # Fei 2022, figure 1: one wanes and the other does not
    for survey in with_assays(bundled("survey_assays")).itertuples():
        assert np.isfinite(curves.curve(survey.assay, survey.second_assay).root).all()
    for typed in ("Abbot Architekt IgG", "architect"):
        with pytest.raises(InputError, match=r'line 3: no assay.*Did you mean "Abbott Architect'):
            curves.curve(typed, where="line 3")
