"""A user's table of surveys, of IFRs with intervals, or of plain `yi` and `sei`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mahamari.data.errors import InputError, some
from mahamari.data.evidence.studies import Studies
from mahamari.data.files import ReadOptions, Table, read_table

Units = Literal["percent", "fraction"]
MAX_STUDIES = 5000

STUDY = ("study", "label", "slab", "name", "author", "row_id", "id")
SURVEY = ("survey", "survey_id", "serosurvey")
PLACE = ("place", "region", "location", "city", "district", "state", "country")
END = ("end", "end_date", "date", "survey_end")
SUMMARY = r"(?:overall|pooled|combined|(?:grand |sub-? ?)?totals?)\b"
COUNTS = {
    "positives": ("positives", "positive", "n_positive", "seropositive", "n_pos"),
    "tested": ("tested", "n", "n_tested", "sample_size", "samples"),
    "deaths": ("deaths", "reported_deaths", "cumulative_deaths", "total_deaths"),
    "cases": ("cases", "reported_cases", "confirmed", "cumulative_cases", "total_cases"),
}
PLAIN = {
    "design_effect": ("design_effect", "deff"),
    "min_age": ("min_age",),
    "urf_low": ("death_urf_low", "urf_deaths_low", "urf_deaths_lo", "urf_deaths", "death_urf"),
    "urf_high": ("death_urf_high", "urf_deaths_high", "urf_deaths_hi", "urf_deaths", "death_urf"),
}
SHARES = {
    "seroprevalence": ("seroprevalence", "sero", "prevalence"),
    "ifr1": ("ifr1", "ifr"),
    "ifr2": ("ifr2",),
    "sensitivity": ("sensitivity", "sens"),
    "specificity": ("specificity", "spec"),
    "eligible": ("eligible", "eligible_share", "eligible_age", "eligible_age_share"),
}
PARTS = {
    "_lo": ("lo", "lo95", "low", "lower", "ci_lo", "ci_low", "ci_lower", "lower_ci", "lcl"),
    "_hi": ("hi", "hi95", "high", "upper", "ci_hi", "ci_high", "ci_upper", "upper_ci", "ucl"),
    "_se": ("se",),
}
MARKS: dict[str, Units | None] = {
    "_pct": "percent",
    "_percent": "percent",
    "_fraction": "fraction",
    "": None,
}


def read_studies(
    source: Path | pd.DataFrame,
    options: ReadOptions | None = None,
    units: Units | None = None,
    groups: Sequence[str] = (),
    covariates: Sequence[str] = (),
) -> Studies:
    """Read the columns that are there. Whether a row's numbers make sense is checked later."""
    table = read_table(source, options or ReadOptions())
    if len(table) > MAX_STUDIES:
        raise InputError(f"{table.label} has {len(table):,} rows; the limit is {MAX_STUDIES:,}.")
    reader = _Reader(table, units)
    numbers = reader.effects() if table.find("yi") else reader.surveys()
    rows = pd.DataFrame(numbers | reader.names())
    traits = {name: _group(table, name) for name in groups}
    traits |= {name: _covariate(table, name) for name in covariates}
    studies = Studies.of(rows, pd.DataFrame(traits, index=rows.index))
    studies.notes.extend(f"{table.label}: {note}" for note in table.notes)
    if unused := table.unused():
        studies.notes.append(f"{table.label}: Columns not used: {some(unused, 20)}.")
    studies.warnings.extend(reader.warnings)
    for at in rows.index[rows["study"].str.match(SUMMARY, case=False)]:
        studies.warnings.append(
            f'{table.where(at)}: "{rows.at[at, "study"]}" is read as a study. If it sums up the '
            "others, remove it, or they count twice."
        )
    return studies


class _Reader:
    def __init__(self, table: Table, units: Units | None):
        self.table, self.units = table, units
        self.warnings: list[str] = []

    def names(self) -> dict[str, pd.Series]:
        table = self.table
        numbered = pd.Series([f"Study {row + 1}" for row in range(len(table))])
        study, survey, place = (self._text(aliases) for aliases in (STUDY, SURVEY, PLACE))
        return {
            "study": study.fillna(place).fillna(survey).fillna(numbered),
            "where": pd.Series([table.where(row) for row in range(len(table))]),
            "survey": survey,
            "place": place,
        }

    def effects(self) -> dict[str, pd.Series]:
        table = self.table
        if table.find("sei") or not table.find("vi"):
            return {"yi": table.numbers("yi"), "sei": table.numbers(table.require("sei", "se"))}
        variance = table.numbers("vi")
        table.refuse("vi", variance < 0, "is negative, but it is a variance.")
        return {"yi": table.numbers("yi"), "sei": np.sqrt(variance)}

    def surveys(self) -> dict[str, pd.Series]:
        table, found = self.table, {}
        for name, aliases in (COUNTS | PLAIN).items():
            if column := table.find(*aliases):
                found[name] = table.numbers(column, whole=name in COUNTS)
        for name in SHARES:
            found |= self._share(name)
        if not found.keys() & {"seroprevalence", "positives", "ifr1", "ifr2"}:
            raise InputError(
                f"{table.label} has nothing to pool. It needs surveys (seroprevalence_pct, lo_pct, "
                "hi_pct, deaths, population), IFRs (ifr_pct, lo_pct, hi_pct), or yi and sei. "
                f"Its columns are: {', '.join(table.columns[:20])}."
            )
        for name in ("ifr1", "ifr2"):
            if column := table.find(f"se_log_{name}", *["se_log_ifr"] * (name == "ifr1")):
                found[f"{name}_log_se"] = table.numbers(column)
            elif f"{name}_se" in found:
                found[f"{name}_log_se"] = found[f"{name}_se"] / found[name]
        if column := table.find(*END):
            found |= self._end(column, found)
        return self._by_measure(found | self._people())

    def _end(self, column: str, found: dict[str, pd.Series]) -> dict[str, pd.Series]:
        """Where no row's deaths are left to look up, a date is a label, and may be free text."""
        try:
            return {"end": self.table.dates(column)}
        except InputError as error:
            results = pd.DataFrame(found).reindex(columns=["deaths", "ifr1", "ifr2"])
            if results.isna().all(axis=1).any():
                raise
            self.warnings.append(
                f'{error} The column "{column}" was left out, so two rows on one survey may go '
                "unnoticed."
            )
            return {}

    def _people(self) -> dict[str, pd.Series]:
        for name in ("eligible_population", "population", "pop"):
            for suffix, size in (("", 1), ("_million", 1e6), ("_millions", 1e6)):
                if column := self.table.find(name + suffix):
                    people = self.table.numbers(column, counts=size == 1) * size
                    counted = name == "eligible_population"
                    return {"population": people} | (
                        {"eligible": people * 0 + 1} if counted else {}
                    )
        return {}

    def _by_measure(self, found: dict[str, pd.Series]) -> dict[str, pd.Series]:
        """A column `measure` says which kind of IFR each row's plain `ifr` is."""
        if "ifr1" not in found or "ifr2" in found or not self.table.find("measure"):
            return found
        measure = self.table.text("measure").str.lower().str.replace(r"[\W_]", "", regex=True)
        self.table.refuse("measure", ~measure.isin(["ifr", "ifr1", "ifr2"]), "is not IFR1 or IFR2.")
        for name in [name for name in found if name.startswith("ifr1")]:
            found[name.replace("ifr1", "ifr2")] = found[name].where(measure == "ifr2")
            found[name] = found[name].mask(measure == "ifr2")
        return found

    def _share(self, name: str) -> dict[str, pd.Series]:
        """A share with its limits, as fractions. A limit without a unit has its estimate's."""
        if not (estimate := self._marked(SHARES[name])):
            return {}
        columns = {name: estimate}
        for part, words in PARTS.items():
            own = [f"{a}_{word}" for a in SHARES[name] for word in words]
            own += [f"{word}_{a}" for a in SHARES[name] for word in words]
            bare = self._marked(words)
            if limit := self._marked(own) or (bare if bare and self._owner(bare) == name else None):
                columns[name + part] = limit
        read = {key: self._values(*column) for key, column in columns.items()}
        unit = read[name][1] or next((unit for _, unit in read.values() if unit), None)
        unit = unit or self._guess_unit(name, estimate[0], read[name][0])
        if unit == "percent" and read[name][0].max() <= 1 and not name.startswith("ifr"):
            self.warnings.append(
                f'{self.table.label}: "{estimate[0]}" is read as percent, so its largest value is '
                f"{read[name][0].max():g}%. If it holds fractions, name it {name}_fraction."
            )
        return {k: v / (100 if (own or unit) == "percent" else 1) for k, (v, own) in read.items()}

    def _marked(self, names: Sequence[str]) -> tuple[str, Units | None] | None:
        """The first column by one of these names, and the unit that its title gives."""
        for name in names:
            for mark, unit in MARKS.items():
                if column := self.table.find(name + mark):
                    return column, unit
        return None

    def _owner(self, limit: tuple[str, Units | None]) -> str | None:
        """A plain `lo` or `hi` belongs to the nearest seroprevalence or IFR on its left."""
        position = self.table.columns.index
        estimates = {
            position(column[0]): name
            for name in ("seroprevalence", "ifr1", "ifr2")
            if (column := self._marked(SHARES[name]))
        }
        left = [at for at in estimates if at < position(limit[0])]
        return estimates.get(max(left) if left else min(estimates, default=-1))

    def _values(self, column: str, unit: Units | None) -> tuple[pd.Series, Units | None]:
        if unit != "percent" and self.table.has_percent_signs(column):
            return self.table.numbers(column, fraction=True), "fraction"
        return self.table.numbers(column), unit

    def _guess_unit(self, name: str, column: str, values: pd.Series) -> Units:
        largest, label = values.max(), self.table.label
        if name not in ("seroprevalence", "ifr1", "ifr2"):  # no such share is as low as 1%
            if largest > 1:
                self.table.refuse(column, values <= 1, "is a fraction among percentages.")
            return "percent" if largest > 1 else "fraction"
        if self.units or np.isnan(largest):
            return self.units or "fraction"
        if largest <= 1:
            raise InputError(
                f'{self.table.where(int(values.argmax()))}: {largest:g} in column "{column}" could '
                f"be {largest:g}% or {100 * largest:g}%. Name the column {name}_pct or "
                f"{name}_fraction, or add --set units=percent or --set units=fraction."
            )
        self.warnings.append(
            f'{label}: "{column}" has no unit, and is read as percent: its largest value is '
            f"{largest:g}%. To be sure, name the column {name}_pct."
        )
        return "percent"

    def _text(self, aliases: Sequence[str]) -> pd.Series:
        column = self.table.find(*aliases)
        blank = pd.Series(index=range(len(self.table)), dtype="str")
        return self.table.text(column) if column else blank


def _group(table: Table, name: str) -> pd.Series:
    """Spellings that differ only in case are one group."""
    texts = table.text(table.require(name), literal=True)
    return texts.groupby(texts.str.casefold()).transform("first").astype("str")


def _covariate(table: Table, name: str) -> pd.Series:
    """Dates where the name says so, numbers where cells begin with digits, and else categories."""
    column = table.require(name, *END) if name == "date" else table.require(name)
    if re.search(r"(^|_)(date|start|end|midpoint)($|_)", column):
        return table.dates(column)
    numeric = (
        table.text(column).dropna().str.fullmatch(r"[-+−]?[\d.,' ]+(e[-+]?\d+)?%?", case=False)
    )
    return table.numbers(column) if numeric.mean() > 0.5 else _group(table, name)
