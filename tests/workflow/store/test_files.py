import csv
import io
import unicodedata

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mahamari.store import atomic, write_csv
from mahamari.store.files import file_stem, read_csv

TRICKY = "=+-@'\"\t\r\n ,1aNA.e"


def test_formulas_become_text_and_the_rest_is_unchanged():
    risky = ["=1+1", "+cmd", "-x", "@SUM(A1)", "\t=1", " =1"]
    harmless = ["Tamil Nadu", "'s-Hertogenbosch", "007", "-3.5", "a=b"]
    stream = io.StringIO()
    write_csv(pd.DataFrame({"=name": risky + harmless, "x": -1.5}), stream)
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert header == ["'=name", "x"]
    assert [row[0] for row in rows] == [f"'{text}" for text in risky] + harmless
    assert {row[1] for row in rows} == {"-1.5"}


@settings(max_examples=60)
@given(st.lists(st.text(TRICKY, max_size=5) | st.sampled_from(["NA", "007", "nan"]), min_size=1))
def test_any_text_comes_back_exactly(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_csv(pd.DataFrame({"region": names, "x": 1 / 3}), path)
    found = read_csv(path, text=["region"])
    assert found["region"].tolist() == names
    assert found["x"].tolist() == pytest.approx([1 / 3] * len(names), rel=1e-14)


def test_plain_names_are_their_own_file_names():
    for name in ("Tamil Nadu", "Andaman and Nicobar Islands", "தமிழ்நாடு", "São Paulo", "St. Louis"):
        assert file_stem(name) == name


def test_two_names_never_share_a_file():
    names = ["Goa", "GOA", "goa", "Goa.", "Goa ", "a/b", "a_b", "a\\b", "..", "", "CON", "nul.x"]
    names += ["é", "e\u0301", "É", "ß", "ss", "x" * 300, "x" * 301, "क" * 200, "a\0", "-rf"]
    stems = []
    for name in names:
        stems.append(file_stem(name, stems))
    assert len({unicodedata.normalize("NFD", stem).casefold() for stem in stems}) == len(names)
    for stem in stems:
        assert 0 < len(stem.encode()) < 200
        assert not set(stem) & set("/\\\0") and stem[0] not in ".-" and stem[-1] not in ". "
        assert stem.split(".")[0].lower() not in ("con", "nul")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
