"""Columns of proportions. The unit is read from the name or a percent sign, and never guessed."""

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError
from mahamari.data.files import Table


def read_share(table: Table, *names: str) -> pd.Series:
    """The first of `names` that the table has, as fractions. All NaN if it has none."""
    for name in names:
        if column := table.find(f"{name}_pct", f"{name}_percent"):
            shares = table.numbers(column) / 100
            table.refuse(column, (shares < 0) | (shares > 1), "is not a percentage from 0 to 100.")
            return shares
        if column := table.find(f"{name}_fraction", name):
            shares = table.numbers(column, fraction=True)
            has_unit = column == table.find(f"{name}_fraction") or table.has_percent_signs(column)
            if shares.notna().any() and not has_unit:
                raise InputError(
                    f'{table.label}: column "{column}" does not say its unit, and 0.7 could be 70% '
                    f"or 0.7%. Name it {name}_pct or {name}_fraction."
                )
            table.refuse(
                column,
                (shares < 0) | (shares > 1),
                f"is not a fraction from 0 to 1. Name a column of percentages {name}_pct.",
            )
            return shares
    return pd.Series(np.nan, range(len(table)))


def read_counts(table: Table, *names: str) -> pd.Series:
    """The first of `names` that the table has, as numbers from 0 up. All NaN if it has none."""
    if (column := table.find(*names)) is None:
        return pd.Series(np.nan, range(len(table)))
    counts = table.numbers(column, whole=True)
    table.refuse(column, counts < 0, "is negative.")
    return counts


def read_words(table: Table, *names: str) -> pd.Series:
    """The first of `names` that the table has, as text. Blank where it is missing."""
    column = table.find(*names)
    return (
        table.text(column, literal=True).fillna("") if column else pd.Series("", range(len(table)))
    )


def refuse(rows: pd.DataFrame, bad: pd.Series, problem: str) -> None:
    """Raise for the first bad row, by its column `where`."""
    if bad.any():
        raise InputError(f"{rows.loc[bad, 'where'].iloc[0]}: {problem}")


def refuse_interval(rows: pd.DataFrame, name: str, lo: str, hi: str) -> None:
    """An interval is either absent, or whole, of some width, and about its estimate."""
    refuse(rows, rows[lo].isna() != rows[hi].isna(), f"the {name}'s interval lacks a limit.")
    refuse(
        rows,
        rows[lo].notna() & ~rows[name].between(rows[lo], rows[hi]),
        f"the {name}'s interval does not hold its estimate. Check the limits and their unit.",
    )
    refuse(
        rows,
        (rows[lo] == rows[hi]) | (rows[hi] - rows[lo] == 1),
        f"the {name}'s interval has no width, or says nothing. Correct it, or leave it blank.",
    )
