"""The README's and the tutorial's code, run as a user would run it."""

import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from typer.testing import CliRunner

import mahamari
from mahamari import cli

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("results/**/README.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """What the tutorial's code leaves, with its folder as the working one."""
    matplotlib.use("Agg")
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("tutorial"))
        patch.setenv("MAHAMARI_DATA", str(tmp_path_factory.mktemp("empty")))
        for block in blocks("docs/tutorial.md", "python"):
            exec(block, names)
        yield names


@pytest.mark.slow
def test_the_tutorial_recovers_the_simulated_truth(tutorial):
    run = tutorial["run"]
    assert run.is_simulated and set(run.diagnostics["status"]) == {"ok"}
    both = run.summary.merge(tutorial["truth"]).query("sd > 1e-9")
    assert len(both) > 40
    assert both["value"].between(both["lo95"], both["hi95"]).mean() > 0.85


@pytest.mark.slow
def test_an_undercount_that_rests_on_the_prior_says_so_and_moves_with_it(tutorial):
    run, fewer = tutorial["run"], tutorial["fewer"]
    assert sum("rest on the prior" in warning for warning in run.warnings) == 2
    prior = run.table("prior_posterior")
    np.testing.assert_allclose(prior["prior_median"], 0.15, rtol=0.15)
    first, second = (r.summary.query("quantity == 'urf_cases'")["median"] for r in (run, fewer))
    assert (second > 1.5 * first).all()


@pytest.mark.slow
def test_a_forecast_goes_on_from_the_data_and_follows_its_scenario(tutorial):
    def weeks(run):
        rows = run.summary.query("quantity == 'future_cases' and stratum != ''")
        return rows.pivot(index="region", columns="stratum", values="median")

    plain = weeks(tutorial["ahead"])
    last_week = tutorial["data"].groupby("region")["cases"].agg(lambda cases: cases.tail(7).sum())
    np.testing.assert_allclose(plain["week 1"], last_week.astype(float), rtol=0.4)
    start = tutorial["data"]["date"].max() + np.timedelta64(8, "D")
    later = mahamari.forecast(tutorial["run"], scenario={"factor": 2, "start": start.date()})
    np.testing.assert_allclose(weeks(later)["week 1"], plain["week 1"], rtol=0.03)
    assert (weeks(later)["week 2"] > 1.2 * plain["week 2"]).all()

    hub = (later.path / "forecast.csv").read_text().splitlines()
    assert hub[0].startswith("reference_date,target,horizon,location,target_end_date,output_type")
    assert len(hub) == 1 + 2 * 2 * (14 + 2) * 23
    with pytest.raises(mahamari.InputError, match="outside the forecast"):
        mahamari.forecast(tutorial["run"], scenario={"factor": 2, "start": "2019-01-01"})


@pytest.mark.slow
def test_the_readmes_code_runs(tutorial):
    tutorial["data"].drop(columns="population").to_csv("my-cases.csv", index=False)
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines if "my-cases.csv" in line]
    assert commands
    for command in commands:
        assert CliRunner().invoke(cli.app, command[1:], catch_exceptions=False).exit_code == 0
    for block in blocks("README.md", "python"):
        exec(block, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
