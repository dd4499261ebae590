"""Cells that are odd, ambiguous or wrong, and files that are no tables."""

import gzip

import openpyxl
import pandas as pd
import pytest

from mahamari.data.errors import InputError
from mahamari.data.files import ReadOptions, grids, read_table
from mahamari.data.shares import read_share


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        file = tmp_path / "cases.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(file, ReadOptions(**options))

    return read


def column(*cells):
    return "name\tx\n" + "".join(f"row {i}\t{cell}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *[("1,23,45,678", 12_345_678), ("1.234.567", 1_234_567), ("1,234", 1234), ("12.0", 12)],
        *[("1.501E+03", 1501), ("१२३", 123), ("１２", 12), ("−5", -5), ("+5", 5), ("Nil", 0)],
    ],
)
def test_counts_as_people_write_them(table, cell, number):
    assert table(column(1, cell)).numbers("x", whole=True).tolist() == [1, number]


@pytest.mark.parametrize("cell", ["about 12", "<5", "12²", "1,2,3", "#DIV/0!", "inf", "12%", "2.5"])
def test_what_is_no_count_is_refused_with_its_line(table, cell):
    with pytest.raises(InputError, match=f'cases.csv, line 2: "{cell}" in column "x"'):
        table(column(cell, 1, 2), header_line=1).numbers("x", whole=True)


def test_thousands_or_decimals_is_asked(table):
    with pytest.raises(InputError, match=r'line 2: "1,234".* read\.decimal=point'):
        table(column("1,234")).numbers("x")
    assert table(column("1,234"), decimal="point").numbers("x").tolist() == [1234]
    assert table(column("1,234"), decimal="comma").numbers("x").tolist() == [1.234]
    assert table(column("1,234", "0,5")).numbers("x").tolist() == [1.234, 0.5]


def test_day_or_month_first_is_asked(table):
    text = column("01/02/2021", "02/02/2021")
    with pytest.raises(InputError, match=r'line 2: "01/02/2021".* read\.day_first=true'):
        table(text).dates("x")
    assert table(text, day_first=True).dates("x")[0] == pd.Timestamp("2021-02-01")
    assert table(text, day_first=False).dates("x")[0] == pd.Timestamp("2021-01-02")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["27/02/2021", "31/02/2021"], 'line 3: "31/02/2021" is not a date'),
        (["13/02/2021", "02/14/2021"], "the other way round"),
        (["20-03-04", "20-03-05", "20-03-06"], "may begin with the year"),
        (["2020-10-03", "2020-11-03", "2020-12-03", "13/03/2020"], "swapped days and months"),
    ],
)
def test_doubtful_dates_are_refused(table, cells, message):
    with pytest.raises(InputError, match=message):
        table(column(*cells)).dates("x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows under its header"),
        ('{"date": "2020-03-01"}', "is not a table"),
        ("<!DOCTYPE html>", "is not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"Save it as \.xlsx"),
        (gzip.compress(b"a,b\n1,2\n" * 99, mtime=0)[:-12], "damaged or cut short"),
        (b"PAR1 and no more", "damaged or cut short"),
        ("name,x\nA,1\nB,1,234\nC,2\n", "line 3: more cells than the header"),
        ("name,x,y\nA,1,2\nB,2\nC,3,4\n", "line 3: fewer cells than the header"),
        ('name,x\nA,1\n"B,2\nC,3\nD,4\n', "line 3: a quotation mark"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content)


def test_a_missing_file_or_column_gets_the_nearest(table, tmp_path):
    with pytest.raises(InputError, match=r'no column "deaths"\. Did you mean "deths"'):
        table("date,deths\n2020-03-01,1\n").require("deaths")
    with pytest.raises(InputError, match=r'No file ".*case\.csv"\. Did you mean "cases\.csv"'):
        read_table(tmp_path / "case.csv")
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path)


def test_a_bad_first_row_is_not_taken_for_the_header_unannounced(table):
    assert table("region,population\nA,#REF!\nB,5\nC,6\n").columns == ["region", "population"]
    with pytest.raises(InputError, match=r"header was taken from line 2.* read\.header_line"):
        table("region,population\nA,lots\nB,5\nC,6\n").require("population")


def test_what_is_left_out_is_told_and_lines_keep_their_numbers(table):
    found = table("Title\n\nname,share_pct\n,%\nA,1\n\nB,x\nC,2\nTotal,3\n\nSource: us\n")
    assert found.text("name").tolist() == ["A", "B", "C"]
    assert found.where(1).endswith("line 7")
    for part in ("header is on line 3", "line 4: a row of units", "totals", "footnote"):
        assert any(part in note for note in found.notes)


def test_many_short_rows_are_a_habit_and_not_a_fault(table):
    found = table("name,x,remark\nA,1\nB,2,late\nC,3\n")
    assert found.numbers("x").tolist() == [1, 2, 3]
    assert "2 rows end early" in found.notes[0]


@pytest.mark.parametrize("header", [",Cases,,Deaths,\nDate,", "Date,Cases,,Deaths,\n,"])
def test_a_header_of_two_rows(table, header):
    found = table(header + "New,Total,New,Total\n2020-03-01,1,1,0,0\n2020-03-02,2,3,0,0\n")
    assert found.columns == ["date", "cases_new", "cases_total", "deaths_new", "deaths_total"]


def test_a_workbook_with_several_tables_needs_a_sheet_and_keeps_percentages(tmp_path):
    book = openpyxl.Workbook()
    for sheet, share in {book.active: 0.25, book.create_sheet("Later"): 0.5}.items():
        sheet.append(["study", "share"])
        sheet.append(["A", share])
        sheet["B2"].number_format = "0%"
    book.save(file := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"read\.sheet"):
        read_table(file)
    assert read_share(read_table(file, ReadOptions(sheet="later")), "share").tolist() == [0.5]


def test_the_unit_of_a_share_is_never_guessed(table):
    assert read_share(table("a,share (%)\nA,0.7\n"), "share").tolist() == pytest.approx([0.007])
    assert read_share(table("a,share_fraction\nA,0.7\n"), "share").tolist() == [0.7]
    with pytest.raises(InputError, match="does not say its unit"):
        read_share(table("a,share\nA,0.7\n"), "share")


def test_too_many_rows_are_refused_before_any_is_parsed(table, monkeypatch):
    monkeypatch.delattr(grids, "_gather")
    with pytest.raises(InputError, match="more than 5,000,000 rows"):
        table(b"a,b\n" + b"1,2\n" * grids.MAX_ROWS)


def test_too_many_columns_are_refused(table):
    with pytest.raises(InputError, match="more than 12,000 columns"):
        table("a," * 12_001 + "\n" + "1," * 12_001)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_size_holds_once_unpacked(table, monkeypatch, pack):
    monkeypatch.setattr(grids, "MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match="more than 1 MB"):
        table(pack(b"1,2\n" * 300_000))
