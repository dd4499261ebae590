"""Fit an experiment's variants together, score them on left-out studies, and rank them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mahamari.console import progress_bar
from mahamari.inference.engine import fit
from mahamari.inference.problem import Fit
from mahamari.models.pooling import scores
from mahamari.models.pooling.design import Design
from mahamari.pooling import plots
from mahamari.pooling.bayesian import problem
from mahamari.pooling.evidence import Evidence
from mahamari.spec import BaseSpec

SCHEMES = {"loo": "Leave one study out", "logo": "Leave one group out"}
FEW = 20  # counts below this are too far from normal for importance weights


def folds_of(evidence: Evidence, group: str | None) -> tuple[pd.DataFrame, np.ndarray]:
    """The name of each fold, and the studies (fold, study) that it leaves out."""
    used = evidence.found[evidence.headline]["y"].notna().to_numpy()
    labels = {"loo": evidence.studies.rows["study"]}
    if group:
        labels["logo"] = evidence.studies.traits[group]
    named = [(scheme, name) for scheme, column in labels.items() for name in column[used].unique()]
    masks = np.array([used & (labels[scheme] == name).to_numpy() for scheme, name in named])
    return pd.DataFrame(named, columns=["scheme", "left_out"]), masks


def fit_and_score(
    designs: Mapping[str, Design],
    folds: pd.DataFrame,
    masks: np.ndarray,
    spec: BaseSpec,
    checkpoints: Path,
) -> tuple[dict[str, Fit], pd.DataFrame]:
    """Each variant's fit, and a row for each fold of each variant that converged."""

    def fit_all(title: str, named: Mapping[str, Design]) -> dict[str, Fit]:
        problems, done = [problem(name, design) for name, design in named.items()], {}
        with progress_bar(title, len(problems)) as advance:
            for result in fit(problems, spec.sampler, spec.seed, checkpoints=checkpoints):
                done[result.name] = result
                advance(f"{result.name}: {result.status}")
        return done

    fits, tables = fit_all("Fitting the variants", designs), []
    for name, design in designs.items():
        if fits[name].status == "ok":
            elpd, k = scores.importance_sampled(design.data, fits[name].posterior, masks)
            refit = (k > scores.MAX_PARETO_K) | (masks & _rough(design)).any(axis=1)
            tables.append(folds.assign(variant=name, elpd=elpd, pareto_k=k, refitted=refit))
    if not tables:
        return fits, folds[:0].assign(variant="", elpd=0.0, pareto_k=0.0, refitted=False)
    table = pd.concat(tables).reset_index(names="fold")

    doubtful = table[table["refitted"]]
    titles = (
        doubtful["variant"] + ", without " + doubtful["left_out"] + " (" + doubtful["scheme"] + ")"
    )
    refits = {}
    for title, name, fold in zip(titles, doubtful["variant"], doubtful["fold"], strict=True):
        data = designs[name].data
        refits[title] = replace(designs[name], data=data._replace(used=data.used & ~masks[fold]))
    refitted = fit_all("Refitting without some studies", refits) if refits else {}
    for at, title in titles.items():
        data, result = designs[table.at[at, "variant"]].data, refitted[title]
        table.loc[at, "elpd"] = np.nan
        if result.status == "ok":
            density = scores.held_out_density(data, result.posterior, masks[[table.at[at, "fold"]]])
            table.loc[at, "elpd"] = scores.exact(density)
    return fits, table[["variant", "scheme", "left_out", "elpd", "pareto_k", "refitted"]]


def _rough(design: Design) -> np.ndarray:
    """The rows whose likelihood is not the normal one that the weights assume, even nearly."""
    if (counts := design.data.counts) is None:
        return np.zeros(len(design.data.y), bool)
    rough = np.minimum(counts.deaths, counts.survey.successes) < FEW
    for validation in (counts.sensitivity_counts, counts.specificity_counts):
        rough |= validation.trials[counts.assay] > 0 if validation else False
    return rough & counts.counted


def rank(pointwise: pd.DataFrame) -> pd.DataFrame:
    """By variant and scheme: rank, total score, and the gap to the best with its standard error.

    A variant with a refit that did not converge has no score.
    """
    columns: dict[str, object] = {}
    for scheme, rows in pointwise.groupby("scheme", sort=False):
        elpd = rows.pivot(index="left_out", columns="variant", values="elpd").dropna(axis=1)
        if elpd.empty:
            continue
        gaps = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
        columns |= {
            f"rank_{scheme}": elpd.sum().rank(ascending=False, method="min").astype("Int64"),
            f"elpd_{scheme}": elpd.sum(),
            f"gap_{scheme}": gaps.sum(),
            f"gap_se_{scheme}": gaps.std() * np.sqrt(len(gaps)),
            f"refits_{scheme}": rows.groupby("variant")["refitted"].sum().astype("Int64"),
        }
    return pd.DataFrame(columns)


def plot(table: pd.DataFrame, measure: str) -> Figure:
    """Each variant's estimate, beside how much worse than the best it predicts."""
    schemes = [scheme for scheme in SCHEMES if f"gap_{scheme}" in table]
    figure = Figure(figsize=(8 + 2 * len(schemes), 1.5 + 0.3 * len(table)), layout="constrained")
    widths = [2] + [1] * len(schemes)
    panels = figure.subplots(1, len(widths), sharey=True, width_ratios=widths, squeeze=False)[0]
    at = np.arange(len(table))
    labels = table["variant"] + (" (" + table["status"] + ")").where(table["status"] != "ok", "")
    panels[0].set_yticks(at, labels, fontsize=8, parse_math=False)
    panels[0].set_ylim(len(table) - 0.4, -0.6)
    plots.predictions(panels[0], at, table)
    plots.intervals(panels[0], at, table, plots.POOLED, "D", "Pooled")
    plots.scale(panels[0], measure)
    for axes, scheme in zip(panels[1:], schemes, strict=True):
        gap, se = table[f"gap_{scheme}"], table[f"gap_se_{scheme}"]
        axes.errorbar(gap, at, xerr=se, fmt="o", color=plots.SHRUNKEN, markersize=4)
        axes.axvline(0, color=plots.OWN, linewidth=0.6)
        if gap.min() < -100:
            axes.set_xscale("symlog", linthresh=10)
            axes.xaxis.get_major_locator().set_params(numticks=4)
        axes.set(title=SCHEMES[scheme], xlabel="Score less the best, ± 1 SE")
        axes.title.set_fontsize(10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return figure
