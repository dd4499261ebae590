import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mahamari.models.pooling import asymmetry, classical


def in_metafor_terms(fit):
    with np.errstate(all="ignore"):
        statistic = np.divide(fit.estimate, fit.se)
    return {
        "estimate": fit.estimate,
        "se": fit.se,
        "statistic": statistic,
        "p": fit.p,
        **dict(zip(["ci_lo", "ci_hi"], fit.interval, strict=True)),
        **dict(zip(["pi_lo", "pi_hi"], fit.prediction(fit.degrees), strict=True)),
        **dict(zip(["pi_t_k2_lo", "pi_t_k2_hi"], fit.prediction(), strict=True)),
        "tau2": fit.tau2,
        "i2_pct": 100 * fit.i2,
        "h2": fit.h2,
        "q": fit.q,
        "q_p": fit.q_p,
        "weights_pct": 100 * fit.weights,
    }


def ours(section, variant, y, se):
    method = variant.removesuffix("_knha").lower()
    if section == "fits":
        return in_metafor_terms(classical.pool(y, se, method, variant.endswith("_knha")))
    if section == "leave_one_out":
        fits = [in_metafor_terms(fit) for fit in classical.leave_one_out(y, se, method)]
        return {key: [fit[key] for fit in fits] for key in fits[0]}
    if section == "begg":
        return asymmetry.begg(y, se)._asdict()
    test = asymmetry.egger(y, se, method or None)
    return test._asdict() | {
        "z": test.statistic,
        "t": test.statistic,
        "df": len(y) - 2,
        "bias": test.slope,
        "bias_se": test.slope_se,
        "limit_estimate": test.limit,
    }


def test_every_number_of_metafor(reference):
    analyses = json.loads((reference / "metafor_reference.json").read_text())["analyses"]
    assert len(analyses) == 84
    for name, analysis in analyses.items():
        for section in analysis.keys() - {"k", "labels", "yi", "sei"}:
            flat = section in ("begg", "egger_lm")
            for variant, theirs in ({"": analysis[section]} if flat else analysis[section]).items():
                mine = ours(section, variant, analysis["yi"], analysis["sei"])
                for key, value in theirs.items():
                    where = f"{name} {section} {variant} {key}"
                    np.testing.assert_allclose(mine[key], value, rtol=0, atol=1e-6, err_msg=where)


@pytest.mark.parametrize("method", ["dl", "reml", "pm"])
def test_equal_errors_give_the_closed_form(method):
    y = np.array([0.1, 0.9, -0.4, 1.7, 0.3])
    fit = classical.pool(y, np.full(5, 0.2), method, hartung_knapp=True)
    assert fit.tau2 == pytest.approx(y.var(ddof=1) - 0.04)
    assert fit.interval == pytest.approx(tuple(stats.ttest_1samp(y, 0).confidence_interval()))


def test_the_interval_of_tau2_is_the_chi_square_one_when_errors_vanish():
    y = np.array([0.1, 0.9, -0.4, 1.7, 0.3])
    expected = 4 * y.var(ddof=1) / stats.chi2.ppf([0.975, 0.025], 4)
    assert classical.tau2_interval(y, np.full(5, 1e-6)) == pytest.approx(tuple(expected))


def test_two_subgroups_give_the_z_test():
    low, high = classical.pool([0.0, 0.2], [0.3, 0.3]), classical.pool([1.0], [0.4])
    z = (high.estimate - low.estimate) / np.hypot(low.se, high.se)
    assert classical.subgroup_test([low, high]) == pytest.approx((z**2, 2 * stats.norm.sf(z)))


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(-10, 10), st.floats(0.01, 5)), min_size=2, max_size=8),
    st.sampled_from(["dl", "reml", "pm"]),
    st.sampled_from([1e-5, 1e4]),
)
def test_units_do_not_matter(studies, method, unit):
    y, se = np.array(studies).T
    fit, scaled = classical.pool(y, se, method), classical.pool(y * unit, se * unit, method)
    assert y.min() - 1e-9 <= fit.estimate <= y.max() + 1e-9
    assert scaled.estimate / unit == pytest.approx(fit.estimate, abs=1e-6)
    assert scaled.tau2 / unit**2 == pytest.approx(fit.tau2, abs=1e-6)
