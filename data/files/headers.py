"""Tell a grid's header and body from the titles, totals and footnotes around them."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate

import numpy as np

from mahamari.data.errors import InputError
from mahamari.data.files.cells import MISSING, as_text, is_date
from mahamari.data.files.grids import Grid

TOTAL = re.compile(
    r"(?:(?:grand|overall|sub)[ -]?)?(?:totals?|totale|sum|summe|gesamt|कुल) ?:?", re.I
)
FOOTNOTE = re.compile(r"[*#†]|```|(?:sources?|notes?|generated|exported|(?:last )?updated)\b", re.I)
UNIT = re.compile(r"(?i)[(\[]?(?:-?|n|no\.|count|number|persons|people|text|[dmy/-]{8,10})[)\]]?")
NUMBER = re.compile(r"[-+]?[.,'\s]*\d[\d.,'’\s]*(?:[eE][-+]?\d+)?%?")
FAILED_NUMBER = re.compile(r"(?i)#[a-z/0]+[!?]|-?inf")  # such as #DIV/0!


def split(grid: Grid, header_line: int | None) -> tuple[list[str], Grid]:
    """The columns' titles, and the rows under them."""
    if grid.cells.empty:
        raise InputError(f"{grid.label} is empty.")
    lines = grid.cells.index
    if header_line is not None and header_line not in lines:
        raise InputError(f"{grid.label}: read.header_line is {header_line}, which is empty.")
    at = _header_position(grid) if header_line is None else lines.get_loc(header_line)
    titles = grid.cells.iloc[at].tolist()
    notes = list(grid.notes)
    if at:
        notes.append(f"The header is on {grid.unit} {lines[at]}; what is above it was left out.")
        grid = replace(grid, header_line=lines[at])
        titles = _with_groups(titles, grid.cells.iloc[at - 1].tolist())
    body = without_extras(titles, replace(grid, cells=grid.cells.iloc[at + 1 :], notes=notes))

    width = max(i for i, title in enumerate(titles) if title) + 1
    if grid.delimiter:
        _check_widths(body, width, lines[at])
    kept = [i for i in range(width) if titles[i] or (body.cells[i] != "").any()]
    body.cells = body.cells[kept].set_axis(range(len(kept)), axis=1)
    return [titles[i] for i in kept], body


def _with_groups(titles: list[str], above: list[str]) -> list[str]:
    """Names that repeat, or are blank, take the group above them: "Deaths" over "New"."""
    if sum(map(bool, above)) < 2 or len(set(filter(None, titles))) == sum(map(bool, titles)):
        return titles
    groups: Iterable[str] = accumulate(above, lambda last, cell: cell or last)  # merged cells
    return [
        f"{group} {title}".strip() if title and titles.count(title) > 1 else title or cell
        for title, cell, group in zip(titles, above, groups, strict=True)
    ]


def _check_widths(body: Grid, width: int, header_line: int) -> None:
    """A cell too many or too few puts the rest of its row under the wrong names."""
    assert body.widths is not None
    long = (body.cells.iloc[:, width:] != "").any(axis=1)
    if long.any():
        raise InputError(
            f"{body.label}, line {long.idxmax()}: more cells than the header on line "
            f"{header_line} has names. Put quotes around any value that holds {body.delimiter!r}, "
            "or point to the header with --set read.header_line=N."
        )
    short = body.widths[body.cells.index] < width
    if short.sum() > max(1, len(short) / 10):  # a habit of the program that wrote the file
        body.notes.append(f"{short.sum():,} rows end early; their last cells were taken as blank.")
    elif short.any():
        raise InputError(
            f"{body.label}, line {short.idxmax()}: fewer cells than the header on line "
            f"{header_line} has names. If the file was cut short, copy it again; otherwise write a "
            f"{body.delimiter!r} for each blank cell."
        )


def _header_position(grid: Grid) -> int:
    """The first row as wide as the table, unless the next is a better header still."""
    rows = grid.cells.iloc[:60].to_numpy().tolist()
    filled = [sum(map(bool, row)) for row in rows]
    usual = np.median([count for count in filled if count > 1] or [1])

    def is_names(row: list[str]) -> bool:
        texts = [cell for cell in row if cell]
        return not texts[0].startswith("#") and not any(map(_is_value, texts))

    def is_wide(at: int) -> bool:
        corner_is_blank = not rows[at][0] and filled[at] > 1
        remark = rows[at][0].startswith("# ") and not rows[at][0].startswith("# of")
        return filled[at] + corner_is_blank >= usual and not remark

    def next_is_better(at: int) -> bool:
        row, following = rows[at : at + 2]
        if filled[at + 1] < filled[at] or not is_names(following) or _is_units(following, row):
            return False
        return not is_names(rows[at + 2]) or (filled[at + 1] > filled[at] and not is_names(row))

    at = next((i for i in range(len(rows)) if is_wide(i)), 0)
    if (
        not is_names(rows[at])
        and at
        and is_names(rows[at - 1])
        and filled[at - 1] > max(usual / 2, 1)
    ):
        dated = sum(map(is_date, rows[at])) > filled[at] / 2
        return at if dated else at - 1  # the header lacks a name, or the rows have a cell too many
    while at + 2 < len(rows) and next_is_better(at):
        at += 1
    return at


def _is_value(cell: str) -> bool:
    number = NUMBER.fullmatch(cell) or FAILED_NUMBER.fullmatch(cell)
    return bool(number) or cell.lower() in MISSING or is_date(cell)


def without_extras(titles: list[str], grid: Grid) -> Grid:
    """Leave out repeated headers, comments, footnotes and a row of totals, and say so."""
    body, notes = grid.cells, list(grid.notes)

    def drop(lines: list[int], what: str) -> None:
        nonlocal body
        if lines:
            more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
            notes.append(f"Left out {grid.unit} {lines[0]}{more}: {what}.")
            body = body.drop(lines)

    def texts(line: int) -> list[str]:
        return [text for value in body.loc[line] if (text := as_text(value))]

    if len(titles) > 1 and body[0].dtype == "str":
        again = body[(body[0] == titles[0]) & (body[1] == titles[1])]
        drop([line for line, row in again.iterrows() if list(row) == titles], "the header again")
        if len(body) > 1 and _is_units([as_text(value) for value in body.iloc[0]], titles):
            drop([body.index[0]], "a row of units")
        remarks = body.index[body[0].str.startswith("#")][:1000]
        drop([line for line in remarks if _is_comment(texts(line))], "a comment")
        while len(body) > 1 and _is_footnote(texts(body.index[-1]), np.diff(body.index[-2:])[0]):
            drop([body.index[-1]], f'a footnote ("{texts(body.index[-1])[0][:40]}")')
    for line in body.index[[-1, 0]] if len(body) > 2 else []:
        row = body.loc[line]
        column = next((i for i, value in row.items() if not _is_value(as_text(value))), 0)
        label = row[column]
        if TOTAL.fullmatch(as_text(label)) and (body[column] == label).sum() == 1:  # not a series
            drop([line], "a row of totals")
    if body.empty:
        raise InputError(f"{grid.label} has no rows under its header.")
    return replace(grid, cells=body, notes=notes)


def _is_units(row: list[str], titles: list[str]) -> bool:
    """Units that change no number. "Thousands" would, so such a row stays, and is refused."""
    return any(row) and all(
        UNIT.fullmatch(unit) or (unit.strip("()") == "%" and re.search("(?i)pct|percent|%", title))
        for unit, title in zip(row, titles, strict=True)
    )


def _is_comment(texts: list[str]) -> bool:
    tags = all(text.startswith("#") for text in texts)
    return tags or (texts[0].startswith("# ") and not any(map(NUMBER.fullmatch, texts)))


def _is_footnote(texts: list[str], lines_since_last: int) -> bool:
    if not texts or any(map(NUMBER.fullmatch, texts[1:])):
        return False
    apart = len(texts) == 1 and (lines_since_last > 1 or len(texts[0].split()) > 7)
    return apart or bool(FOOTNOTE.match(texts[0]))
