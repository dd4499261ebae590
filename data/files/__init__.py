"""The one reader of users' tables: case series, surveys, populations and contact matrices."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import cells, grids, headers
from mahamari.data.options import AS_FOUND, ReadOptions

__all__ = ["ReadOptions", "Table", "read_table"]


def read_table(source: Path | str | pd.DataFrame, options: ReadOptions = AS_FOUND) -> "Table":
    """Read CSV, TSV, Excel or Parquet (compressed or not), or take a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the DataFrame", options)
    content = grids.load(Path(source).expanduser(), options)
    if isinstance(content, pd.DataFrame):
        return _from_frame(content, str(source), options)
    return Table(*headers.split(content, options.header_line), options)


def _from_frame(frame: pd.DataFrame, label: str, options: ReadOptions) -> "Table":
    grids.check_size(label, *frame.shape)
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{label} has several levels of column names. Flatten them to one.")
    named = any(name is not None for name in frame.index.names)
    already = all(name in frame.columns for name in frame.index.names)
    if not already and (named or not pd.api.types.is_integer_dtype(frame.index)):
        frame = frame.reset_index(allow_duplicates=True)
    titles = [cells.as_text(title) for title in frame.columns]
    body = frame.set_axis(range(len(titles)), axis=1).set_axis(range(1, len(frame) + 1))
    grid = grids.Grid(label, body.dropna(how="all"), "row")
    return Table(titles, headers.without_extras(titles, grid), options)


def normalise(title: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", title).lower().split())


def loose(title: str) -> str:
    """A name without case, spaces or punctuation: "No. of cases" matches no_of_cases."""
    return re.sub(r"[\W_]", "", normalise(title).replace("%", "pct"))


class Table:
    """Rows under a header. Columns are parsed on request, so only those in use can be at fault.

    `notes` says in plain sentences what was assumed or left out: pass them on to the user.
    """

    def __init__(self, titles: Sequence[str], body: grids.Grid, options: ReadOptions):
        self.label = body.label
        self.notes = body.notes
        self.options = options
        self.columns = [normalise(title) or f"column_{i}" for i, title in enumerate(titles, 1)]
        self.titles = dict(zip(self.columns, titles, strict=True))  # as the file spells them
        self._titles = titles
        self._body = body
        self._used: set[str] = set()

    def __len__(self) -> int:
        return len(self._body.cells)

    def where(self, row_position: int) -> str:
        """The file and line of a row, counted from 0."""
        return f"{self.label}, {self._body.unit} {self._body.cells.index[row_position]}"

    def find(self, *aliases: str) -> str | None:
        """The column that goes by the earliest of these names, if any does."""
        for alias in aliases:
            if normalise(alias) in self.titles:
                return normalise(alias)
            if column := self._loose_names.get(loose(alias)):
                return column
        return None

    def require(self, *aliases: str) -> str:
        if column := self.find(*aliases):
            return column
        others = f" (or {', '.join(aliases[1:4])})" if len(aliases) > 1 else ""
        raise InputError(self.lacks(aliases[0], others))

    def lacks(self, name: str, others: str = "") -> str:
        """The message for a column that is not there."""
        hint = did_you_mean(name, self.columns).replace("Choose from", "Its columns are")
        if (line := self._body.header_line) is not None:
            hint += (
                f" The header was taken from {self._body.unit} {line}: if that is wrong, add "
                "--set read.header_line=N."
            )
        return f'{self.label} has no column "{name}"{others}. {hint}'

    def unused(self) -> list[str]:
        """The columns whose cells nobody has asked for."""
        return [column for column in self.columns if column not in self._used]

    def text(self, column: str, literal: bool = False) -> pd.Series:
        """Trimmed text. With `literal`, only a blank is missing, and NA may be Namibia."""
        codes, texts = self._distinct(column)
        texts = texts.str.normalize("NFC").str.replace("[\\s\xa0]+", " ", regex=True)
        return self._spread(texts.mask(texts == "" if literal else _is_missing(texts)), codes)

    def has_percent_signs(self, column: str) -> bool:
        return bool(self._distinct(column)[1].str.endswith("%").any())

    def numbers(
        self, column: str, whole: bool = False, fraction: bool = False, counts: bool = False
    ) -> pd.Series:
        """Floats, with NaN where a value is missing. `whole` insists on whole numbers.

        `counts` says that the column counts people, so that 1.234 is unlikely to be a decimal.

        "12%" is 0.12 if `fraction` says that the column holds fractions, and 12 in a column whose
        name says percent. Anywhere else it is an error.
        """
        values = self._values(column)
        if values.dtype.kind in "iuf":
            numbers = pd.Series(values.to_numpy(float, na_value=np.nan))
            self.refuse(column, np.isinf(numbers), "is not a number.")
        else:
            numbers = self._parse_numbers(column, whole or counts, fraction)
        if whole:
            self.refuse(column, (numbers - numbers.round()).abs() > 1e-6, "is not a whole number.")
            self.refuse(column, numbers.abs() > 1e12, "is too large to be a count of people.")
        return numbers.round() if whole else numbers

    def count_block(self, columns: list[str]) -> pd.Series:
        """Many columns of whole numbers, end to end, indexed by row position."""
        parts = [self._values(column) for column in columns]
        rows = np.tile(np.arange(len(self)), len(columns))
        if len({part.dtype for part in parts}) == 1:
            stacked = replace(self._body, cells=pd.concat(parts).to_frame(0))
            with suppress(InputError):  # column by column is slower, but names the one at fault
                counts = Table(["counts"], stacked, self.options).numbers("counts", whole=True)
                return counts.set_axis(rows)
        return pd.concat([self.numbers(column, whole=True) for column in columns])

    def rows(self, keep: np.ndarray) -> "Table":
        """The rows where `keep` is true, which still know their lines."""
        body = replace(self._body, cells=self._body.cells[keep])
        return Table(self._titles, body, self.options)

    def dates(self, column: str) -> pd.Series:
        """Days, with NaT where a value is missing."""
        codes, texts = self._distinct(column)
        present = texts[~_is_missing(texts)]
        try:
            dates = self.parse_dates(present.tolist())
        except cells.BadCell as bad:
            row = int(np.argmax((texts == bad.text).to_numpy()[codes]))
            raise InputError(f'{self.where(row)}: "{bad.text[:60]}" {bad.problem}') from None
        return self._spread(pd.Series(dates, present.index).reindex(texts.index), codes)

    def parse_dates(self, texts: list[str]) -> pd.DatetimeIndex:
        """Cells or column titles as days. Other columns may settle the order of day and month."""
        day_first = self.options.day_first
        if day_first is None and any(map(cells.NUMERIC.match, texts)):
            elsewhere = {} if cells.date_orders(texts) else cells.date_orders(self._sample)
            day_first = next(iter(elsewhere)) if len(elsewhere) == 1 else None
        dates, day_first = cells.parse_dates(texts, day_first, self.options.date_format)
        if day_first is not None:
            self._note(f"Dates have the {'day' if day_first else 'month'} first.")
        return pd.DatetimeIndex(dates).as_unit("ns")

    def refuse(self, column: str, bad: pd.Series | np.ndarray, problem: str) -> None:
        """Raise for the first row where `bad` is true, naming its line and its value."""
        if bad.any():
            row = int(np.argmax(bad))
            value = cells.as_text(self._values(column).iloc[row])[:60]
            raise InputError(f'{self.where(row)}: "{value}" in column "{column}" {problem}')

    def _parse_numbers(self, column: str, whole: bool, fraction: bool) -> pd.Series:
        codes, texts = self._distinct(column)

        def refuse(bad: pd.Series, problem: str) -> None:
            if bad.any():
                self.refuse(column, bad.to_numpy()[codes], problem)

        missing = _is_missing(texts)
        texts = cells.plain_numerals(texts.mask(missing, ""))
        percent = texts.str.endswith("%")
        if fraction and percent.any():
            bare = ~percent & ~missing & (texts != "0")
            refuse(bare, "has no percent sign, while others there do. Write them all one way.")
        elif whole or not re.search("pct|percent", loose(column)):
            refuse(percent, "is a percentage, which this column does not take. Give the number.")
        texts = texts.str.removesuffix("%").str.rstrip(" ")
        decimal = self.options.decimal or self._decimal_mark(texts, whole)
        if decimal is None:
            refuse(
                cells.parse_numbers(texts, "point").fillna(0)
                != cells.parse_numbers(texts, "comma").fillna(0),
                "could be thousands or decimals. Name the decimal mark with "
                "--set read.decimal=point, or =comma.",
            )
        numbers = cells.parse_numbers(texts, decimal or "point")
        if (bad := numbers.isna() & ~missing).any():
            otherwise = cells.parse_numbers(texts, "point" if decimal == "comma" else "comma")
            refuse(bad & otherwise.isna(), "is not a number. Leave it blank if unknown.")
            refuse(bad, f"is not a number, if the decimal mark is a {decimal}.")
        if decimal == "comma" and texts.str.contains("[.,]").any():
            self._note("Numbers have a decimal comma, and points between thousands.")
        return self._spread(numbers / 100 if fraction and percent.any() else numbers, codes)

    def _decimal_mark(self, texts: pd.Series, whole: bool) -> str | None:
        """The mark that the column proves, or else the table; None if 1.234 could be either."""
        if proven := cells.decimal_marks(texts):
            return next(iter(proven))
        points, commas = (texts.str.contains(mark, regex=False).any() for mark in ".,")
        if not points and not commas:
            return "point"
        if len(proven := cells.decimal_marks(self._sample)) == 1:
            mark = next(iter(proven))
            return None if whole and (points if mark == "point" else commas) else mark
        if self._body.delimiter == ";":  # the sign of a country with decimal commas
            return None if (commas if whole else points) else "comma"
        doubtful = points if whole else commas and self._body.delimiter != ","
        return None if doubtful else "point"

    @cached_property
    def _sample(self) -> pd.Series:
        top = self._body.cells.iloc[: max(20, 20_000 // len(self.columns))].to_numpy().ravel()
        return pd.Series(sorted({cell for cell in top if isinstance(cell, str)}), dtype="str")

    @cached_property
    def _loose_names(self) -> dict[str, str]:
        return {loose(column): column for column in reversed(self.columns) if loose(column)}

    def _values(self, column: str) -> pd.Series:
        column = self.require(column)
        if self.columns.count(column) > 1:
            raise InputError(
                f'{self.label} has two columns named "{column}". Rename or remove one.'
            )
        self._used.add(column)
        return self._body.cells[self.columns.index(column)]

    def _distinct(self, column: str) -> tuple[np.ndarray, pd.Series]:
        """Each row's code and each code's text, so that a value is parsed only once."""
        values = self._values(column)
        if values.dtype == object:
            values = values.map(cells.as_text)
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if isinstance(distinct.dtype, pd.StringDtype):
            return codes, pd.Series(distinct, dtype="str").fillna("").str.strip(grids.PADDING)
        return codes, pd.Series([cells.as_text(value) for value in distinct], dtype="str")

    def _spread(self, values: pd.Series, codes: np.ndarray) -> pd.Series:
        return values.take(codes).reset_index(drop=True)

    def _note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


def _is_missing(texts: pd.Series) -> pd.Series:
    return texts.str.lower().isin(cells.MISSING)
