"""Numbers and dates, as people write them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

MISSING = {
    *["", "-", "--", "---", "–", "—", ".", "..", "...", "…", "?", "\\n", "#n/a", "#na", "<na>"],
    *["na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "(null)", "none", "nd", "n.d.", "nr"],
    *["missing", "no data", "not available", "not reported", "(blank)"],
}


class BadCell(Exception):
    """A cell's text, and what is wrong with it."""

    def __init__(self, text: str, problem: str):
        self.text, self.problem = text, problem


def as_text(value: Any) -> str:
    """A typed value as text that reads back as the same value."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, dt.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, float | np.floating):
        text = "" if np.isnan(value) else str(value).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text  # not 1,234
    return str(value).strip()


def _western_digits(text: str) -> str:
    return "".join(str(unicodedata.decimal(c, c)) for c in unicodedata.normalize("NFKC", text))


# Numbers


def _number_pattern(decimal: str, groups: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:[{groups}]\d\d)+[{groups}]\d{{3}}"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:[{decimal}]\d*)?)"


GROUPING = {"point": ", '_", "comma": ". '_"}  # what may part thousands, by decimal mark
PATTERNS = {
    "point": _number_pattern(".", GROUPING["point"]),
    "comma": _number_pattern(",", GROUPING["comma"]),
}


def plain_numerals(texts: pd.Series) -> pd.Series:
    """Numbers without what typesetting and spreadsheets add to them."""
    odd = ~texts.str.fullmatch(r"[0-9.,-]*")
    if not odd.any():
        return texts

    def plain(text: str) -> str:
        if re.search("[¹²³⁰-⁹]", text):  # a footnote mark, which must not become a digit
            return text
        text = _western_digits(text).translate(str.maketrans("−–’·٫٬", "--'..,"))
        text = re.sub(r'^="(.*)"$', r"\1", text).removeprefix("'")
        return "0" if text.lower() == "nil" else re.sub(r"^(\d[\d.,]*)-$", r"-\1", text)

    return texts.mask(odd, texts[odd].map(plain))


def decimal_marks(texts: pd.Series) -> dict[str, str]:
    """The decimal marks that these cells prove, each with a cell that proves it."""
    marked = texts[texts.str.contains("[.,]")].str.rstrip("% ")
    point, comma = (marked.str.fullmatch(PATTERNS[mark]) for mark in ("point", "comma"))
    proofs = {"point": marked[point & ~comma], "comma": marked[comma & ~point]}
    return {mark: cells.iloc[0] for mark, cells in proofs.items() if len(cells)}


def parse_numbers(texts: pd.Series, decimal: str) -> pd.Series:
    """Floats, with NaN for the cells that are not numbers under this decimal mark."""
    digits = texts.where(texts.str.fullmatch(PATTERNS[decimal]))
    for separator in GROUPING[decimal]:
        digits = digits.str.replace(separator, "")
    numbers = digits.str.replace(",", ".").astype("float64[pyarrow]").astype(float)
    return numbers.where(np.isfinite(numbers))


# Dates

MONTHS = "january february march april may june july august september october november december"
TIME = re.compile(
    r"(?:t|,? |:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
    r" ?(?:z|[a-z]{3,4})? ?(?:[+-]\d\d(?::?\d\d)?)?(?=$| \d{4}$)"
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
NUMERIC = re.compile(r"(\d{1,2}) ?[-/. ] ?(\d{1,2}) ?[-/. ] ?(\d{4}|\d\d)\.?")
YEAR_FIRST = re.compile(r"(\d{4}) ?[-/._ 年] ?(\d{1,2}) ?[-/._ 月] ?(\d{1,2})[.日]?")
EXCEL_DAY_ZERO = dt.date(1899, 12, 30)


def _plain_date(text: str) -> str:
    text = " ".join(_western_digits(text).lower().replace("–", "-").split())
    return TIME.sub("", WEEKDAY.sub("", text.removeprefix("'")))


def _date(year: int | str, month: int | str, day: int | str) -> dt.date | None:
    if len(str(year)) == 2:
        year = int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return dt.date(int(year), int(month), int(day)) if 1800 < int(year) < 2200 else None
    except ValueError:
        return None


def parse_date(text: str, day_first: bool = True, serials: bool = True) -> dt.date | None:
    """The day as written, whatever the time or zone. A month is its first day; a week its last."""
    text = _plain_date(text)
    if match := YEAR_FIRST.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return _date(*match.groups())
    if match := NUMERIC.fullmatch(text):
        first, second, year = match.groups()
        return _date(year, second, first) if day_first else _date(year, first, second)
    if match := re.fullmatch(r"(\d{4})[-/](\d\d)", text):
        return _date(match[1], match[2], 1)
    if match := re.fullmatch(r"((?:19|20)\d\d)-?w(\d\d?)", text):
        try:
            return dt.date.fromisocalendar(int(match[1]), int(match[2]), 7)
        except ValueError:
            return None
    if serials and re.fullmatch(r"[2-6]\d{4}(?:[.,]\d+)?", text):
        return EXCEL_DAY_ZERO + dt.timedelta(int(text[:5]))
    return _with_month_name(text)


def is_date(text: str) -> bool:
    """Does this look like a date, in either order, and not like a count?"""
    return any(parse_date(text, day_first, serials=False) for day_first in (True, False))


def _with_month_name(text: str) -> dt.date | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| of\b", "", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(words[0]) < 3 or any(len(number) > 4 for number in numbers):
        return None
    month = next((i for i, m in enumerate(MONTHS.split(), 1) if m.startswith(words[0])), None)
    if month and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _date(year, month, day)
    if month and len(numbers) == 1 and len(numbers[0]) == 4:
        return _date(numbers[0], month, 1)
    return None


def date_orders(texts: Iterable[str]) -> dict[bool, str]:
    """The values of `day_first` that these cells prove, each with a cell that proves it."""
    proofs: dict[bool, str] = {}
    for text in texts:
        if match := NUMERIC.fullmatch(_plain_date(text)):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                proofs.setdefault(first > 12, text)
    return proofs


def parse_dates(
    texts: list[str], day_first: bool | None, date_format: str | None
) -> tuple[list[dt.date], bool | None]:
    """Distinct cells as dates, and whether the day came first, where that was in question."""
    if date_format:
        return [_formatted(text, date_format) for text in texts], None
    numeric = [text for text in texts if NUMERIC.fullmatch(_plain_date(text))]
    _refuse_year_first(numeric)
    if day_first is None:
        day_first = _order_of(numeric)
        _refuse_half_converted(texts, numeric)
    dates = []
    for text in texts:
        if (date := parse_date(text, day_first)) is None:
            swapped = parse_date(text, not day_first)
            order = f" with the {'day' if day_first else 'month'} first" if swapped else ""
            raise BadCell(
                text,
                f"is not a date{order}. Write it as 2021-01-31, or describe its form, as in "
                "--set read.date_format=%d/%m/%Y.",
            )
        dates.append(date)
    return dates, day_first if numeric else None


def formatted_date(text: str, date_format: str) -> dt.date | None:
    """A date in the user's format, or else as a typed cell or another file would have it."""
    for form in (date_format, "%Y-%m-%d"):
        with suppress(ValueError, re.error):
            if 1900 < (parsed := dt.datetime.strptime(text, form)).year < 2200:
                return parsed.date()
    return None


def _formatted(text: str, date_format: str) -> dt.date:
    if date := formatted_date(text, date_format):
        return date
    raise BadCell(text, f'is not a date of the form read.date_format = "{date_format}".')


def _order_of(numeric: list[str]) -> bool:
    proofs = date_orders(numeric)
    if len(proofs) == 2:
        earlier, later = proofs.values()
        raise BadCell(
            later,
            f'has its day and month the other way round from "{earlier}". Write all dates one way.',
        )
    if proofs:
        return next(iter(proofs))
    for text in numeric:
        if parse_date(text, True) != parse_date(text, False):
            raise BadCell(
                text,
                "could have the day or the month first, and no other date settles it. Add "
                "--set read.day_first=true, or =false.",
            )
    return True


def _refuse_year_first(numeric: list[str]) -> None:
    """20-03-14, 20-03-15, 20-03-16 are more likely three days than three years."""
    parts = [re.findall(r"\d+", _plain_date(text)) for text in numeric]
    year_first = len(parts) > 2 and all(len(p[0]) == len(p[2]) == 2 and _date(*p) for p in parts)
    if year_first and len({p[0] for p in parts}) < len({p[2] for p in parts}):
        form = re.sub(r"^\d+(\D+)\d+(\D+)\d+", r"%y\1%m\2%d", numeric[0])
        raise BadCell(
            numeric[0], f"may begin with the year. If so, add --set read.date_format={form}"
        )


def _refuse_half_converted(texts: list[str], numeric: list[str]) -> None:
    """A spreadsheet set for the other order swaps the dates it can, and leaves the rest as text."""
    typed = [text for text in texts if YEAR_FIRST.fullmatch(text)]
    dates = [date for text in typed if (date := parse_date(text))]
    swappable = all(d.day <= 12 for d in dates) and any(d.day != d.month for d in dates)
    if numeric and len(dates) > 2 and swappable and all(date_orders([text]) for text in numeric):
        raise BadCell(
            numeric[0],
            f"was left as text, while {typed[0]} was converted: a spreadsheet has probably "
            "swapped days and months. Import the dates again; if they are right, add "
            "--set read.day_first=true, or =false.",
        )
