"""Tables and runs to checked estimates, ready to pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from mahamari.data.errors import InputError
from mahamari.data.evidence import published, workbook
from mahamari.data.evidence.checks import check_rows
from mahamari.data.evidence.studies import Studies, join, refuse
from mahamari.data.evidence.table import Units, read_studies
from mahamari.data.options import ReadOptions
from mahamari.models.pooling import ifr
from mahamari.models.pooling.ifr import Measure
from mahamari.pooling import lookups
from mahamari.pooling.runs import read_run
from mahamari.spec import BaseSpec, Source

Dataset = Literal["serosurveys", "states", "workbook"]


class EvidenceSpec(BaseSpec):
    """The keys that say what is pooled. docs/pooling.md describes them."""

    inputs: list[Source] = Field(default_factory=list)
    dataset: Dataset | None = None  # pooled where there are no inputs
    read: ReadOptions = ReadOptions()
    units: Units | None = None
    exclude: list[str] = Field(default_factory=list)
    measure: Literal["ifr1", "ifr2"] | None = None
    stratum: str = Field("", coerce_numbers_to_str=True)
    likelihood: Literal["counts", "normal"] = "counts"
    deaths_from: list[Source] = Field(default_factory=list)
    lag_days: int = Field(14, ge=0, le=120)
    death_undercount: lookups.Undercount = "table"


@dataclass(frozen=True)
class Evidence:
    studies: Studies
    found: dict[Measure, pd.DataFrame]  # `ifr.estimates` of each measure, the headline first
    inputs: dict[str, Path | pd.DataFrame]

    @property
    def headline(self) -> Measure:
        return next(iter(self.found))

    @property
    def logarithmic(self) -> bool:
        return self.headline != "yi"

    def natural(self, values: np.ndarray | pd.Series | Sequence[float] | float) -> np.ndarray:
        """From the scale of the pooling to the scale of the results."""
        return np.exp(np.asarray(values)) if self.logarithmic else np.asarray(values)


def gather(spec: EvidenceSpec, groups: Sequence[str], covariates: Sequence[str]) -> Evidence:
    if spec.inputs and spec.dataset:
        raise InputError("Give either inputs or the key dataset, not both.")
    parts, inputs = [], {}
    for number, source in enumerate(spec.inputs, 1):
        if isinstance(source, Path) and source.is_dir():
            parts.append(read_run(source, spec.stratum, [*groups, *covariates]))
            source = source / "summary.csv"
        else:
            parts.append(read_studies(source, spec.read, spec.units, groups, covariates))
        inputs[f"input {number}"] = source
    paths = [source.resolve() for source in inputs.values() if isinstance(source, Path)]
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)} is given twice. Name each input once.")
    inputs |= {f"deaths {number}": source for number, source in enumerate(spec.deaths_from, 1)}

    studies = join(parts or [_dataset(spec.dataset, [*groups, *covariates])])
    if spec.regions:
        studies = studies.keep(studies.named(spec.regions))
    if spec.exclude:
        unwanted = studies.named(spec.exclude)
        studies.notes.append(f"Excluded by the spec: {listed(studies.rows['study'][unwanted])}.")
        studies = studies.keep(~unwanted)
    if studies.rows.empty:
        raise InputError("The keys regions and exclude leave no study to pool.")
    studies = lookups.with_deaths(studies, spec.deaths_from, spec.lag_days, spec.read)
    studies = lookups.with_eligible_ages(studies)
    studies = lookups.with_undercount(studies, spec.death_undercount)
    return Evidence(studies, measures(studies, spec.measure), inputs)


def _dataset(name: Dataset | None, columns: Sequence[str]) -> Studies:
    if name == "workbook":
        return published.with_traits(workbook.read("regional", corrected=True), columns)
    studies = published.states() if name == "states" else published.serosurveys()
    return published.with_traits(studies, columns)


def measures(studies: Studies, only: Measure | None = None) -> dict[Measure, pd.DataFrame]:
    """Check the rows, and give each measure that any of them has."""
    rows = studies.rows
    check_rows(rows)
    for name, values in studies.traits.items():
        name = str(name).replace("{", "{{").replace("}", "}}")
        refuse(rows, values.isna(), f'"{name}" is blank. Fill it in, or exclude the row.')
    if (plain := rows["yi"].notna()).any():
        refuse(rows, ~plain, "has no yi, while other rows do. Pool the two kinds apart.")
        if only:
            raise InputError(f'The key measure is "{only}", but the table holds plain yi and sei.')
        return {"yi": _once_a_survey(studies, ifr.estimates(rows, "yi"))}
    found = {}
    for measure in [only] if only else ifr.IFRS:
        estimates = ifr.estimates(rows, measure)
        lacking = estimates["y"].isna()
        if lacking.any() and not lacking.all():
            studies.warnings.append(
                f"Left out of {measure.upper()}, for lack of {ifr.NEEDS[measure]}: "
                f"{listed(rows['study'][lacking])}."
            )
        if not lacking.all():
            found[measure] = _once_a_survey(studies, estimates)
    if not found:
        raise InputError(f"No row gives {only}. It needs {ifr.NEEDS[only or 'ifr1']}.")
    if "ifr1" in found and (high := found["ifr1"]["y"] > np.log(0.1)).any():
        studies.warnings.append(f"IFR1 is above 10% in {listed(rows['study'][high])}: check units.")
    return found


def _once_a_survey(studies: Studies, found: pd.DataFrame) -> pd.DataFrame:
    """Of rows that share a survey keep one: that with its counts, or else the most precise."""
    rows = studies.rows.assign(
        uncounted=~found["counted"],
        reanalysed=studies.rows[list(ifr.IFRS)].notna().any(axis=1),
        se=found["se"],
        survey=studies.rows["survey"].str.casefold(),
        place=studies.rows["place"].str.casefold().fillna(""),
    )[found["y"].notna()]
    ranked = rows.dropna(subset="survey").sort_values(["uncounted", "reanalysed", "se", "study"])
    first = ranked.groupby(["survey", "place"])["study"].transform("first")
    again = ranked.index[ranked["study"] != first]
    said = [
        f'Left out "{rows.at[at, "study"]}": it shares its survey with "{first[at]}".'
        for at in sorted(again)
    ]
    kept = rows.drop(again)
    same_name = kept.dropna(subset="survey").duplicated("survey", keep=False)
    same_day = kept[kept["place"].ne("") & kept["end"].notna() & kept["survey"].isna()]
    for alike in (same_name, same_day.duplicated(["place", "end"], keep=False)):
        if alike.any():
            said.append(
                f"Counted as separate surveys: {listed(kept['study'][alike.index[alike]])}. Rows "
                "count once only where both their survey and their place are the same."
            )
    studies.warnings.extend(line for line in said if line not in studies.warnings)
    repeated = found.index.isin(again)
    return found.assign(y=found["y"].mask(repeated), counted=found["counted"] & ~repeated)


def listed(names: pd.Series | Sequence[str]) -> str:
    names = list(names)
    return "; ".join(names[:12]) + (f"; and {len(names) - 12} more" if len(names) > 12 else "")
