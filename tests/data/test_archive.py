"""Downloads, from a server of our own on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from mahamari.data import archive as files
from mahamari.data.errors import InputError
from mahamari.data.tables import bundled

CONTENTS = {"a.csv": b"date,cases\n" + b"2020-03-01,5\n" * 500, "b.csv": b"region,population\n"}


class Handler(BaseHTTPRequestHandler):
    """Answers with the server's next fault, or else with the file."""

    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.requests.append(name)
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "hang up":
            return
        content = b"<html>Please log in</html>" if fault == "corrupt" else CONTENTS[name]
        self.send_response(404 if fault == "not found" else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:100] if fault == "cut short" else content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def server(monkeypatch, cache):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.faults = [], []
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    manifest = {
        name: (f"http://127.0.0.1:{server.server_port}/{name}", hashlib.sha256(text).hexdigest())
        for name, text in CONTENTS.items()
    }
    monkeypatch.setattr(files, "manifest", lambda: manifest)
    monkeypatch.setattr(files, "RETRIES", 0)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: cache)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("MAHAMARI_DATA")
    yield server
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_when_first_needed_and_only_then(server, cache):
    assert files.path("a.csv") == files.path("a.csv") == cache / "a.csv"
    assert (cache / "a.csv").read_bytes() == CONTENTS["a.csv"]
    assert server.requests == ["a.csv"]


def test_fetching_all_takes_what_is_missing_or_damaged(server, cache):
    files.fetch_all()
    (cache / "b.csv").write_text("damaged")
    assert files.fetch_all() == cache
    assert {file.name: file.read_bytes() for file in cache.iterdir()} == CONTENTS
    assert server.requests == ["a.csv", "b.csv", "b.csv"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("corrupt", "a.csv is corrupt"),
        ("cut short", "Could not download .*a.csv"),
        ("hang up", "Could not download .*a.csv"),
        ("not found", "Could not download .*a.csv"),
    ],
)
def test_a_failed_download_leaves_nothing_and_can_be_repeated(server, cache, fault, message):
    server.faults = [fault]
    with pytest.raises(InputError, match=message):
        files.path("a.csv")
    assert list(cache.iterdir()) == []
    assert files.path("a.csv").read_bytes() == CONTENTS["a.csv"]


def test_a_broken_connection_is_tried_again(server, monkeypatch):
    monkeypatch.setattr(files, "RETRIES", 1)
    server.faults = ["cut short"]
    assert files.path("a.csv").read_bytes() == CONTENTS["a.csv"]


def test_a_named_folder_is_filled_only_on_request(server, monkeypatch, tmp_path):
    monkeypatch.setenv("MAHAMARI_DATA", str(tmp_path / "mine"))
    with pytest.raises(InputError, match=r"a\.csv is missing. Run `mahamari data fetch`"):
        files.path("a.csv")
    assert server.requests == []
    files.fetch_all()
    assert files.path("a.csv") == tmp_path / "mine" / "a.csv"


def test_a_users_own_file_is_neither_used_nor_overwritten(server, monkeypatch, tmp_path):
    monkeypatch.setenv("MAHAMARI_DATA", str(tmp_path))
    (tmp_path / "a.csv").write_text("mine")
    for attempt in (files.fetch_all, lambda: files.path("a.csv")):
        with pytest.raises(InputError, match="its sha256 differs"):
            attempt()
    assert (tmp_path / "a.csv").read_text() == "mine"


def test_a_folder_that_cannot_be_made_is_reported(server, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MAHAMARI_DATA", str(tmp_path / "file" / "folder"))
    with pytest.raises(InputError, match="Cannot write to"):
        files.fetch_all()


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match=r'Did you mean "states\.csv"'):
        files.path("state.csv")


def test_our_manifest_is_the_archives_and_its_hashes_hold(archive):
    theirs = pd.read_csv(archive / "MANIFEST.csv").set_index("file")
    ours = bundled("manifest").set_index("file")
    pd.testing.assert_frame_equal(ours, theirs.loc[ours.index])
    assert [files.path(name) for name in ours.index] == [archive / name for name in ours.index]
