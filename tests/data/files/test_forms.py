"""Every form that a file may take gives the same result as the clean file, for each reader."""

import bz2
import csv
import datetime as dt
import gzip
import io
import lzma
import zipfile
from dataclasses import dataclass
from itertools import chain

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mahamari.data.errors import InputError
from mahamari.data.evidence.table import read_studies
from mahamari.data.options import ReadOptions
from mahamari.data.rounds import read_rounds
from mahamari.data.series import people, read_series

NAMES = ["São Paulo", "Zürich", "Tamil Nadu", "Côte d'Or, Est"]
SERIES = [["region", "date", "cases", "deaths"]] + [
    [name, dt.date(2020, 3, 5) + dt.timedelta(day), int(cases), int(cases % 13)]
    for number, name in enumerate(NAMES)
    for day, cases in enumerate(np.random.default_rng(number).poisson(30 * 20**number, 20))
]
SERIES[8][3] = None
POPULATIONS = [
    ["region", "population"],
    *map(list, zip(NAMES, [12_325_232, None, 75_695_000, 45_000], strict=True)),
]
SURVEYS = [
    ["study", "end", "seroprevalence_pct", "lo_pct", "hi_pct", "deaths", "population"],
    [NAMES[0], dt.date(2020, 7, 21), 12.5, 10.25, 15.1, 1250, 12_325_232],
    [NAMES[1], dt.date(2020, 9, 3), 7.125, 6.2, 8.4, None, 1_539_275],
    [NAMES[2], dt.date(2020, 11, 30), 31.6, 30.4, 32.8, 11_712, 75_695_000],
    [NAMES[3], dt.date(2021, 1, 15), 22.75, 20.1, 25.9, 14, 45_000],
]
ROUNDS = [
    ["region", "start_date", "seroprevalence_pct", "lo_pct", "hi_pct", "n"],
    *(row[:6] for row in SURVEYS[1:]),
]


def series_of(source, options):
    return read_series([source], options).daily()


def populations_of(source, options):
    found, _ = people.given(source, options)
    rows = [(", ".join(place), its.population) for place, its in found.items()]
    return pd.DataFrame(rows, columns=POPULATIONS[0])


def surveys_of(source, options):
    rows = read_studies(source, options).rows
    shares = rows[["seroprevalence", "seroprevalence_lo", "seroprevalence_hi"]]
    return pd.concat([rows[["study", "end"]], 100 * shares, rows[["deaths", "population"]]], axis=1)


def rounds_of(source, options):
    rows, _ = read_rounds(source, options)
    shares = rows[["seroprevalence", "lo95", "hi95"]]
    return pd.concat([rows[["region", "start"]], 100 * shares, rows["n"]], axis=1)


KINDS = {
    "series": (SERIES, series_of),
    "populations": (POPULATIONS, populations_of),
    "surveys": (SURVEYS, surveys_of),
    "rounds": (ROUNDS, rounds_of),
}


def plain(rows):
    """Sorted rows of text, which compare alike whatever types they had."""

    def text(value):
        if pd.isna(value):
            return ""
        if isinstance(value, dt.date):
            return f"{value:%Y-%m-%d}"
        return value if isinstance(value, str) else f"{value:.10g}"

    return sorted([text(value) for value in row] for row in rows if not pd.isna(row[1]))


def read(kind, source, **options):
    return plain(KINDS[kind][1](source, ReadOptions(**options)).to_numpy().tolist())


def lakhs(number):
    head, tail = str(number)[:-3], str(number)[-3:]
    pairs = [head[max(stop - 2, 0) : stop] for stop in range(len(head), 0, -2)]
    return ",".join([*pairs[::-1], tail])


DATES = [
    *["%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d"],
    *["%d-%b-%y", "%d %B %Y", "%B %d, %Y", "%a %d %b %Y", "%d%b%Y"],
    *["%Y-%m-%d 00:00:00", "%Y-%m-%dT23:30:00+05:30", "%m/%d/%Y 12:00:00 AM", "serial"],
]
MISSING = ["NA", "N/A", "n.a.", "NaN", "null", "-", ".", "#N/A", "Not reported"]
GROUPINGS = [",", "lakh", " ", "\xa0", "'"]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
TITLES = [
    (["COVID-19 figures"], []),
    (["Department of Health"], ["Exported on", "12/05/2021"], []),
    (["# From the weekly bulletin, table 3"],),
]


@dataclass(frozen=True)
class Form:
    container: str = "csv"
    encoding: str = "utf-8"
    delimiter: str = ","
    newline: str = "\n"
    quote_all: bool = False
    decimal: str = "."
    grouping: str = ""
    dates: str = "%Y-%m-%d"
    missing: str = ""
    case: str = "lower"
    padding: str = ""
    title: tuple = ()
    empty_rows: bool = False
    totals: str = ""
    footnote: bool = False
    shuffled: bool = False
    reversed_columns: bool = False
    remarks: bool = False

    def cell(self, value):
        if value is None:
            return self.missing
        if isinstance(value, str) or self.container == "typed.xlsx":
            return value
        if isinstance(value, dt.date):
            serial = str((value - dt.date(1899, 12, 30)).days)
            return serial if self.dates == "serial" else value.strftime(self.dates)
        if isinstance(value, float):
            return str(value).replace(".", self.decimal)
        return lakhs(value) if self.grouping == "lakh" else f"{value:,}".replace(",", self.grouping)

    def rows(self, clean):
        header, body = [getattr(name, self.case)() for name in clean[0]], clean[1:]
        if self.shuffled:
            body = [body[i] for i in np.random.default_rng(0).permutation(len(body))]
        if self.totals:
            columns = list(zip(*body, strict=True))[1:]
            counts = [[value for value in column if isinstance(value, int)] for column in columns]
            body = [*body, [self.totals, *(sum(c) if c else "" for c in counts)]]
        rows = [[self.cell(value) for value in row] for row in [header, *body]]
        if self.remarks:
            remarks = ["remarks", "as revised", *[""] * len(body)]
            rows = [[*row, remark] for row, remark in zip(rows, remarks, strict=False)]
        if self.reversed_columns:
            rows = [row[::-1] for row in rows]
        if pad := self.padding:
            rows = [[f"{pad}{c}{pad}" if isinstance(c, str) else c for c in row] for row in rows]
        if self.empty_rows:
            rows = [*rows[:2], [], *rows[2:], [""] * len(header), []]
        return [*self.title, *rows, *[[], ["Source: Ministry of Health"]] * self.footnote]

    def write(self, clean, folder):
        file = folder / f"table.{self.container}"
        if file.suffix == ".xlsx":
            book = openpyxl.Workbook()
            for row in self.rows(clean):
                book.active.append(row)
            for cell in chain(*book.active.rows):
                cell.data_type = cell.data_type.replace("f", "s")  # "=1+1" is a name, no formula
            book.save(file)
            return file
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
        csv.writer(
            text, delimiter=self.delimiter, lineterminator=self.newline, quoting=quoting
        ).writerows(self.rows(clean))
        content = text.getvalue().encode(self.encoding)
        if file.suffix == ".zip":
            with zipfile.ZipFile(file, "w") as bundle:
                bundle.writestr("table.csv", content)
        else:
            packer = {".gz": gzip, ".bz2": bz2, ".xz": lzma}.get(file.suffix)
            file.write_bytes(packer.compress(content) if packer else content)
        return file


CHOICES = {
    "container": ["csv.gz", "csv.bz2", "csv.xz", "zip", "typed.xlsx", "text.xlsx"],
    "encoding": ENCODINGS,
    "delimiter": ["\t", ";", "|"],
    "newline": ["\r\n", "\r"],
    "grouping": GROUPINGS,
    "dates": DATES,
    "missing": MISSING,
    "case": ["upper", "title"],
    "padding": [" ", "\xa0"],
    "title": TITLES,
    "totals": ["Total", "GRAND TOTAL"],
    **dict.fromkeys(
        ["quote_all", "empty_rows", "footnote", "shuffled", "reversed_columns", "remarks"], (True,)
    ),
}
CHANGES = [
    {},
    *({name: value} for name, values in CHOICES.items() for value in values),
    {"delimiter": ";", "decimal": ","},
    {"delimiter": ";", "decimal": ",", "grouping": "."},
    {"delimiter": "\t", "encoding": "utf-16", "newline": "\r\n"},  # Excel's "Unicode text"
    {"totals": "Total", "reversed_columns": True},
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_each_form_reads_like_the_clean_table(tmp_path, kind, change):
    clean = KINDS[kind][0]
    assert read(kind, Form(**change).write(clean, tmp_path)) == plain(clean[1:])


@pytest.mark.parametrize("kind", KINDS)
def test_frames_and_parquet_read_like_the_clean_table(tmp_path, kind):
    header, *rows = KINDS[kind][0]
    frame = pd.DataFrame(rows, columns=header)
    frame.to_parquet(tmp_path / "table.parquet")
    for source in (
        frame,
        frame.convert_dtypes(),
        frame.set_index(header[0]),
        frame.astype({header[0]: "category"}),
        frame.map(Form().cell),
        tmp_path / "table.parquet",
    ):
        assert read(kind, source) == plain(rows)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("武汉市", "gbk")])
def test_other_code_pages_are_asked_for(tmp_path, kind, name, encoding):
    header, *rows = KINDS[kind][0]
    rows = [[name, *row[1:]] for row in rows if row[0] == NAMES[0]]
    file = Form(encoding=encoding).write([header, *rows], tmp_path)
    with pytest.raises(InputError, match=r"line 2: .* read\.encoding"):
        read(kind, file)
    assert read(kind, file, encoding=encoding) == plain(rows)


@st.composite
def forms(draw):
    changes = {
        name: draw(st.sampled_from(CHOICES[name]))
        for name in draw(st.lists(st.sampled_from(list(CHOICES)), min_size=3, max_size=12))
    }
    if draw(st.booleans()):
        changes |= {"decimal": ",", "grouping": draw(st.sampled_from(["", ".", " "]))}
    return Form(**changes)


@st.composite
def tables(draw, kind):
    """Some of the clean rows, with other numbers and names: few rows give few clues."""
    header, *rows = KINDS[kind][0]
    start = draw(st.integers(0, len(rows) - 3))
    rows = rows[start : start + draw(st.integers(3, 30))]
    random, size = np.random.default_rng(draw(st.integers(0, 99))), draw(st.integers(1, 7))
    name = draw(st.sampled_from(["Zürich", 'The "Isles"', "A; B | C", "=1+1", "Ward 12", "#1"]))

    def other(value):
        if isinstance(value, int):
            return int(random.integers(10 ** (size - 1), 10**size))
        return name if value == NAMES[1] else value

    if kind == "series":
        header = ["region", "date", "new_cases", "new_deaths"]
    return [header, *([other(value) for value in row] for row in rows)]


shared_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize("kind", KINDS)
@settings(shared_folder, max_examples=50)
@given(data=st.data(), form=forms())
def test_any_mix_of_forms_is_read_rightly_or_names_the_option_that_does(tmp_path, kind, data, form):
    clean = data.draw(tables(kind))
    file = form.write(clean, tmp_path)
    answers = {
        "decimal": "point" if form.decimal == "." else "comma",
        "day_first": form.dates.startswith("%d"),
        "date_format": form.dates,
    }
    options = {}
    while True:
        try:
            found = read(kind, file, **options)
            break
        except InputError as error:
            asked = [key for key in answers if f"read.{key}" in str(error)]
            if not asked:
                raise
            options[asked[0]] = answers.pop(asked[0])
    # Beside deaths, a survey's date is a mere label, and one in doubt is left blank.
    if kind == "surveys" and len(found) < len(clean[1:]):
        found = read(kind, file, **options | answers)
    assert found == plain(clean[1:])


@pytest.mark.parametrize("kind", KINDS)
@settings(shared_folder, max_examples=50)
@given(
    container=st.sampled_from(["csv"] * 6 + ["csv.gz", "zip", "typed.xlsx"]),
    damage=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.sampled_from([0, 1, 5, 10_000]),
            st.binary(max_size=3) | st.text(',;"\n\r\t -.0e9%#é', max_size=4).map(str.encode),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind, container, damage):
    file = Form(container).write(KINDS[kind][0][:12], tmp_path)
    content = file.read_bytes()
    for place, lost, added in damage:
        at = int(place * len(content))
        content = content[:at] + added + content[at + lost :]
    file.write_bytes(content)
    try:
        read(kind, file)
    except InputError as error:
        assert file.name in str(error)
