import numpy as np
import pytest

from mahamari.inference import engine
from mahamari.inference.journal import Journal, fingerprint
from mahamari.inference.lanes import Lanes
from mahamari.inference.problem import Settings

KEYS = [fingerprint("lane", number) for number in range(3)]


@pytest.fixture
def written(tmp_path):
    """A journal of three records of one size."""
    path = tmp_path / "a.journal"
    for number, key in enumerate(KEYS):
        Journal(path).write(key, [np.full(2, number / 3)])
    return path, path.read_bytes()


def recalled(journal):
    return [found[0].tolist() for key in KEYS if (found := journal.recall(key))]


def first(count):
    return [[number / 3] * 2 for number in range(count)]


def test_a_cut_at_any_byte_keeps_the_whole_records_and_can_be_written_on(written):
    path, content = written
    for length in range(len(content)):
        path.write_bytes(content[:length])
        journal, whole = Journal(path), 3 * length // len(content)
        assert (recalled(journal), journal.was_damaged) == (first(whole), False)
        journal.write(KEYS[whole], [np.full(2, whole / 3)])
        assert recalled(Journal(path)) == first(whole + 1)


def test_damage_to_any_byte_is_noticed(written):
    path, content = written
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        journal = Journal(path)
        assert (recalled(journal), journal.was_damaged) == (first(3 * place // len(content)), True)


@pytest.fixture(scope="module")
def finished(toy, tmp_path_factory):
    """The checkpoint of a run that was stopped just before its fit could be saved."""
    folder = tmp_path_factory.mktemp("checkpoints")
    fits = engine.fit([toy.problem()], Settings(device="cpu"), 0, checkpoints=folder)
    next(fits)
    fits.close()
    (path,) = folder.iterdir()
    return path.name, path.read_bytes()


@pytest.fixture
def resume(toy, fit, finished, tmp_path, monkeypatch):
    """Go on from a checkpoint. Returns the fit, and how many lanes had to be run."""
    counts, submit = [], Lanes.submit

    def counted(self, program, lanes):
        counts.append(len(lanes))
        return submit(self, program, lanes)

    def run(content, data=toy):
        counts.clear()
        (tmp_path / finished[0]).write_bytes(content)
        (result,) = fit(data.problem(), checkpoints=tmp_path)
        assert not any(tmp_path.iterdir())
        return result, sum(counts)

    monkeypatch.setattr(Lanes, "submit", counted)
    return run


@pytest.mark.slow
def test_a_resumed_fit_has_the_draws_of_one_never_stopped(alone, finished, resume):
    content, work = finished[1], []
    for share in (0, 0.13, 0.71, 1):
        result, lanes = resume(content[: int(share * len(content))])
        np.testing.assert_array_equal(result.posterior["x"], alone.posterior["x"])
        np.testing.assert_array_equal(result.predictive["y"], alone.predictive["y"])
        assert (result.gradients, result.notes) == (alone.gradients, [])
        work.append(lanes)
    assert work[0] > work[1] > work[2] > work[3]
    assert work[3] < work[0] / 20  # lanes with equal arguments share one record


@pytest.mark.slow
def test_a_damaged_checkpoint_is_mentioned_and_changes_no_draw(alone, finished, resume):
    content = bytearray(finished[1])
    content[len(content) // 2] ^= 1
    result, _ = resume(content)
    np.testing.assert_array_equal(result.posterior["x"], alone.posterior["x"])
    assert "checkpoint was damaged" in result.notes[0]


@pytest.mark.slow
def test_a_checkpoint_of_other_data_is_not_used(toy, finished, resume, assert_follows):
    changed = toy._replace(y=toy.y + 1)
    assert_follows(resume(finished[1], changed)[0].posterior["x"], changed)


@pytest.mark.slow
def test_a_full_disk_stops_the_run(toy, fit, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Journal, "write", full)
    with pytest.raises(OSError, match="No space left"):
        fit(toy.problem(), checkpoints=tmp_path)
