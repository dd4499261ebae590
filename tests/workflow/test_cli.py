"""The command line, as a user meets it. Nothing here may compile."""

import io
import logging
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import mahamari
from mahamari import cli
from mahamari.inference import compiled, engine
from mahamari.inference.problem import Fit

DATA = Path(__file__).with_name("simulated_sir.csv")
TOO_SHORT = "--start 2020-04-20"  # so that every region is skipped, and the run ends at once


class Ending(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = pd.read_csv(DATA)
    data.to_csv("cases.csv", index=False)
    for column in ("date", "population"):
        data.drop(columns=column).to_csv(f"no-{column}.csv", index=False)
    Path("broken.toml").write_text("periods = [")
    for module, name in ((engine, "fit"), (compiled, "executable")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("it went on to compile"))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["mahamari", *shlex.split(line)])
        for name, value in (("handlers", []), ("propagate", True), ("level", 0)):
            monkeypatch.setattr(logging.getLogger("mahamari"), name, value)
        with pytest.raises(SystemExit) as end:
            cli.main()
        return Ending(end.value.code, *capsys.readouterr())

    return run


FANSY, INDSCI = "fit seirfansy cases.csv", "fit indsci cases.csv"
BAD_INPUT = {
    "fit seirfansy case.csv": 'No file "case.csv". Did you mean "cases.csv"?',
    "fit seirfansy no-date.csv": 'no-date.csv has no column "date"',
    "fit seirfansy no-population.csv": "--population",
    "fit seirfansy no-population.csv --population 50": "a population of only 50",
    "fit seirfansy no-population.csv --population nan": "positive number",
    "fit seirfancy cases.csv": 'Did you mean "seirfansy"?',
    "fit nowhere:MODEL cases.csv": 'needs the module "nowhere"',
    "fit own_model.py:MODEL cases.csv": 'as in "own_model:MODEL"',
    f"{FANSY} --regions 'Simulatd 2'": 'Did you mean "Simulated 2"?',
    f"{FANSY} --start 2020-04-01 --end 2020-03-01": "is after the end",
    f"{FANSY} --start 2021-01-01": "after the last report",
    f"{FANSY} --start 01/03/2020": 'Key "start": write a date as YYYY-MM-DD',
    f"{FANSY} --start 0202-03-01": 'Key "start": 0202-03-01 is not between',
    f"{FANSY} --seed -1": 'Key "seed"',
    f"{FANSY} --out cases.csv": "is a file",
    f"{FANSY} --out .": "is not a run folder",
    f"{FANSY} --set seed": "has no value",
    f"{FANSY} --set sampler.chain=2": 'no key "sampler.chain". Did you mean "chains"?',
    f"{FANSY} --set sampler=2": 'Key "sampler": this is a table',
    f"{FANSY} --set model=indsci": "not for --set",
    f"{FANSY} --set population=-1": 'Key "population": Input should be greater than 0',
    f"{FANSY} --set 'periods=[2020-04-01, 2020-03-01]'": 'Key "periods": 2020-03-01 follows',
    f"{FANSY} --set 'periods=[2020-03-01, 2020-03-01]'": 'Key "periods": 2020-03-01 follows',
    f"{FANSY} --set 'periods=[2020-03-01, 2021-03-01]'": 'Key "periods": 2021-03-01 is outside',
    f"{FANSY} --set rates.f=1": 'Key "rates.f"',
    f"{FANSY} --set likelihood=normal": "'multinomial'",
    f"{FANSY} --set overrides.Goa.fatality=0.1": 'Key "overrides": No region "Goa"',
    f"{INDSCI} --set 'priors.beta=[0.3, 0.1]'": 'Key "priors.beta": the lower limit',
    f"{INDSCI} --set priors.beta=0.3": 'Key "priors.beta": write a prior',
    f"{INDSCI} --set 'contacts=[[1, 2], [3, 4]]'": 'Key "contacts": a contact matrix needs 9 rows',
    f"{INDSCI} --set contacts=cases.csv": 'Key "contacts": cases.csv',
    f"{INDSCI} --set 'age_shares=[0.5, 0.5]'": 'Key "age_shares": should have at least 9',
    f"{INDSCI} --set 'age_shares={[0.2] * 9}'": 'Key "age_shares": the shares must be positive',
    "run seirfansy-wave": "Did you mean",
    "run broken.toml": "broken.toml is not valid TOML",
    "run seirfansy-wave1": "mahamari data fetch",
    "submit seirfansy-wave1 --set slurm.task=3": 'Did you mean "tasks"?',
    "submit seirfansy-wave1 --set slurm.extra.array=3": "with the key slurm.tasks",
    """submit seirfansy-wave1 --set 'slurm.account="a\\nb"'""": 'Key "slurm.account"',
    """submit seirfansy-wave1 --set 'slurm.extra={"a\\nb"=1}'""": "not the long name",
    """submit seirfansy-wave1 --set 'slurm.extra.qos="a\\nb"'""": 'Key "slurm.extra.qos"',
    "report nowhere": "does not exist",
    "compare . nowhere": "not a run",
    "data show cases.csv --set read.regions=1": 'no key "read.regions"',
    "data show cases.csv --set regions=1": 'Key "regions"',
}


@pytest.mark.parametrize(("line", "message"), BAD_INPUT.items(), ids=BAD_INPUT)
def test_bad_input_ends_with_status_2_and_one_line(command, line, message):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert err.startswith("Error: ") and err.count("\n") == 1 and message in err
    assert not Path("runs").exists()


def test_submit_says_when_there_is_no_slurm(command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    status, _, err = command("submit seirfansy-wave1")
    assert status == 2 and "no Slurm here" in err and "mahamari run" in err


def test_help_needs_no_heavy_library():
    line = [sys.executable, "-X", "importtime", "-m", "mahamari", "--help"]
    answer = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in answer.stderr.splitlines()}
    assert "submit" in answer.stdout and "typer" in imported
    assert not imported & {"jax", "numpyro", "pandas"}


def test_skipped_regions_give_status_0_and_a_failed_one_gives_1(command, monkeypatch):
    status, out, _ = command(f"{FANSY} {TOO_SHORT} --out short")
    assert status == 0 and "Simulated 3: skipped" in out and "short/report.html" in out

    def failing(problems, *_, **__):
        yield from (Fit(problem.name, "failed", "Try another seed.") for problem in problems)

    monkeypatch.setattr(engine, "fit", failing)
    status, out, _ = command(f"{FANSY} --regions 'Simulated 2' --out failed")
    assert status == 1 and "Simulated 2: failed. Try another seed." in out
    assert Path("failed/diagnostics.csv").exists()


def test_each_run_finds_its_own_folder_and_never_takes_another(command):
    for seed, folder in ((1, "seirfansy"), (2, "seirfansy-2"), (1, "seirfansy")):
        assert f"runs/{folder}/report.html" in command(f"{FANSY} {TOO_SHORT} --seed {seed}").out
    status, _, err = command(f"{FANSY} {TOO_SHORT} --seed 2 --out runs/seirfansy")
    assert status == 2 and "seed was 1 and is now 2" in err


def test_set_goes_over_the_file_which_goes_over_its_preset(command):
    Path("mine").mkdir()
    Path("cases.csv").rename("mine/cases.csv")
    Path("mine/spec.toml").write_text(
        'preset = "seirfansy-wave1"\nfiles = ["cases.csv"]\nbeside = []\nstart = 2020-04-20\n'
        "periods = [2020-04-20]\n[rates]\nf = 0.2\nd_e = 4"
    )
    line = "run mine/spec.toml --set rates.f=0.3 --set likelihood=poisson --set solver='\"euler\"'"
    assert command(line).status == 0
    spec = mahamari.Run("runs/spec").spec
    assert (spec["end"], spec["start"]) == ("2021-01-31", "2020-04-20")
    assert (spec["rates"]["d_e"], spec["rates"]["f"]) == (4, 0.3)
    assert (spec["likelihood"], spec["solver"]) == ("poisson", "euler")


def test_data_show_gives_back_the_daily_counts(command):
    daily = pd.read_csv(DATA).query("region == 'Simulated 2'").drop(columns="population")
    totals = daily.assign(cases=daily["cases"].cumsum(), deaths=daily["deaths"].cumsum())
    totals.to_csv("totals.csv", index=False)
    for line in ("totals.csv --set read.cumulative=true", "cases.csv --regions 'Simulated 2'"):
        status, out, _ = command(f"data show {line} --csv")
        assert status == 0
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), daily.reset_index(drop=True))
    assert f"{daily['cases'].sum():,}" in command("data show cases.csv").out
