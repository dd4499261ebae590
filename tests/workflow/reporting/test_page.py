import re
import shutil

import pandas as pd
import pytest

from mahamari import reporting, screen
from mahamari.fitting.doubts import poor_fits
from mahamari.reporting.quantities import KNOWN, cell, rounded
from mahamari.store import RegionResult, RunFolder


def section(run, name):
    page = (run.path / "report.html").read_text("utf-8")
    return re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]


def attack_rate(region, value, status="ok", **more):
    row = {"quantity": "attack_rate", "median": value, "lo95": value - 0.01, "hi95": value + 0.01}
    return RegionResult(region, status, summary=pd.DataFrame([row]), **more)


def test_the_answer_holds_only_converged_regions(tmp_path, stored_run):
    results = [attack_rate("Goa", 0.1), attack_rate("Assam", 0.3, diagnostics={"case_error": 0.5})]
    run = stored_run(tmp_path, [*results, attack_rate("Bihar", 0.777, "unconverged")])
    answer, trust = section(run, "answer"), section(run, "trust")
    assert "20.0%" in answer and "10.0% in Goa" in answer and "30.0% in Assam" in answer
    assert "77.7%" not in answer + trust + section(run, "overview")
    assert "not to be quoted: Bihar" in trust and "more than 30% in Assam" in trust
    assert "77.7%" in section(run, "regions")


def test_a_run_that_did_not_converge_gives_no_answer(tmp_path, stored_run):
    answer = section(stored_run(tmp_path, [attack_rate("Goa", 0.5, "unconverged")]), "answer")
    assert "no answer" in answer and "%" not in answer


def test_a_classical_pooled_estimate_leads_its_places(tmp_path, stored_run):
    pooled = pd.DataFrame([{"quantity": "pooled", "mean": -0.715, "lo95": -1.07, "hi95": -0.36}])
    run = stored_run(tmp_path, [attack_rate("Goa", 0.1), RegionResult("all", summary=pooled)])
    assert "-0.715 (-1.07 to -0.360)" in section(run, "answer")
    assert "converged." not in section(run, "trust")


def test_parts_truth_and_simulation_are_shown(tmp_path):
    spec = {"analysis": "made_up", "simulated": True}
    truth = pd.DataFrame({"region": ["1", "2"], "quantity": "attack_rate", "value": [0.105, 0.5]})
    with RunFolder.open(tmp_path, spec) as folder:
        with RunFolder.open(folder.part("a #1"), spec) as part:
            part.save(attack_rate("1", 0.1))
            part.save(attack_rate("2", 0.2))
            part.table("truth", truth)
            inner = part.finish()
        run = folder.finish()
    assert "Simulated data" in (run.path / "report.html").read_text("utf-8")
    assert 'href="parts/a%20%231/report.html"' in section(run, "parts")
    assert "15.0%" in section(run, "parts")
    assert "hold 1 of the 2 true values" in section(inner, "trust")
    assert "true 10.5%" in section(inner, "overview")


def test_the_report_is_rebuilt_from_a_copy_of_the_folder(tmp_path, made_up_region, stored_run):
    run = stored_run(tmp_path / "a", [made_up_region("Goa")], title="Goa")
    extras = shutil.ignore_patterns("report.html", ".mahamari", "posterior")
    shutil.copytree(run.path, tmp_path / "b", ignore=extras)
    assert reporting.write(tmp_path / "b").read_bytes() == (run.path / "report.html").read_bytes()


def test_numbers_read_as_people_write_them():
    values = [0.0012345, 0.99999, 12345, 999_999, 4.9e8, 0]
    shown = ["0.00123", "1.00", "12,300", "1.00\u00a0million", "490\u00a0million", "0"]
    assert list(map(rounded, values)) == shown
    assert KNOWN["ifr1"].show(0.00046) == "0.0460%"
    assert list(map(cell, [2021, -2345.67, 123456.0, True])) == [
        "2021",
        "-2,345.7",
        "123,456",
        "yes",
    ]


def recorded(path, results, **facts):
    with RunFolder.open(path, {"analysis": "made_up"}) as folder:
        folder.record(**facts)
        for result in results:
            folder.save(result)
        return folder.finish()


@pytest.mark.parametrize(
    ("total", "status", "said", "unsaid"),
    [
        ("India", "ok", "In India, an estimated 70.0% (69.0% to 71.0%)", "median over"),
        ("India", "unconverged", "median over the 2 regions", "70.0%"),
        (None, "ok", "median over the 3 regions", "In India"),
    ],
)
def test_a_total_is_the_answer_only_if_it_converged(tmp_path, total, status, said, unsaid):
    results = [attack_rate("Goa", 0.1), attack_rate("Assam", 0.3)]
    run = recorded(tmp_path, [*results, attack_rate("India", 0.7, status)], total=total)
    assert said in section(run, "answer") and unsaid not in section(run, "answer")


def test_a_step_on_the_way_is_never_quoted(tmp_path, capsys):
    with RunFolder.open(tmp_path, {"analysis": "made_up"}) as folder:
        step = recorded(folder.part("first"), [attack_rate("Goa", 0.777)], is_step=True)
        recorded(folder.part("second"), [attack_rate("Goa", 0.333)])
        run = folder.finish()
    screen.show_run(run)
    assert "not results" in section(step, "answer") and "%" not in section(step, "answer")
    for text in (section(run, "parts"), capsys.readouterr().out):
        assert "33.3%" in text and "77.7%" not in text


def test_the_leading_regions_warnings_are_never_among_the_rest(tmp_path):
    common = [f"Common {n}." for n in range(4)]
    parts = [attack_rate(name, 0.1, warnings=[*common]) for name in ("Goa", "Assam")]
    whole = attack_rate("India", 0.7, warnings=["Its own."])
    assert "India: Its own." in section(recorded(tmp_path, [*parts, whole], total="India"), "trust")


@pytest.mark.parametrize("diagnostics", [{}, {"case_error": 0.5}], ids=["forecast", "fit"])
def test_a_poor_fit_is_told_once(tmp_path, diagnostics):
    warnings = list(poor_fits({"cases": 0.5}))
    run = recorded(tmp_path, [attack_rate("Goa", 0.1, warnings=warnings, diagnostics=diagnostics)])
    assert section(run, "trust").count("misses the weekly") == 1


def test_a_run_of_tables_is_not_disowned_for_one_bad_region(tmp_path):
    run = recorded(tmp_path, [RegionResult("Goa"), RegionResult("Assam", "unconverged", "R-hat.")])
    assert "no answer" not in (run.path / "report.html").read_text("utf-8")
    assert "not to be quoted: Assam" in section(run, "trust")
