import errno
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from mahamari.data.errors import InputError
from mahamari.spec import BaseSpec
from mahamari.store import RegionResult, Run, RunFolder

SPEC = {"analysis": "made_up", "seed": 1}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_what_is_saved_comes_back(tmp_path, made_up_region):
    names = ["Tamil Nadu", "NA", "007", "=1+1", "tamil nadu", "../up"]
    results = [made_up_region(name) for name in names]
    results[1].warnings.append("The fit is poor.")
    with RunFolder.open(tmp_path, BaseSpec(**SPEC)) as folder:
        with ThreadPoolExecutor(3) as pool:
            folder.save(results[0])
            list(pool.map(folder.save, results[1:]))
        folder.save(RegionResult("Tiny", "skipped", "Fewer than 100 cases."))
        folder.table("codes", pd.DataFrame({"code": ["007", "NA"], "day": pd.Timestamp("2021")}))
        folder.record(device="gpu")
        (folder.checkpoints / "state").write_text("scratch")
        loaded = folder.load("007")
        run = folder.finish(names)

    assert loaded.posterior["posterior"].equals(results[2].posterior["posterior"])
    assert list(loaded.adjustments) == results[2].adjustments
    assert run.regions == [*names, "Tiny"] and run.ok
    assert run.warnings == ["NA: The fit is poor."]
    for result in results:
        rows = run.summary[run.summary["region"] == result.region]
        assert rows["median"].tolist() == pytest.approx(result.summary["median"].tolist())
        assert rows["assumed"].tolist() == [True, False, False, False]
        assert run.posterior(result.region)["posterior"].equals(result.posterior["posterior"])
    assert run.table("modes")["region"].tolist() == names
    assert run.table("codes").iloc[0].tolist() == ["007", pd.Timestamp("2021")]
    assert run.trajectories["date"].max() == pd.Timestamp("2020-12-31")
    assert (tmp_path / "posterior" / "Tamil Nadu.nc").is_file()
    assert not (tmp_path / "checkpoints").exists()
    facts = json.loads((tmp_path / "run.json").read_text())
    assert (facts["format"], facts["seed"], facts["device"]) == (1, 1, "gpu")
    with pytest.raises(InputError, match="Fewer than 100 cases"):
        run.posterior("Tiny")


def test_regions_stay_whole_across_the_pieces_of_a_long_file(tmp_path, stored_run):
    daily = pd.DataFrame({"date": pd.NaT, "quantity": "x", "median": range(40_000)})
    run = stored_run(tmp_path, [RegionResult(name, trajectories=daily) for name in "abc"])
    assert [(name, len(rows)) for name, rows in run.iter_trajectories()] == [
        (name, 40_000) for name in "abc"
    ]


def test_the_same_run_resumes_wherever_it_runs(tmp_path):
    data, moved = tmp_path / "cases.csv", tmp_path / "moved.csv"
    data.write_text("1")
    with RunFolder.open(tmp_path / "run", SPEC | {"files": [data]}, {"cases": data}) as folder:
        folder.save(RegionResult("Goa"))
    with pytest.raises(InputError, match="has not finished"):
        Run(tmp_path / "run")
    data.rename(moved)
    elsewhere = {"files": [moved], "sampler": {"device": "gpu", "batch_size": 9}, "slurm": {"n": 2}}
    with RunFolder.open(tmp_path / "run", SPEC | elsewhere, {"cases": moved}) as folder:
        assert folder.has("Goa") and not folder.has("Assam")


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ({"seed": 2}, 1, "seed was 1 and is now 2"),
        ({"sampler": {"chains": 8}}, 1, "sampler.chains was unset and is now 8"),
        ({}, 2, 'input "cases" has changed'),
    ],
)
def test_a_different_run_is_refused_and_harms_nothing(tmp_path, keys, value, message):
    with RunFolder.open(tmp_path, SPEC, {"cases": pd.DataFrame({"n": [1]})}) as folder:
        folder.save(RegionResult("Goa"))
    before, inputs = contents(tmp_path), {"cases": pd.DataFrame({"n": [value]})}
    with pytest.raises(InputError, match=message), RunFolder.open(tmp_path, SPEC | keys, inputs):
        pass
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.docx", "mine", "not a run folder"),
        ("run.json", '{"format": 2}', "newer mahamari"),
        ("run.json", '{"format": 1, "sp', "damaged"),
        ("run.json", "[1]", "damaged"),
    ],
)
def test_a_folder_that_holds_something_else_is_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message), RunFolder.open(tmp_path, SPEC):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_run_that_bad_input_ended_at_once_frees_its_folder(tmp_path):
    with pytest.raises(InputError, match="No GPU"), RunFolder.open(tmp_path, SPEC):
        raise InputError("No GPU.")
    with RunFolder.open(tmp_path, SPEC | {"seed": 2}) as folder:
        assert folder.finish().spec["seed"] == 2


def test_tasks_share_a_folder_but_exclude_a_plain_run(tmp_path):
    def enter(task):
        return RunFolder.join(tmp_path, facts, task) if task else RunFolder.open(tmp_path, SPEC)

    def refused(task):
        with pytest.raises(InputError, match="Another run"), enter(task):
            pass

    with enter(None):
        facts = json.loads((tmp_path / "run.json").read_text())
    with enter("1") as one, enter("2") as two:
        one.save(RegionResult("Goa"))
        two.save(RegionResult("Assam", "failed", "NaN."))
        refused(None)
        refused("2")
    with RunFolder.open(tmp_path, SPEC) as folder:
        refused(None)
        refused("1")
        run = folder.finish()
    assert run.regions == ["Assam", "Goa"] and not run.ok


def test_a_run_killed_while_writing_keeps_its_finished_regions(tmp_path):
    script = f"""
import os, sys
from mahamari.store import RegionResult, RunFolder, atomic
with RunFolder.open(sys.argv[1], {SPEC}) as folder:
    folder.save(RegionResult("Goa"))
    with atomic(folder.path / "summary.csv") as scratch:
        scratch.write_text("half")
        assert "jax" not in sys.modules
        os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -signal.SIGKILL
    assert not (tmp_path / "summary.csv").exists()
    with RunFolder.open(tmp_path, SPEC) as folder:
        assert folder.finish().regions == ["Goa"]
    assert not list(tmp_path.glob(".unfinished*"))


@pytest.mark.parametrize("good_writes", [1, 2, 5, 12])
def test_a_disk_that_fills_up_loses_nothing(tmp_path, monkeypatch, made_up_region, good_writes):
    writes = iter(range(good_writes))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with RunFolder.open(tmp_path, SPEC) as folder:
        folder.save(made_up_region("Goa"))
    with monkeypatch.context() as patch, pytest.raises(InputError, match="Free some disk space"):
        patch.setattr(os, "fsync", fsync)
        with RunFolder.open(tmp_path, SPEC) as folder:
            folder.save(made_up_region("Assam"))
            folder.finish()
    assert not list(tmp_path.rglob(".unfinished*"))
    with RunFolder.open(tmp_path, SPEC) as folder:
        assert folder.has("Goa")
        assert folder.has("Assam") == (good_writes > 2)


@pytest.mark.parametrize("pattern", [".mahamari/regions/*.zip", "posterior/*.nc"])
def test_a_damaged_region_alone_is_fitted_again(tmp_path, made_up_region, caplog, pattern):
    with RunFolder.open(tmp_path, SPEC) as folder:
        folder.save(made_up_region("Goa"))
        (file,) = tmp_path.glob(pattern)
        folder.save(made_up_region("Assam"))
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 0xFF
        file.write_bytes(content)
        if file.suffix == ".zip":
            with pytest.raises(InputError, match="is damaged"):
                folder.finish()
        assert folder.has("Assam") and not folder.has("Goa")
    assert "damaged" in caplog.text and "Goa" in caplog.text
