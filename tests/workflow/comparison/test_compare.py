import numpy as np
import pytest
from scipy import stats

from mahamari.analyses import compare
from mahamari.comparison import loo
from mahamari.data.errors import InputError


def compared(out, runs, **keys):
    return compare.run(compare.Spec(analysis="compare", runs=[r.path for r in runs], **keys), out)


def exact_loo(tree, sd):
    """Each observation's log density given the others, in closed form."""
    scores = []
    for y in (array.values for array in tree["observed_data"].data_vars.values()):
        n = len(y)
        scores += list(stats.norm.logpdf(y, (y.sum() - y) / (n - 1), sd * np.sqrt(n / (n - 1))))
    return np.array(scores)


def test_ranking_agrees_with_exact_leave_one_out(tmp_path, made_up_region, stored_run):
    runs = []
    for name, sd in (("too wide $x^$", 15), ("right", 5)):
        regions = [made_up_region(region, sd=sd, draws=400) for region in ("Goa", "NA")]
        regions.append(made_up_region("Assam", "ok" if sd == 5 else "unconverged", sd=sd))
        runs.append(stored_run(tmp_path / name, regions, sd=sd, seed=1))
    result = compared(tmp_path / "out", runs)

    wide, right = (
        np.concatenate(
            [exact_loo(run.posterior(region), run.spec["sd"]) for region in ("Goa", "NA")]
        )
        for run in runs
    )
    ranking = result.table("ranking")
    assert ranking["run"].tolist() == ["right", "too wide $x^$"]
    assert ranking["elpd"].tolist() == pytest.approx([right.sum(), wide.sum()], abs=0.4)
    assert ranking["diff_se"][1] == pytest.approx(np.std(right - wide) * right.size**0.5, rel=0.05)
    assert ranking["regions"].tolist() == [2, 2]
    assert any('"right" predicts left-out data better' in n for n in result.manifest["notes"])
    assert result.table("settings").to_numpy().tolist() == [["sd", "15", "5"]]
    assert set(result.manifest["figures"]) == {"forest", "densities", "trajectories"}
    assert set(result.trajectories["region"]) == {"Goa", "NA"}
    assert any(w.startswith("Assam") and "unconverged" in w for w in result.warnings)
    for _, curve in result.table("densities").groupby(["region", "run", "quantity"]):
        x = np.log(curve["value"]) if curve["log_scale"].all() else curve["value"]
        assert np.trapezoid(curve["density"], x) == pytest.approx(1, abs=0.02)


def test_runs_on_other_observations_are_shown_but_not_ranked(tmp_path, made_up_region, stored_run):
    runs = [
        stored_run(tmp_path / str(days) / "run", [made_up_region("Goa", days=days)])
        for days in (30, 40)
    ]
    result = compared(tmp_path / "out", runs)
    assert "ranking" not in result.manifest["tables"]
    assert set(result.table("estimates")["run"]) == {"30/run", "40/run"}
    assert "not for the same observations" in (result.path / "report.html").read_text("utf-8")


def test_each_kind_of_mismatch_is_named(made_up_region):
    def tree(**options):
        return made_up_region("Goa", **options).posterior

    changed, shifted, fewer = tree(), tree(), tree()
    changed["observed_data"]["deaths"].values[3] += 1
    seen = shifted["observed_data"].to_dataset()
    shifted["observed_data"] = seen.assign_coords(
        cases_date=seen.cases_date + np.timedelta64(1, "D")
    )
    del fewer["log_likelihood"]["deaths"]
    assert loo.obstacle(tree(), tree(sd=9, chains=2)) is None
    assert "different scales" in loo.obstacle(tree(), tree(measure="counts"))
    assert "different values of deaths" in loo.obstacle(tree(), changed)
    assert "cases at different dates" in loo.obstacle(tree(), shifted)
    assert "cases and deaths" in loo.obstacle(tree(), fewer)

    table, said = loo.rank({"a": tree(), "odd": changed, "b": tree(sd=9)})
    assert table["run"].tolist() == ["a", "b"]
    assert len(said) == 1 and '"odd"' in said[0]


def test_an_observation_that_rules_its_posterior_is_flagged(made_up_region):
    good, bad = (made_up_region("Goa").posterior for _ in range(2))
    bad["log_likelihood"]["cases"].values[..., 0] = -np.random.default_rng(0).exponential(
        3, (4, 100)
    )
    table, _ = loo.rank({"good": good, "bad": bad})
    assert table.set_index("run")["high_k"].to_dict() == {"good": 0, "bad": 1}
    assert "unreliable" in loo.in_words(loo.total([table]))[0]


def test_bad_input_is_refused_before_anything_is_written(tmp_path, made_up_region, stored_run):
    a, b = (stored_run(tmp_path / n, [made_up_region("Goa", keep_draws=False)]) for n in "ab")
    for runs, keys, message in [
        ([a], {}, "two or more"),
        ([a, a], {}, "different run folders"),
        ([a, b], {"labels": ["x", "x"]}, "labels"),
        ([a, b], {"regions": ["Gao"]}, 'Did you mean "Goa"'),
    ]:
        with pytest.raises(InputError, match=message):
            compared(tmp_path / "out", runs, **keys)
    assert not (tmp_path / "out").exists()


def test_a_region_that_only_one_run_has_is_named(tmp_path, made_up_region, stored_run):
    goa, assam = (made_up_region(name, keep_draws=False) for name in ("Goa", "Assam"))
    runs = [stored_run(tmp_path / "a", [goa, assam]), stored_run(tmp_path / "b", [goa])]
    result = compared(tmp_path / "out", runs)
    assert result.regions == ["Goa"]
    assert "Left out, since only one run has them: Assam." in result.manifest["notes"]


def test_a_fits_own_warnings_come_along(tmp_path, made_up_region, stored_run):
    sure, doubtful = (made_up_region("Goa", keep_draws=False) for _ in range(2))
    doubtful.warnings = ["It rests on the prior."]
    runs = [stored_run(tmp_path / "a", [sure]), stored_run(tmp_path / "b", [doubtful])]
    assert compared(tmp_path / "out", runs).warnings == ['Goa: "b": It rests on the prior.']
