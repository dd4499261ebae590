import numpy as np
import pytest

import mahamari
from mahamari import spec
from mahamari.analyses import ifr_regional
from mahamari.data.evidence import workbook
from mahamari.pooling.reproduce import Reproduction

FIGURES = ["ifr_pct", "lo_pct", "hi_pct"]


def by_source(comparison):
    rows = comparison.set_index(["source", "place", "measure"]).sort_index()[FIGURES]
    return {source: rows.loc[source] for source in comparison["source"].unique()}


@pytest.mark.slow
def test_the_national_preset_needs_no_download(tmp_path):
    run = mahamari.run("ifr-national", out=tmp_path)
    assert run.ok
    assert set(run.parts) == {"published", "corrected", "recommended"}
    found = by_source(run.table("comparison"))
    published = found["published"].loc["India"]
    assert list(published.loc["ifr1"]) == pytest.approx([0.097, 0.067, 0.140], abs=0.003)
    assert list(published["ifr_pct"][["ifr2_low", "ifr2_high"]]) == pytest.approx(
        [0.365, 0.485], abs=0.003
    )
    # The same six rows, with tau's uncertainty added.
    corrected, hierarchical = (found[s].loc["India", "ifr1"] for s in ("corrected", "recommended"))
    assert corrected["ifr_pct"] < published.loc["ifr1", "ifr_pct"]
    assert hierarchical["ifr_pct"] == pytest.approx(corrected["ifr_pct"], rel=0.1)
    assert (
        hierarchical["lo_pct"] < corrected["lo_pct"] < corrected["hi_pct"] < hierarchical["hi_pct"]
    )

    # Table 6 prints its deaths to these steps, in millions, and its costs to 0.1 and 0.01.
    costs = run.table("economic_cost").dropna()
    rounding = np.array([0.001, 0.01, 0.1, 0.1]) / 2 / costs["deaths_million"]
    for ours, printed, step in [
        ("cost_trillion_rupees", "printed_trillion_rupees", 0.1),
        ("cost_pct_gdp", "printed_pct_gdp", 0.01),
    ]:
        assert ((costs[ours] - costs[printed]).abs() <= rounding * costs[ours] + step / 2).all()


def reproduction(scope, by):
    keys = ifr_regional.Spec.of(spec.load("ifr-regional") | {"by": by})
    return Reproduction(keys, *(workbook.read(scope, fixed) for fixed in (False, True)), by=by)


@pytest.mark.parametrize(
    ("scope", "level", "by"),
    [("regional", "zone", ["zone", "state"]), ("national", "national", [])],
)
def test_the_workbook_gives_every_printed_figure_to_three_decimals(archive, scope, level, by):
    found = by_source(reproduction(scope, by).comparison(level))
    printed = found["printed"]
    gaps = (found["published"].loc[printed.index] - printed).abs()
    assert gaps.count().equals(printed.count())
    assert gaps.max(axis=None) <= 0.0005
    assert set(printed.index) <= set(found["corrected"].index)


def test_the_workbooks_faults_are_corrected(archive):
    outcomes = reproduction("regional", ["zone", "state"]).outcomes
    before, after = (
        outcomes[part].table("pooled").query("measure == 'ifr1'").set_index("group")["estimate"]
        for part in ("published", "corrected")
    )
    assert before["Karnataka"] == pytest.approx(0.00019, abs=5e-6)
    assert after["Karnataka"] > 0.0007
    assert set(after.index) - set(before.index) == {"Uttar Pradesh"}
