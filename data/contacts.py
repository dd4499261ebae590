"""Contact matrices in nine age bands. A row is the person's age, a column the contact's."""

import re
import warnings
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data import archive
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.files import Table, grids
from mahamari.data.files.cells import as_text
from mahamari.data.options import AS_FOUND, ReadOptions
from mahamari.data.places import names

SETTINGS = ("home", "work", "school", "other")
# Everyday names that are not the start of the name that Prem et al. use.
COUNTRIES = {
    "usa": "United States of America",
    "us": "United States of America",
    "uk": "United Kingdom of Great Britain",
    "southkorea": "Republic of Korea",
    "russia": "Russian Federation",
    "tanzania": "United Republic of Tanzania",
    "syria": "Syrian Arab Republic",
    "laos": "Lao People's Democratic Republi",
    "czechia": "Czech Republic",
    "northmacedonia": "TFYR of Macedonia",
    "türkiye": "Turkey",
    "capeverde": "Cabo Verde",
}


def contact_matrices(
    source: str | Path | pd.DataFrame,
    age_shares: Sequence[float] | np.ndarray,
    settings: Sequence[str] = SETTINGS,
    options: ReadOptions = AS_FOUND,
) -> dict[str, np.ndarray]:
    """Daily contacts by setting, 9 x 9, for a country (Prem, Cook and Jit 2017) or from a file.

    A file with a single matrix and no settings gives it as "home", which no lockdown closes.
    """
    shares = np.asarray(age_shares, float)
    if shares.shape != (9,) or not (shares >= 0).all() or abs(shares.sum() - 1) > 0.01:
        raise InputError("age_shares must be nine shares, for 0-9 to 80+, that sum to one.")
    if unknown := [setting for setting in settings if setting not in SETTINGS]:
        raise InputError(f'No contact setting "{unknown[0]}". {did_you_mean(unknown[0], SETTINGS)}')
    if isinstance(source, pd.DataFrame) or _is_file(source):
        found = _from_file(source, options)
    else:
        found = {setting: _prem(archive.folder(), str(source), setting) for setting in settings}
    return {s: _in_nine_bands(found.get(s, np.zeros((9, 9))), shares) for s in settings}


def _is_file(source: str | Path) -> bool:
    suffix = Path(source).suffix
    return len(Path(source).parts) > 1 or suffix[1:].isalnum() or Path(source).is_file()


def _in_nine_bands(matrix: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Sum over the contact's five-year bands, and average over the person's.

    The last two, 70-74 and 75+, become 70+, which is then split by the region's age shares.
    """
    if len(matrix) == 9:
        return matrix.copy()
    decades = matrix.reshape(8, 2, 8, 2).sum(axis=3).mean(axis=1)
    bands = [*range(8), 7]
    old = shares[7:] / shares[7:].sum() if shares[7:].any() else [0.5, 0.5]
    return decades[np.ix_(bands, bands)] * np.concatenate([np.ones(7), old])


@cache
def _prem(folder: Path, country: str, setting: str) -> np.ndarray:
    """One sheet. The countries are in two workbooks, and only the first has a header row."""
    import openpyxl

    wanted = names.key(COUNTRIES.get(names.key(country), country))
    known = []
    for part in (1, 2):
        file = archive.path(
            f"MUestimates_{setting.replace('other', 'other_locations')}_{part}.xlsx"
        )
        with warnings.catch_warnings(action="ignore"), file.open("rb") as stream:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for title in book.sheetnames:
                if wanted in _spellings(title) or (
                    len(title) == 31 and _cut(country) == _cut(title)
                ):
                    book[title].reset_dimensions()  # the files record them wrongly
                    rows = [row[:16] for row in book[title].values if row and row[0] is not None]
                    return np.array(rows[-16:], float)
            known += [title.strip() for title in book.sheetnames]
    raise InputError(
        f'No contact matrices for "{country}". {did_you_mean(country, known)} You can also name a '
        "similar country, or a file of your own."
    )


def _cut(name: str) -> str:
    return names.key(name[:31])  # the longest name that a sheet can have


def _spellings(title: str) -> set[str]:
    for tail in (" (", " of Great", " of America", " SAR", " Darussalam"):
        if tail in title:
            return {names.key(title), names.key(title.split(tail)[0])}
    return {names.key(title)}


def _from_file(source: str | Path | pd.DataFrame, options: ReadOptions) -> dict[str, np.ndarray]:
    """Square blocks of numbers, with or without labels for the ages and the setting."""
    table = _headless(source, options)
    texts = pd.concat([table.text(c).fillna("") for c in table.columns], axis=1).to_numpy(str)
    first_words = np.char.partition(np.char.lower(np.char.replace(texts, "_", " ")), " ")[..., 0]
    labels = [next((word for word in row if word in SETTINGS), "home") for row in first_words]
    is_number = pd.DataFrame(texts).map(lambda text: _NUMBER.fullmatch(text) is not None).to_numpy()

    rows = is_number.sum(axis=1) > np.maximum((texts != "").sum(axis=1) / 2, 1)
    top = int(np.argmax(rows))
    rows[top] &= not _counts_upwards(texts[top][is_number[top]])
    columns = [
        i
        for i in range(texts.shape[1])
        if is_number[rows, i].sum() > rows.sum() / 2 and not _counts_upwards(texts[rows, i][:9])
    ]
    body = table.rows(rows)
    values = [body.numbers(table.columns[i]) for i in columns]
    for i, column in zip(columns, values, strict=True):
        body.refuse(table.columns[i], ~(column >= 0), "must be a number of contacts, zero or more.")

    header = texts[np.argmax(rows) - 1] if not rows[0] else np.full(texts.shape[1], "")
    across = _by_age(header[columns])
    row_labels = np.array([" ".join(np.delete(row, columns)) for row in texts[rows]])
    matrices = {}
    of_row = np.array(labels)[rows]
    for setting in dict.fromkeys(of_row.tolist() or ["home"]):
        matrix = np.array(values).T[of_row == setting] if values else np.zeros((0, 0))
        if matrix.shape not in ((9, 9), (16, 16)):
            raise InputError(
                f"{table.label}: the contact matrix is {matrix.shape[0]} x {matrix.shape[1]}. It "
                "must be 9 x 9 (ages 0-9 to 80+) or 16 x 16 (0-4 to 75+). To give several, stack "
                f"them, with a first column that says {', '.join(SETTINGS)}."
            )
        matrices[setting] = matrix[np.ix_(_by_age(row_labels[of_row == setting]), across)]
    if not any(matrix.any() for matrix in matrices.values()):
        raise InputError(f"{table.label}: the contact matrix is all zeros.")
    return matrices


_NUMBER = re.compile(r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?")


def _by_age(labels: np.ndarray) -> np.ndarray:
    """The order from young to old, if each label has an age, and else the order as it is."""
    ages = [int(found[0]) for label in labels if (found := re.search(r"\d+", label))]
    # Uneven steps are no ages: a spreadsheet may have turned "10-19" into a date.
    in_steps = len(ages) == len(labels) and set(np.diff(sorted(ages))) in ({1}, {5}, {10})
    return np.argsort(ages) if in_steps else np.arange(len(labels))


def _counts_upwards(texts: np.ndarray) -> bool:
    """Labels such as 0, 1, 2 or 0, 10, 20, which are not contacts."""
    if len(texts) < 3 or not all(text.isdecimal() for text in texts):
        return False
    steps = set(np.diff(texts.astype(float)))
    return steps in ({1}, {5}, {10}) and int(texts[0]) <= max(steps)


def _headless(source: str | Path | pd.DataFrame, options: ReadOptions) -> Table:
    """A matrix need not have a header, so every row is kept."""
    grid = source if isinstance(source, pd.DataFrame) else grids.load(Path(source), options)
    if isinstance(grid, pd.DataFrame):
        label = "the DataFrame" if grid is source else str(source)
        frame = grid if grid.index.dtype.kind == "i" else grid.reset_index(allow_duplicates=True)
        cells = pd.DataFrame(frame.map(as_text).to_numpy(), range(1, len(frame) + 1), dtype="str")
        grid = grids.Grid(label, cells, "row")
    if grid.cells.empty or max(grid.cells.shape) > 500:
        rows, columns = grid.cells.shape
        raise InputError(f"{grid.label} is {rows} x {columns}, not a 9 x 9 contact matrix.")
    return Table([str(i + 1) for i in range(grid.cells.shape[1])], grid, options)
