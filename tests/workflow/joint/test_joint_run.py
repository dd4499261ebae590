"""The joint model as a user meets it: evidence in files, bad input, and one whole run."""

import numpy as np
import pandas as pd
import pytest

import mahamari
from mahamari import spec as specs
from mahamari.data.errors import InputError
from mahamari.data.surveys import read_surveys
from mahamari.joint import validation
from mahamari.joint.country import plan
from mahamari.joint.first_stage import fit_alone
from mahamari.joint.simulation import simulate_country
from mahamari.joint.spec import JointSpec
from mahamari.store import RunFolder

DAYS = pd.date_range("2020-03-01", "2020-09-30")
REPORTS = pd.concat(
    pd.DataFrame({"region": name, "date": DAYS, "cases": 50, "deaths": 1, "population": people})
    for name, people in (("North", 1e6), ("South", 3e6))
)
HEADER = "region,study,start,end,seroprevalence_pct,n,assay,vaccinated_pct\n"


def planned(tmp_path, surveys="", **keys):
    if surveys:
        keys["surveys"] = tmp_path / "surveys.csv"
        keys["surveys"].write_text(HEADER + surveys)
    return plan(JointSpec.of({"analysis": "joint", "files": [REPORTS], **keys}))


def registry(first, region="North"):
    months = pd.date_range(first, "2020-10-01", freq="MS")
    return pd.DataFrame({"region": region, "month": months, "deaths": 600 + months.month})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("North,,2020-09-20,2020-10-05,20,900,,", "line 2: the survey of .* is outside the dates"),
        ("all,,2019-06-01,2019-06-05,20,900,,", "line 2: the survey of .* is outside the dates"),
        ("North,,2020-08-01,2020-08-05,20,900,Abott Architect IgG,", 'line 2: no assay.*"Abbott A'),
        ("Nrth,,2020-08-01,2020-08-05,20,900,,", 'line 2: No region "Nrth".*"North"'),
    ],
)
def test_a_bad_survey_is_named(archive, tmp_path, row, message):
    with pytest.raises(InputError, match=f"surveys.csv, {message}"):
        planned(tmp_path, row)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"registry": registry("2019-06-01")}, '"North", has 8 months .* too short for a baseline'),
        ({"registry": registry("2017-01-01", "East")}, 'No region "East"'),
        ({"age_shares": [0.2] * 9}, 'Key "age_shares": .* sum to 1'),
        ({"contacts": [[1.0] * 3] * 3}, 'Key "contacts": .* 9 rows of 9'),
        ({"bundled_surveys": ["dehli_1"]}, 'Did you mean "delhi_1"'),
        ({"survey_details": {"mine": {"allowance": 0.3}}}, 'no survey "mine"'),
        ({"zones": {"a": ["North"], "b": ["North"]}}, "in both a and b"),
        ({"overrides": {"North": {"pooling": "none"}}}, "holds for all regions"),
        ({"variants": {"wide": {"prors": {}}}}, 'no key "variants.wide.prors"'),
    ],
)
def test_a_bad_key_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, **keys)


def test_surveys_go_to_the_stage_that_can_fit_them(archive, tmp_path):
    rows = (
        "North,,2020-06-01,2020-06-05,10,900,Abbott Architect IgG,40\n"
        "North,big,2020-09-01,2020-09-05,20,900,,40\n"
        "South,big,2020-09-01,2020-09-05,30,900,,40\n"
        "all,big,2020-09-01,2020-09-05,27,1800,,40\n"
        "all,early,2020-07-01,2020-07-05,12,5000,,\n"
    )
    country = planned(tmp_path, rows).country
    north, south = (case.evidence.surveys for case in country.cases)
    assert [survey.positive for survey in north] == [0.1] and not south
    assert north[0].vaccine_positive == 0  # vaccines raise no antibodies to the nucleocapsid
    shared = country.shared(["North", "South"])
    # The national figure of "big" is its regions' results over again.
    assert np.isfinite(shared.scales).tolist() == [[True, True, False], [False, False, True]]
    np.testing.assert_allclose(shared.eligible, [[0.25, 0.75]] * 2)
    np.testing.assert_allclose(shared.assays.vaccine_positive, [0.4 * 0.55, 0])

    part = planned(tmp_path, rows, regions=["North"])
    assert not part.country.rounds and "not fitted" in part.regions.notes[-1]


def test_months_in_lockdown_or_past_the_end_are_not_fitted(tmp_path):
    lockdowns = [("2020-03-25", "2020-05-02")]
    case = planned(tmp_path, registry=registry("2017-01-01"), lockdowns=lockdowns).country.cases[0]
    assert case.setups[0].axes["all_cause_deaths"].labels.month.tolist() == [2, 5, 6, 7, 8, 9]
    assert "2020-03, 2020-04" in case.setups[0].notes[-1]


def test_strata_become_one_result():
    rows = {"region": "A", "date": "2020-07-01", "positive": [60, 20], "n": 100}
    (row,) = read_surveys(pd.DataFrame(rows | {"weight_pct": [25, 75]}))[0].itertuples()
    assert (row.seroprevalence, row.size) == pytest.approx((0.3, 160))


def test_the_preset_fits_the_states_and_never_india_itself(archive):
    keys = specs.load("joint-states") | {"variants": {}, "regions": ["India", "Delhi", "Kerala"]}
    work = plan(JointSpec.of(keys))
    assert [(case.name, case.zone) for case in work.country.cases] == [
        ("Delhi", "North"),
        ("Kerala", "South"),
    ]
    assert work.total == "all"  # two states are not India, and get no national survey
    assert [each.national for each in work.country.rounds] == [None] * len(work.country.rounds)


def test_scores_by_hand():
    rows = {"observed": [0.5, 0.6, 0.9], "median": [0.5, 0.7, 0.7], "lo95": 0.4, "hi95": 0.8}
    table = pd.DataFrame(rows).assign(method="m", region=["a", "b", "c"])
    (score,) = validation.scores(table).itertuples()
    assert (score.mean_absolute_error, score.inside_95) == pytest.approx((10, 2))
    assert score.interval_score == pytest.approx(40 + 40 * 10 / 3)


def test_simulated_counts_can_be_fitted_as_they_are():
    data, truth = mahamari.simulate("joint", n_regions=2)
    assert len(plan(JointSpec.of({"analysis": "joint", "files": [data]})).country.cases) == 2
    values = truth.set_index(["region", "quantity"])["value"].unstack()
    cases = data.groupby("region")["cases"].sum()
    np.testing.assert_allclose(values["urf_cases"] * cases, values["total_infections"], rtol=1e-6)


@pytest.mark.slow
def test_a_whole_run_recovers_a_simulated_country(archive, tmp_path):
    made = simulate_country(2, 120, np.random.default_rng(0))
    keys = {
        "surveys": made.surveys,
        "registry": made.registry,
        "start": "2020-03-01",
        "end": "2020-06-28",
        "waves": {"early": "2020-01-01", "late": "2020-05-01"},
        "variants": {"alone": {"pooling": "none"}},
    }
    run = mahamari.fit("joint", made.reports, out=tmp_path / "run", **keys)
    assert run.ok and run.regions == ["all", "Simulated 1", "Simulated 2"]
    rows = run.summary[run.summary["stratum"] == ""].merge(made.truth)
    assert len(rows) == 6 and rows["value"].between(rows["lo95"], rows["hi95"]).sum() >= 5

    whole, *parts = (run.posterior(name)["posterior"] for name in run.regions)
    np.testing.assert_allclose(whole["total_deaths"], sum(part["total_deaths"] for part in parts))
    np.testing.assert_allclose(whole["total_deaths"], whole["total_deaths_by_wave"].sum("wave"))
    assert {"survey", "excess deaths", "reported cases"} <= set(run.table("streams")["stream"])
    assert set(run.table("sensitivity")["variant"]) == {"as specified", "alone"}

    # Draws that are read back keep the prior that they were made under, whatever is asked for now.
    spec = JointSpec.of({"analysis": "joint", "files": [made.reports], **keys})
    case = plan(spec).country.cases[0]
    moved = case.under(case.prior._replace(mean=case.prior.mean + 1))
    with RunFolder.open(tmp_path / "run", spec, spec.inputs()) as folder:
        stored = fit_alone(folder, "alone", spec, [moved])[case.name]
    np.testing.assert_array_equal(stored.member.prior.mean, case.prior.mean)


def test_india_beside_other_countries_is_not_their_sum(archive):
    files = [REPORTS.replace({"region": {"North": "India", "South": "Brazil"}})]
    work = planned(None, files=files)
    assert work.total == "all" and len(work.country.cases) == 2
    with pytest.raises(InputError, match="not their sum"):
        planned(None, files=files, total="India")


def test_regions_that_end_apart_are_not_added():
    with pytest.raises(InputError, match='"South" end on 2020-07-30'):
        planned(None, files=[REPORTS.query("region == 'North' or date < '2020-07-31'")])


def test_a_survey_counts_once_and_only_where_it_is_wanted(archive, tmp_path):
    rows = "North,big,2020-09-01,2020-09-05,20,900,,\nSouth,big,2020-09-01,2020-09-05,30,900,,\n"
    with pytest.raises(InputError, match=r"line 4: .* also has results for regions"):
        planned(tmp_path, rows + "all,big,2020-09-01,2020-09-06,27,1800,,\n")
    country = planned(tmp_path, rows, overrides={"North": {"streams": ["cases"]}}).country
    assert np.isfinite(country.shared(["North", "South"]).scales).tolist() == [[False, True, False]]


def test_a_lockdown_before_a_late_epidemic_does_not_lower_its_baseline():
    def baseline(april):
        months = registry("2017-01-01").set_index("month")
        months.loc["2020-04-01", "deaths"] = april
        keys = {"registry": months.reset_index(), "lockdowns": [("2020-04-01", "2020-04-30")]}
        case = planned(None, files=[REPORTS.query("date >= '2020-06-01'")], **keys).country.cases[0]
        assert "2020-04" in case.setups[0].notes[-1]
        return case.data.registry.baseline[case.data.registry.fitted]

    np.testing.assert_array_equal(baseline(100), baseline(604))
    np.testing.assert_allclose(baseline(100), 607, rtol=0.04)


def test_an_epidemic_that_began_before_the_model_or_the_data_is_not_passed_over():
    with pytest.raises(InputError, match='Key "origin": "North" had 4,600 cases before 2020-06-01'):
        planned(None, origin="2020-06-01")
    totals = REPORTS.assign(cases=REPORTS.groupby("region")["cases"].cumsum()).drop(
        columns="deaths"
    )
    late = totals.query("date >= '2020-06-01'").rename(columns={"cases": "cumulative_cases"})
    case = planned(None, files=[late]).country.cases[0]
    assert "open with 4,650 cases" in case.setups[0].warnings[-1]


def test_two_states_are_not_india(archive):
    files = [REPORTS.replace({"region": {"North": "Punjab", "South": "Kerala"}})]
    with pytest.raises(InputError, match='0% of the people of "India"'):
        planned(None, files=files, total="India")


def test_other_runs_need_a_named_total(tmp_path):
    with pytest.raises(InputError, match='Key "other_runs"'):
        mahamari.fit("joint", REPORTS, other_runs=[tmp_path], out=tmp_path / "run")
