"""A run that is killed, damaged or out of disk goes on to the draws of one never stopped."""

import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import mahamari
from mahamari import InputError
from mahamari.inference.journal import Journal

pytestmark = pytest.mark.slow

SCRIPTS = Path(__file__).parents[2] / "scripts"
DATA = Path(__file__).with_name("simulated_sir.csv")
FIRST, SECOND = "Simulated 1", "Simulated 2"

# The same run, which freezes with its first region saved and its second under way.
FREEZING = f"""
import os, signal, sys, time
import mahamari
from mahamari.inference import journal, runtime

runtime.cores = lambda: 1
write, written = journal.Journal.write, {{}}

def write_and_freeze(self, *record):
    write(self, *record)
    written[self.path] = written.get(self.path, 0) + 1
    if len(written) == 2 and written[self.path] == 40:
        while next(iter(written)).exists():
            time.sleep(0.01)
        print("frozen", flush=True)
        time.sleep(3600)

journal.Journal.write = write_and_freeze
mahamari.fit("own_model:MODEL", sys.argv[1], out=sys.argv[2], regions={[FIRST, SECOND]})
"""


def fit(out):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SCRIPTS)
        return mahamari.fit("own_model:MODEL", DATA, out=out, regions=[FIRST, SECOND])


@pytest.fixture(scope="module")
def never_stopped(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("whole"))


@pytest.fixture(scope="module")
def killed(tmp_path_factory, never_stopped):
    """The folder of a killed run, and what a second run was told while the first still lived."""
    out = tmp_path_factory.mktemp("killed")
    command = [sys.executable, "-c", FREEZING, DATA, out]
    with subprocess.Popen(command, cwd=SCRIPTS, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "frozen\n"
            with pytest.raises(InputError) as refusal:
                fit(out)
        finally:
            process.send_signal(signal.SIGKILL)
    return out, str(refusal.value)


@pytest.fixture
def out(killed, tmp_path, never_stopped):
    """A copy of the killed run. The test must end it with the right draws, and refit no region."""
    out = shutil.copytree(killed[0], tmp_path / "run")
    finished = out / "posterior" / f"{FIRST}.nc"
    written = finished.stat().st_mtime_ns
    yield out
    run = mahamari.Run(out)
    assert run.ok and finished.stat().st_mtime_ns == written
    for region in (FIRST, SECOND):
        xr.testing.assert_identical(run.posterior(region), never_stopped.posterior(region))
    pd.testing.assert_frame_equal(run.summary, never_stopped.summary, check_exact=True)


def test_a_second_run_into_the_same_folder_is_refused(killed):
    assert "Another run is writing" in killed[1]


def test_a_killed_run_goes_on_from_its_checkpoint(out, monkeypatch):
    with pytest.raises(InputError, match="has not finished"):
        mahamari.Run(out)
    recall, answers = Journal.recall, []
    monkeypatch.setattr(Journal, "recall", lambda *a: answers.append(recall(*a)) or answers[-1])
    fit(out)
    assert sum(answer is not None for answer in answers) == 40
    assert not (out / "checkpoints").exists()


def test_a_damaged_checkpoint_is_reported_and_done_again(out, caplog):
    (journal,) = out.glob("checkpoints/*")
    content = bytearray(journal.read_bytes())
    content[len(content) // 2] ^= 0xFF
    journal.write_bytes(content)
    assert fit(out).notes["text"].str.contains("checkpoint was damaged").sum() == 1
    assert f"{SECOND}: Its checkpoint was damaged" in caplog.text


@contextmanager
def no_file_beyond(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_disk_that_fills_during_a_checkpoint_loses_nothing(out):
    (journal,) = out.glob("checkpoints/*")
    room = journal.stat().st_size + 5000
    with pytest.raises(InputError, match="Free some disk space") as stop, no_file_beyond(room):
        fit(out)
    assert "posterior" not in str(stop.value) and journal.stat().st_size == room
    fit(out)
