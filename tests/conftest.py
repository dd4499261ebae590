import os
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def shared_folder(name):
    folder = SHARED / name
    if not folder.is_dir():
        reason = f"needs the third-party files in ../shared/data/{name}"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def reference():
    """The folder of other programs' results."""
    return shared_folder("reference")


@pytest.fixture
def archive(monkeypatch):
    """A filled archive folder, which MAHAMARI_DATA names for the length of the test."""
    folder = shared_folder("archive")
    monkeypatch.setenv("MAHAMARI_DATA", str(folder))
    return folder


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch, tmp_path_factory):
    """No test reaches the network: unless it asks for more, its archive is an empty folder."""
    monkeypatch.setenv("MAHAMARI_DATA", str(tmp_path_factory.mktemp("empty-archive")))
