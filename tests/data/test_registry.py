import pandas as pd
import pytest

from mahamari.data.errors import InputError
from mahamari.data.registry import read_registry


def read(tmp_path, text):
    (tmp_path / "registry.csv").write_text(text)
    return read_registry(tmp_path / "registry.csv")


def test_the_archives_coverage_joins_the_sources_share_and_registrations(archive):
    rows = read_registry()
    coverage = rows.groupby("region")["coverage"].first()
    assert len(coverage) == 12
    assert coverage["Rajasthan"] == pytest.approx(0.49 * 0.986, abs=0.01)
    assert coverage["Maharashtra"] == pytest.approx(0.67, abs=0.01)
    assert coverage["Bihar"] == pytest.approx(0.516, abs=0.015)
    assert rows["deaths"].notna().all()


@pytest.mark.parametrize(
    "months", [("2020-03", "2020-02"), ("Mar 2020", "Feb 2020"), ("2020-03-31", "2020-02-29")]
)
def test_months_in_any_usual_form(tmp_path, months):
    rows = read(tmp_path, "region,month,deaths\nA,{},12\nA,{},10\n".format(*months))
    assert list(rows["month"]) == [pd.Timestamp("2020-02-01"), pd.Timestamp("2020-03-01")]
    assert list(rows["deaths"]) == [10, 12]
    assert list(rows["coverage"]) == [1, 1]
    assert "no coverage column" in rows.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("column", "value"), [("coverage", "0.8"), ("coverage", "80%"), ("coverage_pct", "80")]
)
def test_coverage_is_a_fraction(tmp_path, column, value):
    rows = read(tmp_path, f"region,month,deaths,{column}\nA,2020-01,5,{value}\n")
    assert rows["coverage"].item() == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,2020-02,5,80", "not a share"),
        ("A,2020-02,5,", "not a share"),
        ("A,2020-01,5,0.8", "repeats a month"),
        ("A,2020-13,5,0.8", "not a month"),
        ("A,2020-02,-5,0.8", "negative"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read(tmp_path, f"region,month,deaths,coverage\nA,2020-01,5,0.8\n{row}\n")


def test_a_name_in_two_cases_is_one_region():
    rows = pd.DataFrame({"region": ["Goa", "GOA"], "month": ["2020-01", "2020-02"], "deaths": 5})
    assert read_registry(rows)["region"].tolist() == ["Goa", "Goa"]
