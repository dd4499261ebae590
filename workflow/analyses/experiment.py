"""A pooling experiment: variants of the hierarchical model, ranked by how well they predict."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from mahamari.data.errors import InputError
from mahamari.models.pooling.design import Options, covariate_columns
from mahamari.pooling import variants
from mahamari.pooling.evidence import Evidence, EvidenceSpec, gather
from mahamari.pooling.outcome import Outcome, finished, write
from mahamari.store import Run, RunFolder

CAPTION = (
    "Each variant's pooled estimate, and its score (elpd) on studies that it did not see: one at "
    "a time (loo) or a group at a time (logo). A gap within two standard errors is no evidence."
)
ESTIMATES = ["estimate", "lo95", "hi95", "predicted_lo95", "predicted_hi95", "tau2"]


class Spec(Options, EvidenceSpec):
    """The model's options are the base that each variant changes."""

    variants: list[dict[str, Any]] = Field(default_factory=list)
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    leave_out: str | None = None  # the column of groups; by default the widest in any `by`


def run(spec: Spec, out: Path) -> Run:
    models, notes = variants.expand(spec, spec.variants, spec.grid)
    evidence, group = _evidence(spec, list(models.values()))
    measure, counts = evidence.headline, spec.likelihood == "counts"
    with RunFolder.open(out, spec, inputs=evidence.inputs) as folder:
        if done := finished(folder):
            return done
        from mahamari.pooling import bayesian, ranking  # imports JAX

        siblings = tuple(models.values())
        designs = {
            name: bayesian.design_of(evidence, measure, options, counts, siblings)
            for name, options in models.items()
        }
        folds, masks = ranking.folds_of(evidence, group)
        fits, pointwise = ranking.fit_and_score(designs, folds, masks, spec, folder.checkpoints)
        outcomes = {}
        for name, design in designs.items():
            outcomes[name] = bayesian.describe(evidence, {measure: (design, fits[name])}, spec.seed)
            keys = spec.model_dump(mode="json", exclude={"variants", "grid", "leave_out"})
            keys |= models[name].model_dump() | {"analysis": "pool", "title": name}
            with RunFolder.open(folder.part(name), keys, inputs=evidence.inputs) as part:
                part.finish(write(part, evidence, outcomes[name], figures=False))

        table = _table(models, outcomes, ranking.rank(pointwise))
        folder.table("variants", table, title="Variants", caption=CAPTION)
        folder.figure("variants", ranking.plot(table, measure), title="Variants", caption=CAPTION)
        folder.table("scores", pointwise, title="Scores", caption="Each fold of each variant.")
        folder.record(left_out_by=group, screen=["variants"])
        return folder.finish(write(folder, evidence, _headline(table, outcomes, notes, group)))


def _evidence(spec: Spec, models: list[Options]) -> tuple[Evidence, str | None]:
    """The evidence on one measure, and the column whose groups are left out."""
    by = list(dict.fromkeys(column for options in models for column in options.by))
    covariates = sorted({column for options in models for column in options.covariates})
    groups = [*by, spec.leave_out] if spec.leave_out else by
    evidence = gather(spec, groups, covariates)
    found = evidence.found[evidence.headline]
    evidence = replace(evidence, found={evidence.headline: found})
    covariate_columns(evidence.studies.traits, covariates)  # refuses one that cannot be used
    if found["y"].count() < 3:
        raise InputError("An experiment needs at least three studies. Use `mahamari pool`.")
    sizes = evidence.studies.traits[found["y"].notna()].nunique()
    if spec.leave_out and sizes[spec.leave_out] < 2:
        raise InputError(f'leave_out is "{spec.leave_out}", which has one group. Choose another.')
    widest = min((column for column in by if sizes[column] > 1), key=sizes.get, default=None)
    return evidence, spec.leave_out or widest


def _table(
    models: dict[str, Options], outcomes: dict[str, Outcome], ranks: pd.DataFrame
) -> pd.DataFrame:
    """A row a variant, the best first: the choices that differ, the estimate and the scores."""
    choices = pd.DataFrame({name: dict(options) for name, options in models.items()}, dtype=object)
    choices = choices.T.map(variants.shown)
    whole = {name: next(iter(outcome.tables["pooled"]), {}) for name, outcome in outcomes.items()}
    table = pd.concat(
        [
            choices.loc[:, choices.nunique() > 1],
            pd.Series({name: outcome.status for name, outcome in outcomes.items()}, name="status"),
            pd.DataFrame(list(whole.values()), list(whole), columns=ESTIMATES).astype(float),
            ranks,
        ],
        axis=1,
    )
    if "rank_loo" in table:
        table = table.sort_values("rank_loo", kind="stable")
    return table.reset_index(names="variant")


def _headline(
    table: pd.DataFrame, outcomes: dict[str, Outcome], notes: list[str], group: str | None
) -> Outcome:
    ranks = table.filter(like="rank_")
    best = outcomes[name := table["variant"].iloc[0]]
    chosen = "predicts a left-out study best" if "rank_loo" in ranks else "is the first"
    said = [f'The headline is "{name}", which {chosen}. Every variant is in parts/.', *notes]
    said += [f'Groups are left out by "{group}".'] if group else []
    unranked = table["variant"][ranks.isna().any(axis=1) | ranks.empty]
    warnings = [
        f'"{other}" is not ranked: {outcomes[other].reason or "a refit did not converge."}'
        for other in unranked
    ]
    return replace(best, notes=[*said, *best.notes], warnings=[*warnings, *best.warnings])
