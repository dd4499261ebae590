"""A user's table, to the right IFR or to a message that names the row."""

import numpy as np
import pandas as pd
import pytest

import mahamari
from mahamari import InputError
from mahamari.analyses.pool import Spec
from mahamari.pooling import frequentist
from mahamari.pooling.evidence import gather
from mahamari.store import RegionResult, RunFolder

SURVEY = "study,seroprevalence_pct,lo_pct,hi_pct,deaths,population"
TESTED = "study,positives,tested,sensitivity_pct,specificity_pct,deaths,population"


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "studies.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "studies.csv"

    return write


def evidence_of(source, by=(), **keys):
    return gather(Spec.of({"analysis": "pool", "inputs": [source], **keys}), by, [])


def ifrs(source, measure="ifr1", **keys):
    return list(np.exp(evidence_of(source, **keys).found[measure]["y"]))


def test_a_survey_gives_its_ifrs_and_undercounts(table, tmp_path):
    path = table(
        f"{TESTED},eligible_pct,cases,death_urf_low,death_urf_high",
        "A,220,1000,90,95,400,1000000,80,8000,2,8",
    )
    run = mahamari.pool(path, method="dl", out=tmp_path / "out")
    infections = 1e6 * 0.8 * (0.22 - 0.05) / 0.85
    expected = {"infections": infections, "cfr": 0.05, "ifr1": 400 / infections}
    expected |= {"urf_cases": infections / 8000, "ifr2_high": 8 * 400 / infections}
    assert dict(run.table("surveys").iloc[0][list(expected)]) == pytest.approx(expected)
    whole = run.summary.query("region == 'all'").set_index("quantity")["mean"]
    assert list(whole[["pooled", "ifr2"]]) == pytest.approx([400 / infections, 1600 / infections])
    assert 'one study, "A"' in " ".join(run.warnings)


def test_one_row_keeps_its_own_interval(table):
    outcome = frequentist.pool(
        evidence_of(table("study,ifr_pct,lo_pct,hi_pct", "A,0.2,0.1,0.4")),
        frequentist.Recipe("reml"),
    )
    whole = outcome.table("pooled").iloc[0]
    assert list(whole[["estimate", "lo95", "hi95"]]) == pytest.approx([0.002, 0.001, 0.004])


@pytest.mark.parametrize("method", ["dl", "bayes"])
@pytest.mark.parametrize(
    ("header", "good", "bad", "message"),
    [
        ("study,yi,sei", "0.1,0.2", "0.3,0", "standard error is 0"),
        ("study,yi,sei", "0.1,0.2", "0.3,", "sei is missing"),
        ("study,yi,sei", "0.1,0.2", "0.3,-1", "standard error is -1"),
        ("study,ifr_pct,lo_pct,hi_pct", "0.2,0.1,0.4", "0.5,0.1,0.4", "outside its interval"),
        ("study,ifr_pct,lo_pct,hi_pct", "0.2,0.1,0.4", "0.2,0.2,0.2", "no width"),
        ("study,ifr_pct,lo_pct,hi_pct", "0.2,0.1,0.4", "0.2,,", "no interval"),
        (SURVEY, "20,18,22,50,1e5", "45.3,43.5,4.7,50,1e5", "outside its interval"),
        (SURVEY, "20,18,22,50,1e5", "20,,,50,1e5", "lacks the seroprevalence's interval"),
        (SURVEY, "20,18,22,50,1e5", "20,18,22,50,12.4", "in millions"),
        (TESTED, "90,900,90,98,5,1e5", "9,900,90,98,5,1e5", "below the false-positive rate"),
        (TESTED, "90,900,90,98,5,1e5", "901,900,90,98,5,1e5", "more than the 900 tested"),
    ],
)
def test_a_bad_row_is_named_before_anything_is_written(
    table, tmp_path, method, header, good, bad, message
):
    path = table(header, f"Good,{good}", f"Bad,{bad}")
    with pytest.raises(InputError, match=rf"studies.csv, line 3 \(Bad\).*{message}"):
        mahamari.pool(path, method=method, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("columns", "values", "keys"),
    [
        ("seroprevalence_pct,lo_pct,hi_pct", "0.73,0.34,1.13", {}),
        ("Seroprevalence (%),Lower,Upper", "0.73,0.34,1.13", {}),
        ("seroprevalence,lo,hi", "0.73%,0.34%,1.13%", {}),
        ("seroprevalence_fraction,lo,hi", "0.0073,0.0034,0.0113", {}),
        ("seroprevalence,lo,hi", "0.73,0.34,1.13", {"units": "percent"}),
        ("seroprevalence,lo,hi", "0.0073,0.0034,0.0113", {"units": "fraction"}),
    ],
)
def test_every_way_to_state_the_unit(table, columns, values, keys):
    path = table(f"{columns},deaths,population", f"{values},73,5000000")
    assert ifrs(path, **keys) == pytest.approx([0.002])


@pytest.mark.parametrize(
    "lines",
    [
        ("seroprevalence,lo,hi,deaths,population", "0.73,0.34,0.93,73,5000000"),
        ("ifr,lo,hi", "0.2,0.1,0.4"),
        ("ifr,lo,hi", "0.015,0.01,0.019"),  # India has IFRs of 0.015%, and Europe of 1.5%
    ],
)
def test_a_share_that_could_be_either_is_refused(table, lines):
    with pytest.raises(InputError, match=r"line 2.*could be .*% or .*%"):
        evidence_of(table(*lines))


def test_an_unreadable_end_is_told_and_refused_where_deaths_may_hang_on_it(table):
    header, first = f"{SURVEY},end", "A,20,18,22,50,1e5,mid July"
    (warning,) = evidence_of(table(header, first)).studies.warnings
    assert 'line 2: "mid July" is not a date' in warning
    with pytest.raises(InputError, match='line 2: "mid July" is not a date'):
        evidence_of(table(header, first, "B,20,18,22,,1e5,2020-07-15"))


def test_a_population_that_could_be_thousands_or_decimals_is_asked_about(table):
    path = table("study,positives,tested,deaths,population", "A,3,30,2,45.000")
    with pytest.raises(InputError, match=r"read\.decimal"):
        ifrs(path)
    assert ifrs(path, read={"decimal": "comma"}) == pytest.approx([2 / 4500])


def test_a_misspelt_column_and_a_summary_row_are_told(table):
    rows = [f"{name},20,18,22,50,1e5,90" for name in ("A", "B", "Overall")]
    studies = evidence_of(table(f"{SURVEY},eligble_pct", *rows)).studies
    assert studies.notes[-1].endswith("Columns not used: eligble_pct.")
    assert 'line 4: "Overall" is read as a study' in studies.warnings[0]


def test_rows_that_share_a_survey_count_once(table):
    evidence = evidence_of(
        table(
            "study,survey,ifr_pct,lo_pct,hi_pct",
            "First,round 1,0.2,0.15,0.3",
            "Reanalysis,round 1,0.3,0.1,0.9",
            "Other,round 2,0.1,0.05,0.2",
        )
    )
    assert list(evidence.found["ifr1"]["y"].notna()) == [True, False, True]
    assert '"Reanalysis": it shares its survey with "First"' in evidence.studies.warnings[0]


@pytest.mark.parametrize(("keys", "deaths"), [({}, 2 * 24), ({"lag_days": 0}, 2 * 10)])
def test_deaths_are_looked_up_after_the_lag(table, keys, deaths):
    days = pd.date_range("2020-06-01", periods=60)
    series = pd.DataFrame({"region": "Utopia", "date": days, "new_cases": 50, "new_deaths": 2})
    path = table("place,end,positives,tested,population", "Utopia,2020-06-10,100,1000,100000")
    assert ifrs(path, deaths_from=[series], **keys) == pytest.approx([deaths / 10_000])


def test_days_missing_from_the_deaths_that_are_looked_up_are_warned_of(table):
    days = pd.date_range("2020-06-01", periods=60).delete([3, 4, 50])
    series = pd.DataFrame({"region": "Utopia", "date": days, "new_cases": 50, "new_deaths": 2})
    path = table("place,end,positives,tested,population", "Utopia,2020-06-10,100,1000,100000")
    (warning,) = evidence_of(path, deaths_from=[series]).studies.warnings
    assert "no report on 2 of its days" in warning


def test_ages_and_undercounts_are_looked_up_for_indias_places(table, archive):
    path = table(
        "place,min_age,positives,tested,deaths,population",
        "India,10,100,1000,100,1000000",
        "Maharashtra,0,100,1000,100,1000000",
    )
    # The paper counts 1,106 million Indians aged 10 or more, of about 1,380 million.
    assert ifrs(path) == pytest.approx([0.001 * 1380 / 1106, 0.001], rel=0.02)
    # Zimmermann's Table 2 has 2.8 for Maharashtra, over fewer months.
    assert 0.002 < ifrs(path, "ifr2", death_undercount="excess")[1] < 0.005


def test_india_is_not_pooled_with_its_own_states(tmp_path, archive):
    row = {"quantity": "ifr1", "stratum": "", "median": 0.002, "lo95": 0.001, "hi95": 0.004}
    with RunFolder.open(tmp_path / "run", {"analysis": "fit"}) as folder:
        for region in ("India", "Kerala", "Punjab"):
            folder.save(RegionResult(region, summary=pd.DataFrame([row | {"assumed": False}])))
        folder.finish()
    studies = evidence_of(tmp_path / "run", by=["zone"]).studies
    zones = dict(zip(studies.rows["study"], studies.traits["zone"], strict=True))
    assert zones == {"Kerala": "South", "Punjab": "North"}
    assert "contains other regions of the run: India" in studies.warnings[0]
