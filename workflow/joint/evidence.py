"""Reading surveys and registries, and sharing them out among a run's regions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mahamari.data.assays import sensitivity_studies
from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.registry import read_registry
from mahamari.data.series import Reports
from mahamari.data.surveys import bundled_surveys, read_surveys, usable_surveys
from mahamari.joint.spec import JointSpec
from mahamari.models.joint.hierarchy import Shared
from mahamari.models.joint.options import Options
from mahamari.models.joint.surveys import OLDEST, Assays, Survey, eligible
from mahamari.models.serology.waning import ANY_OF_ANTIGEN, Curves, fit_curves
from mahamari.reporting.quantities import listed

ALL = "all"  # the whole country, in a table of surveys
NATIONAL_ALLOWANCE = 0.5  # of a region's: a national survey has many more sites
SAME_ROUND = ["study", "start", "end", "assay", "second_assay", "specificity", "vaccinated"]


@dataclass
class Round:
    """A survey that spans regions, with a result for some of them or for the whole country."""

    name: str
    results: dict[str, Survey]  # by region
    national: Survey | None

    def design(self, region: str) -> Survey:
        """When and whom it samples in a region, even one that has no result of its own."""
        return self.results.get(region) or self.national or next(iter(self.results.values()))


@dataclass
class Sources:
    """The rows that bear on the fitted regions, with those regions' names. `ALL` is the total."""

    surveys: pd.DataFrame
    registry: pd.DataFrame
    registry_label: str
    curves: Curves | None
    notes: list[str] = field(default_factory=list)

    def share_out(self, options: Options) -> tuple[dict[str, list[Survey]], list[Round]]:
        """Each region's own surveys, and the rounds that span regions."""
        own: dict[str, list[Survey]] = defaultdict(list)
        rounds = []
        for _, rows in self.surveys.groupby(SAME_ROUND, sort=False) if self.curves else ():
            surveys = [self._survey(row, options) for row in rows.itertuples()]
            results = {survey.region: survey for survey in surveys}
            if ALL in results or len(results) > 1:
                if len(results) < len(surveys):
                    raise InputError(
                        f"{surveys[0].where}: this study has two results for one region on the "
                        "same dates. Give its strata weights, or give each row its own study."
                    )
                national = results.pop(ALL, None)
                rounds.append(Round(rows["study"].iloc[0], results, national))
            else:
                own[surveys[0].region] += surveys
        self._refuse_split_studies(rounds)
        return own, rounds

    def _refuse_split_studies(self, rounds: Sequence[Round]) -> None:
        """A national figure apart from its regions' results would count them a second time."""
        rows = self.surveys
        for name, whole in ((r.name, r.national) for r in rounds if not r.results):
            assert whole
            parts = rows[(rows["study"] == name) & (rows["region"] != ALL)]
            if ((parts["start"] <= whole.end) & (parts["end"] >= whole.start)).any():
                raise InputError(
                    f'{whole.where}: the study "{name}" also has results for regions at that time. '
                    "Give them all the same dates, assay, specificity and share vaccinated, or "
                    "leave the national figure out."
                )

    def _survey(self, row: Any, options: Options) -> Survey:
        assert self.curves
        antigens = dict(self.curves.rows[["assay", "antigen"]].to_numpy()) | ANY_OF_ANTIGEN
        assays = filter(None, [row.assay, row.second_assay])
        sees_vaccines = any(antigens.get(assay) != "nucleocapsid" for assay in assays)
        allowance = options.survey_allowance * (NATIONAL_ALLOWANCE if row.region == ALL else 1)
        return Survey(
            row.survey,
            row.region,
            row.where,
            row.start,
            row.end,
            positive=row.seroprevalence * row.adjusted_for_sensitivity,
            size=row.size,
            allowance=allowance if np.isnan(row.allowance) else row.allowance,
            curve=self.curves.curve(row.assay, row.second_assay),
            ages=(row.min_age, np.fmin(row.max_age + 1, OLDEST)),
            specificity=row.specificity,
            vaccine_positive=row.vaccinated * options.vaccine_response * sees_vaccines,
            adjusted_for_sensitivity=row.adjusted_for_sensitivity,
        )


def read_sources(
    spec: JointSpec, reports: Reports, regions: Sequence[str], country: str
) -> Sources:
    """`country` is what national surveys may call the whole, if the run has all its regions."""
    notes: list[str] = []
    tables = []
    if spec.bundled_surveys:
        tables.append(bundled_surveys(spec.bundled_surveys).assign(is_own=False))
    if spec.surveys is not None:
        rows, said = read_surveys(spec.surveys, spec.read)
        study = rows["study"].mask(rows["study"] == "", rows["where"])  # or it stands alone
        tables.append(rows.assign(study=study, is_own=True))
        notes += said
    surveys = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["survey"])
    _add_details(surveys, spec)
    curves = fit_curves(sensitivity_studies()) if tables else None
    if curves:
        for column in ("assay", "second_assay"):
            surveys[column] = [
                curves.name(name, where) if name or column == "assay" else ""
                for name, where in zip(surveys[column], surveys["where"], strict=True)
            ]
        whole = {ALL, country.casefold(), spec.total.casefold()} - {r.casefold() for r in regions}
        is_national = surveys["region"].str.casefold().isin(whole)
        named = _in_reports(surveys[~is_national], reports)
        surveys["region"] = named.reindex(surveys.index, fill_value=ALL)
        kept = surveys["region"].isin(regions) | (is_national & bool(country))
        if not kept.all():
            left_out = listed(surveys.loc[~kept, "survey"].unique())
            notes.append(f"Surveys of places that are not fitted, or not all of them: {left_out}.")
        surveys = surveys[kept]

    label, registry = "", pd.DataFrame(columns=["region"])
    if spec.registry is not None:
        is_own = not isinstance(spec.registry, str)
        registry = read_registry(spec.registry, spec.read) if is_own else read_registry()
        notes += registry.attrs["notes"]
        label = "The DataFrame" if isinstance(spec.registry, pd.DataFrame) else str(spec.registry)
        label = label if is_own else "The archive's registry"
        registry["region"] = _in_reports(registry.assign(where=label, is_own=is_own), reports)
    return Sources(surveys, registry, label, curves, notes)


def _add_details(surveys: pd.DataFrame, spec: JointSpec) -> None:
    for name, details in spec.survey_details.items():
        chosen = surveys["survey"] == name
        # A preset's details stay valid when a user takes some of its surveys out.
        if not chosen.any() and name not in usable_surveys():
            hint = did_you_mean(name, surveys["survey"].unique()) if len(surveys) else ""
            raise InputError(f'Key "survey_details": this run has no survey "{name}". {hint}')
        for column, value in details.model_dump(exclude_none=True).items():
            if chosen.any():
                surveys.loc[chosen, column] = value


def _in_reports(rows: pd.DataFrame, reports: Reports) -> pd.Series:
    """Each row's region as the case series name it. Only a bundled row may name another place."""
    names = {}
    for row in rows.sort_values("is_own", ascending=False).drop_duplicates("region").itertuples():
        try:
            names[row.region] = reports.resolve(row.region)
        except InputError as error:
            if row.is_own:
                raise InputError(f"{row.where}: {error}") from None
    return rows["region"].map(names).fillna("").astype(object)


def as_shared(rounds: Sequence[Round], people: dict[str, np.ndarray]) -> Shared:
    """The second stage's arrays. A national result is not used beside its own regions' results."""
    columns = [*people, ALL]
    logits = np.zeros((len(rounds), len(columns)))
    scales, weights = np.full_like(logits, np.inf), np.zeros((len(rounds), len(people)))
    for row, each in enumerate(rounds):
        for region, survey in (each.results or {ALL: each.design(ALL)}).items():
            if region in columns:
                column = columns.index(region)
                logits[row, column], scales[row, column] = survey.logit, survey.scale(survey.logit)
        weights[row] = [eligible(each.design(ALL), ages).sum() for ages in people.values()]
    assays = Assays.of([each.design(ALL) for each in rounds])
    return Shared(assays, logits, scales, weights / weights.sum(1, keepdims=True))
