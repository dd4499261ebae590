"""The tidy table of studies that every source is read into."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError, did_you_mean

TEXTS = ("study", "where", "survey", "place")
# A name's `_lo` and `_hi` are its 95% limits. Every share is a fraction.
NUMBERS = (
    *("yi", "sei"),
    *(f"ifr{n}{part}" for n in (1, 2) for part in ("", "_lo", "_hi", "_log_se")),
    *("seroprevalence", "seroprevalence_lo", "seroprevalence_hi", "seroprevalence_se"),
    *("positives", "tested", "design_effect"),
    *(f"{rate}{part}" for rate in ("sensitivity", "specificity") for part in ("", "_lo", "_hi")),
    *("deaths", "cases", "population", "eligible", "min_age", "urf_low", "urf_high"),
)


@dataclass(frozen=True)
class Studies:
    """A row a study. `rows` has all of TEXTS and NUMBERS, and `end`; `traits` has the columns
    that group the rows or serve as covariates. `where` names a row in messages.
    """

    rows: pd.DataFrame
    traits: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, rows: pd.DataFrame, traits: pd.DataFrame | None = None) -> "Studies":
        """From whichever of the columns a source has."""
        rows = rows.reindex(columns=[*TEXTS, "end", *NUMBERS]).reset_index(drop=True)
        rows = rows.astype(dict.fromkeys(NUMBERS, float) | dict.fromkeys(TEXTS, "str"))
        rows["end"] = pd.to_datetime(rows["end"])
        traits = rows[[]] if traits is None else traits.reset_index(drop=True)
        return cls(rows, traits)

    def keep(self, mask: pd.Series | np.ndarray) -> "Studies":
        return replace(self, rows=self.rows[mask], traits=self.traits[np.asarray(mask)])

    def named(self, names: Sequence[str]) -> pd.Series:
        """The rows whose study, survey, place or group is one of these."""
        texts = [self.rows[["study", "survey", "place"]], self.traits.select_dtypes("str")]
        cells = pd.concat(texts, axis=1, ignore_index=True).fillna("")
        known = sorted(set(cells.to_numpy().ravel()) - {""})
        for name in names:
            if name.casefold() not in map(str.casefold, known):
                raise InputError(f'No study or place "{name}". {did_you_mean(name, known)}')
        return cells.map(str.casefold).isin([name.casefold() for name in names]).any(axis=1)


def join(parts: Sequence[Studies]) -> Studies:
    """Several sources as one, with a name of its own for each row."""
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    traits = pd.concat([part.traits for part in parts], ignore_index=True)
    for detail in (rows["place"], rows["end"].dt.strftime("%Y-%m-%d")):
        differs = detail.groupby(rows["study"]).transform("nunique").gt(1) & detail.notna()
        rows.loc[differs, "study"] += ", " + detail[differs].astype("str")
    while (again := rows["study"].duplicated(keep=False)).any():
        rows.loc[again, "study"] += " #" + (rows[again].groupby("study").cumcount() + 1).astype(str)
    notes = [note for part in parts for note in part.notes]
    return Studies(rows, traits, notes, [warning for part in parts for warning in part.warnings])


def refuse(rows: pd.DataFrame, bad: pd.Series, problem: str) -> None:
    """Raise for the first bad row. `problem` may name the row's columns in braces."""
    if bad.any():
        row = rows[bad].iloc[0]
        raise InputError(f"{row['where']} ({row['study']}): {problem.format(**row)}")
