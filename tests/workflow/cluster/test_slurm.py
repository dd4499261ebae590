import os
import signal
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import mahamari
from mahamari import InputError
from mahamari.cluster import handover, jobs
from mahamari.cluster.options import Slurm
from mahamari.cluster.queue import Queue
from mahamari.spec import BaseSpec
from mahamari.store import OtherRun, RegionResult, RunFolder

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
SPEC = BaseSpec(analysis="made_up")
SMALL = Slurm(tasks=2, cores=1)


def test_three_tasks_one_killed_and_requeued_give_the_local_posteriors(
    slurm, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(HERE.parents[2] / "scripts")
    monkeypatch.chdir(tmp_path)
    data = pd.read_csv(HERE.parent / "simulated_sir.csv")
    data["region"] = data["region"].replace("Simulated 2", "Simulated $(touch run) `touch run`")
    spec = {"model": "own_model:MODEL", "files": [data], "seed": 5}
    local = mahamari.run(spec, out="local")

    out = tmp_path / 'it\'s "$(touch run)" #1'
    resources = {"tasks": 3, "cores": 1, "memory_gb": 2, "minutes": 30, "partition": "main"}
    spec["slurm"] = resources | {"extra": {"comment": "$(touch run); it's"}}
    assert mahamari.submit(spec, out=out, wait=False) is None
    asked = slurm("squeue", "--noheader", "--array", "--format=%C %m %l %k").splitlines()
    assert asked == ["1 2G 30:00 $(touch run); it's"] * 4  # the tasks, and the job that gathers
    with pytest.raises(OtherRun, match="seed was 5 and is now 6"):
        mahamari.submit(spec, out=out, seed=6)

    listed = ("squeue", "--noheader", "--states=running", "--format=%A")
    tasks = slurm.until(lambda: len(ids := slurm(*listed).split()) == 3 and ids, "three tasks")

    def sampling():
        """A task that is part of the way through its region."""
        logs = [log for log in out.glob("slurm/*.out") if "Fitting on" in log.read_text()]
        return len(logs) == 3 and any(out.glob("checkpoints/*.journal"))

    slurm.until(sampling, "the first checkpoint")
    logs = [log for log in out.glob("slurm/*.out") if "1/1" not in log.read_text()]
    victim = logs[0].name.removesuffix("_0_log.out")
    job = slurm("squeue", "--noheader", f"--jobs={victim}", "--format=%A")
    assert job in tasks
    processes = [int(row.split()[0]) for row in slurm("scontrol", "listpids", job).splitlines()[1:]]
    (python,) = {p for p in processes if b"submitit" in Path(f"/proc/{p}/cmdline").read_bytes()}
    os.kill(python, signal.SIGSTOP)
    slurm("scontrol", "requeue", victim)
    os.kill(python, signal.SIGKILL)

    run = mahamari.submit(spec, out=out)
    assert logs[0].read_text().count("Fitting on") == 2
    assert run.ok and run.regions == local.regions
    for region in run.regions:
        xr.testing.assert_identical(run.posterior(region), local.posterior(region))
    pd.testing.assert_frame_equal(run.summary, local.summary, check_exact=True)
    assert not (tmp_path / "run").exists()
    assert mahamari.submit(spec, out=out, wait=False).ok and not slurm("squeue", "--noheader")


def staged(out, mishap, regions):
    """An analysis of two stages, the second of which needs the first. It samples nothing."""

    def work(folder, regions):
        for region in (region for region in regions if not folder.has(region)):
            mishap(region)
            folder.save(RegionResult(region, notes=[os.environ["SLURM_JOB_ID"]]))

    def stage(path, regions):
        with RunFolder.open(path, SPEC) as folder:
            handover.do(handover.Stage(folder, [r for r in regions if not folder.has(r)], work))
            return folder.finish(regions)

    def analyse():
        with RunFolder.open(out, SPEC) as folder:
            first = stage(folder.part("first"), regions)
            second = stage(folder.part("second"), ["".join(first.regions)])
            return folder.finish(folder.adopt(first) + folder.adopt(second))

    return partial(jobs.submit, analyse, Queue(out, SMALL), wait=True)


def test_stages_follow_each_other_through_a_time_limit_and_a_crash(slurm, tmp_path):
    def mishap(region):
        mark = tmp_path / region
        if region != "ab" and not mark.exists():
            mark.write_text(os.environ["SLURM_JOB_ID"])
            os.kill(os.getpid(), signal.SIGUSR2 if region == "a" else signal.SIGKILL)

    run = staged(tmp_path / "run", mishap, ["a", "b"])()
    assert run.ok and run.regions == ["a", "b", "ab"]
    job_of = run.notes.set_index("region")["text"]
    assert job_of["a"] == (tmp_path / "a").read_text()  # the same job, requeued
    assert job_of["b"] != (tmp_path / "b").read_text()  # a new one


def test_a_task_that_cannot_work_says_why_to_whoever_waits(slurm, tmp_path):
    def mishap(region):
        raise InputError("JAX finds no GPU here.")

    with pytest.raises(InputError, match=r"ended before the run did\. JAX finds no GPU here"):
        staged(tmp_path / "run", mishap, ["a"])()


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"partition": "nowhere"}, "invalid partition"), ({"gpus": 1}, "Slurm refused")],
)
def test_what_slurm_refuses_is_bad_input(slurm, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        Queue(tmp_path, Slurm(cores=1, **keys)).submit([print])


def test_a_folder_name_that_would_break_the_batch_script_is_refused(slurm, tmp_path):
    for name in ("a\ntouch run", "100%j"):
        with pytest.raises(InputError, match="Choose an --out"):
            Queue(tmp_path / name, SMALL)


def test_an_array_that_nothing_would_gather_is_cancelled(slurm, tmp_path, monkeypatch):
    submit = Queue.submit

    def only_arrays(queue, calls, after=None):
        if after:
            raise InputError("Too many jobs.")
        job = submit(queue, calls)
        monkeypatch.setenv("SQUEUE_STATES", "failed")  # which must not hide it
        assert queue.states()
        monkeypatch.delenv("SQUEUE_STATES")
        return job

    monkeypatch.setattr(Queue, "submit", only_arrays)
    with pytest.raises(InputError, match="Too many jobs"):
        staged(tmp_path / "run", lambda _: time.sleep(600), ["a"])()
    slurm.until(lambda: not Queue(tmp_path / "run", SMALL).states(), "an empty queue")


@pytest.mark.parametrize("extra", [{"gres": "gpu:a100:1"}, {"gpus_per_task": 1}, {"qos": "gpu"}])
def test_gpus_are_noticed_however_they_are_asked_for(extra):
    assert Slurm(extra=extra).asks_for_gpus == ("qos" not in extra)
