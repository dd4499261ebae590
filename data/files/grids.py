"""A file of any format to a grid of text cells, before anyone knows where its header is."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files.cells import as_text
from mahamari.data.options import ReadOptions

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 12_000
MAX_CELLS = 100_000_000

DELIMITERS = "\t;,|"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"


@dataclass
class Grid:
    """Trimmed cells. The index holds each row's number in the file; empty rows are gone."""

    label: str
    cells: pd.DataFrame
    unit: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    widths: pd.Series | None = None  # how many cells each row was written with
    header_line: int | None = None  # set if rows above the header were left out


def load(path: Path, options: ReadOptions) -> Grid | pd.DataFrame:
    """A file's cells, or a DataFrame where the format has named and typed columns."""
    label = str(path)
    content = _unpacked(_bytes_of(path), label)
    if content.startswith(b"PAR1"):
        return _parquet(content, label)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, label, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or protected Excel file. Save it as .xlsx or .csv.")
    return _delimited(content, label, options)


def check_size(label: str, rows: int, columns: int) -> None:
    for count, limit, what in [
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ]:
        if count > limit:
            raise InputError(f"{label} has more than {limit:,} {what}. Keep only those you need.")


def _check_bytes(label: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{label} holds more than {MAX_BYTES // 10**6} MB. Keep only the regions and columns "
            "that you need."
        )


def _bytes_of(path: Path) -> bytes:
    try:
        _check_bytes(str(path), path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        beside = [file.name for file in islice(path.parent.glob("*.*"), 1000)]
        hint = did_you_mean(path.name, beside)
        raise InputError(
            f'No file "{path}". {hint if hint.startswith("Did") else "Check the path."}'
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _unpacked(content: bytes, label: str) -> bytes:
    try:
        for signature, module in COMPRESSIONS.items():
            if content.startswith(signature):
                content = module.open(io.BytesIO(content)).read(MAX_BYTES + 1)
        if content.startswith(b"PK\x03\x04"):
            bundle = zipfile.ZipFile(io.BytesIO(content))
            _check_bytes(label, sum(member.file_size for member in bundle.infolist()))
            names = [n for n in bundle.namelist() if not re.search("^__MACOSX|/$", n)]
            if len(names) == 1:
                content = bundle.read(names[0])
            elif "xl/workbook.xml" not in names:
                raise InputError(
                    f"{label} is neither an .xlsx workbook nor a zip of one file. Unpack it, or "
                    "save the table as .xlsx or .csv."
                )
    except InputError:
        raise
    except Exception:  # each format has its own errors, and zipfile has several
        raise InputError(f"{label} is damaged or cut short. Copy or download it again.") from None
    _check_bytes(label, len(content))
    return content


def _parquet(content: bytes, label: str) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        check_size(label, file.metadata.num_rows, file.metadata.num_columns)
        return file.read().to_pandas()
    except (pa.ArrowException, OSError):
        raise InputError(f"{label} is damaged or cut short. Copy or download it again.") from None


def _workbook(content: bytes, label: str, options: ReadOptions) -> Grid:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, label, options.sheet)
            sheet.reset_dimensions()  # some programs record them wrongly
            rows = enumerate(([_shown(cell) for cell in row] for row in sheet.iter_rows()), 1)
            grid = _gather(rows, label)
        except InputError:
            raise
        except Exception:  # openpyxl has no error class for a damaged file
            raise InputError(f"{label} is not a workbook we can open. Save it as .csv.") from None
    notes = [f'Read the sheet "{sheet.title}".'] if len(book.worksheets) > 1 else []
    return replace(grid, unit="row", notes=notes)


def _choose_sheet(sheets: list[Any], label: str, wanted: str | None) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        hint = did_you_mean(wanted, [sheet.title for sheet in sheets])
        raise InputError(f'{label} has no sheet "{wanted}". {hint}')

    def holds_table(sheet: Any) -> bool:
        sheet.reset_dimensions()
        rows = islice(sheet.iter_rows(values_only=True), 100)
        return sum(sum(value is not None for value in row) > 1 for row in rows) > 1

    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and holds_table(sheet)]
    if len(tables) > 1:
        raise InputError(
            f"{label} has tables on several sheets: {', '.join(s.title for s in tables[:12])}. "
            f"Name one, as in --set read.sheet='\"{tables[0].title}\"'."
        )
    return (tables or sheets)[0]


def _shown(cell: Any) -> str:
    """A cell as text. Excel stores 25% as 0.25, which must not lose its sign."""
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        literal = re.search(r'"[^"]*%[^"]*"|\\%', cell.number_format)
        return as_text(float(f"{cell.value * (1 if literal else 100):.15g}")) + "%"
    return as_text(cell.value)


def _delimited(content: bytes, label: str, options: ReadOptions) -> Grid:
    encoding, notes = _encoding_of(content, label, options.encoding)
    if b"\0" not in content[:2000]:  # in UTF-16, this byte may be half of a letter
        check_size(label, content.count(b"\n"), 1)
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    start = text.read(200_000).lstrip("\ufeff")
    if 0 < start.count("\0") < 3:
        line = start.count("\n", 0, start.index("\0")) + 1
        raise InputError(
            f"{label}, line {line}: a NUL byte, so the file is damaged. Export it again."
        )
    if "\0" in start or re.match(r"\s*(%PDF|<[!?a-zA-Z]|\{\s*\"|\[\s*\{)", start):
        raise InputError(f"{label} is not a table. Give a CSV, TSV, Excel or Parquet file.")
    delimiter = options.delimiter or _delimiter_of(start)
    text.seek(0)
    if text.read(1) != "\ufeff":
        text.seek(0)
    grid = _gather(_records(text, delimiter, label), label)
    return replace(grid, delimiter=delimiter, notes=notes)


def _encoding_of(content: bytes, label: str, given: str | None) -> tuple[str, list[str]]:
    marked = next((e for mark, e in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if not (marked or given) and max(even, odd) > min(len(content), 2000) / 8:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    encoding = marked or given or "utf-8"
    try:
        content.decode(encoding)
        return encoding, []
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    if b"\0" in content[:2000] and not marked:
        raise InputError(f"{label} is not a table. Give a CSV, TSV, Excel or Parquet file.")
    # Western text has its accents one or two at a time; other scripts come in runs. A file that
    # is partly UTF-8 would be garbled by any code page.
    other = rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]"
    if marked or given or re.search(other, content):
        raise InputError(
            f"{label}, line {line}: this is not {encoding} text. Save the file as UTF-8, or name "
            "its code page, as in --set read.encoding=cp1251."
        )
    return "cp1252", [
        f"Line {line} is not UTF-8, so the file was read as Windows-1252 (Western). If names "
        "look wrong, name the code page with --set read.encoding=..."
    ]


def _delimiter_of(start: str) -> str:
    """The mark that splits the most lines into the same number of cells."""
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', start, re.IGNORECASE):
        return declared[1]
    lines = [line[:100_000] for line in start.splitlines() if line.strip()][:200]

    def agreement(delimiter: str) -> int:
        rows = (next(csv.reader([line], delimiter=delimiter)) for line in lines)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return widths.total() + max(widths.values(), default=0)

    best = max(DELIMITERS, key=agreement)
    return best if agreement(best) else ","


def _records(text: Iterable[str], delimiter: str, label: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    line, unclosed = 1, False
    try:
        for row in reader:
            # A stray quote would swallow the rows after it without a word.
            if reader.line_num > line and any(_holds_rows(c, delimiter, len(row)) for c in row):
                unclosed = True
                break
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        unclosed = True
    if unclosed:
        raise InputError(
            f'{label}, line {line}: a quotation mark (") is not closed, or a cell is far too long.'
        )


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    later = cell.splitlines()[1:]
    return any(delimiter in line and re.search(r"\d", line) for line in later) and all(
        line.count(delimiter) >= width - 1 for line in later[:-1] or later if line
    )


def _gather(rows: Iterable[tuple[int, list[str]]], label: str) -> Grid:
    """Pack cells into Arrow as they come: as Python strings they take ten times the memory."""
    numbers, widths = array("q"), array("q")
    packed: list[pa.Array] = []
    pending: list[str] = []

    def pack() -> None:
        check_size(label, len(numbers), int(np.max(widths, initial=0)))
        packed.append(pc.utf8_trim(pa.array(pending, pa.large_string()), PADDING))
        pending.clear()

    for number, row in rows:
        numbers.append(number)
        widths.append(len(row))
        pending += row
        if len(pending) > 200_000:
            pack()
    pending.append("")  # the last cell, with which short rows are filled
    pack()
    texts, sizes = pa.concat_arrays(packed), np.array(widths)
    packed.clear()
    starts = sizes.cumsum() - sizes
    written = np.concatenate([[0], np.cumsum(pc.not_equal(texts, ""), dtype="int32")])
    filled = written[starts + sizes] > written[starts]
    starts, sizes = starts[filled], sizes[filled]
    columns = {
        i: pd.array(texts.take(np.where(i < sizes, starts + i, len(texts) - 1)), "str")
        for i in range(sizes.max(initial=0))
    }
    lines = np.array(numbers)[filled]
    return Grid(label, pd.DataFrame(columns, lines), widths=pd.Series(sizes, lines))
