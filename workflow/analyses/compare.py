"""Finished runs side by side: estimates, curves, settings, and a ranking where one is valid."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from mahamari.comparison import figures, loo, shared
from mahamari.comparison.shared import Runs
from mahamari.data.errors import InputError, did_you_mean
from mahamari.reporting.quantities import Glossary, count, listed
from mahamari.spec import BaseSpec
from mahamari.store import RegionResult, Run, RunFolder

_REGIONS_IN_GRID = 4  # with more, each quantity has a figure to itself
_REGIONS_IN_FIGURE = 40


class Spec(BaseSpec):
    runs: list[Path]
    labels: list[str] | None = None  # by default, the folders' names
    title: str = "Comparison of runs"


def run(spec: Spec, out: Path) -> Run:
    runs = _open(spec)
    regions = _regions(runs, spec.regions)
    words = {k: v for run in runs.values() for k, v in run.manifest.get("quantities", {}).items()}
    glossary = Glossary({"quantities": words})
    estimates = shared.estimates(runs)
    estimates = estimates[estimates["region"].isin(regions)]
    headline = glossary.headline(estimates.loc[estimates["stratum"] == "", "quantity"])
    curves = shared.trajectories(runs, regions)

    with RunFolder.open(out, spec, {label: run.path for label, run in runs.items()}) as folder:
        folder.record(quantities=words, simulated=any(run.is_simulated for run in runs.values()))
        rankings, refusals, pictured = [], Counter[str](), None
        for region in regions:
            result, ranking = _compare(region, runs, curves.pop(region), headline, glossary)
            if len(rows := estimates[estimates["region"] == region]):
                result.tables["estimates"] = rows
            folder.save(result)
            rankings += [ranking] if len(ranking) else []
            refusals.update(result.notes)
            if pictured is None and "densities" in result.tables:
                pictured = result

        folder.note(f"This compares {listed(map(_quoted, runs), 10)}.")
        alone = [name for run in runs.values() for name in run.regions if name not in regions]
        if alone and not spec.regions:
            folder.note(f"Left out, since only one run has them: {listed(alone)}.")
        _show_estimates(folder, estimates, headline, list(runs), glossary)
        _show_ranking(folder, rankings, refusals)
        if pictured is not None:
            _show_region(folder, pictured, list(runs), glossary)
        if len(differences := shared.differing_settings(runs)):
            folder.table("settings", differences, title="Settings that differ")
        else:
            folder.note("The runs have the same settings and inputs.")
        return folder.finish(regions)


def _open(spec: Spec) -> dict[str, Run]:
    paths = [path.resolve() for path in spec.runs]
    if len(set(paths)) < max(len(paths), 2):
        raise InputError("Give two or more different run folders to compare, each once.")
    opened = [Run(path) for path in spec.runs]
    for found in opened:
        if found.summary.empty:
            parts = [str(part.path) for part in found.parts.values()]
            hint = f" Give its parts instead: {listed(parts)}." if parts else ""
            raise InputError(f"{found.path} has no estimates to compare.{hint}")
    labels = _shortest_names(paths) if spec.labels is None else spec.labels
    if not len(labels) == len(set(labels) - {""}) == len(paths):
        raise InputError(f'Key "labels": give {len(paths)} different names, one for each run.')
    return dict(zip(labels, opened, strict=True))


def _shortest_names(paths: Sequence[Path]) -> list[str]:
    """The folders' names, with as much of their paths as tells them apart."""
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    return [Path(*path.parts[-depth:]).as_posix() for path in paths]


def _regions(runs: Runs, wanted: Sequence[str] | None) -> list[str]:
    """Those asked for; else those that runs share; else, where they share none, all."""
    found = Counter(region for run in runs.values() for region in run.regions)
    for region in wanted or ():
        if region not in found:
            raise InputError(f'No run has the region "{region}". {did_you_mean(region, found)}')
    return list(dict.fromkeys(wanted or [name for name in found if found[name] > 1] or found))


def _compare(
    region: str,
    runs: Runs,
    curves: Mapping[str, pd.DataFrame],
    headline: Sequence[str],
    glossary: Glossary,
) -> tuple[RegionResult, pd.DataFrame]:
    result = RegionResult(region)
    usable = {}
    for label, run in runs.items():
        status = dict(zip(run.regions, run.diagnostics["status"], strict=True)).get(region)
        if status == "ok":
            usable[label] = run
            said = run.notes.query("kind == 'warning'")
            result.warnings += [f'"{label}": {x}' for x in said["text"][said["region"] == region]]
        elif status is not None:
            result.warnings.append(
                f'"{label}" is left out of the figures and the ranking: its status is {status}.'
            )
    curves = {label: rows for label, rows in curves.items() if label in usable}
    result.trajectories = shared.overlaid(curves)
    ends = {label: rows["date"].max() for label, rows in curves.items()}
    if len(set(ends.values())) > 1:
        days = listed(f'"{label}" on {day:%Y-%m-%d}' for label, day in ends.items())
        result.warnings.append(f"The runs end on different days ({days}), so their totals differ.")

    posteriors = {label: r.posterior(region) for label, r in usable.items() if region in r.sampled}
    if len(densities := shared.densities(posteriors, headline, glossary)):
        result.tables["densities"] = densities
    ranking, result.notes = loo.rank(posteriors)
    if len(ranking):
        result.tables["loo"] = ranking[loo.COLUMNS]
        result.warnings += (
            f'"{row.run}" has a high Pareto k for {row.high_k} of {row.observations} '
            "observations, so its LOO score may be unreliable."
            for row in ranking[ranking["high_k"] > 0].itertuples()
        )
    return result, ranking


def _show_estimates(
    folder: RunFolder, rows: pd.DataFrame, headline: list[str], runs: list[str], glossary: Glossary
) -> None:
    rows = rows[
        rows["quantity"].isin(headline) & (rows["stratum"] == "") & (rows["status"] == "ok")
    ]
    if rows.empty:
        folder.note("The runs have no converged estimate of a quantity that they share.")
        return
    rows = rows.sort_values("quantity", key=lambda names: names.map(headline.index), kind="stable")
    for name, group in rows[~rows["assumed"]].groupby("quantity", sort=False):
        ends = group.groupby("region").agg(
            low=("lo95", "max"), high=("hi95", "min"), n=("run", "size")
        )
        ends = ends[ends["n"] > 1]
        if len(apart := ends[ends["low"] > ends["high"]]):
            where = (
                f"{len(apart)} of {count(len(ends), 'region')}"
                if len(apart) > 3
                else listed(apart.index)
            )
            folder.note(
                f"{glossary[name].label}: the runs' 95% intervals do not overlap in {where}."
            )

    regions = rows["region"].unique()
    caption = "Medians and 95% intervals. A value without an interval is assumed."
    if len(regions) > _REGIONS_IN_FIGURE:
        rows = rows[rows["region"].isin(regions[:_REGIONS_IN_FIGURE])]
        caption += (
            f" These are the first {_REGIONS_IN_FIGURE} regions: choose others with --regions."
        )
    if len(regions) <= _REGIONS_IN_GRID:
        figure = figures.forests(rows, runs, glossary)
        folder.figure("forest", figure, title="Shared estimates", caption=caption)
        return
    for name, group in rows.groupby("quantity", sort=False):
        figure = figures.forests(group, runs, glossary)
        folder.figure(f"forest_{name}", figure, title=glossary[name].label, caption=caption)


def _show_ranking(folder: RunFolder, rankings: list[pd.DataFrame], refusals: Counter[str]) -> None:
    for text, regions in refusals.most_common(6):
        folder.note(text + (f" This holds in {regions} regions." if regions > 1 else ""))
    if not rankings:
        if not refusals:
            folder.note("The runs are not ranked: no region has converged draws in two of them.")
        return
    totals = loo.total(rankings)
    for text in loo.in_words(totals):
        folder.note(text)
    folder.table(
        "ranking",
        totals,
        title="Ranking by leave-one-out prediction",
        caption="A higher elpd is better. high_k counts the observations whose Pareto k is too "
        "high for the score to be trusted. The score is about filling in single observations: it "
        "says nothing of forecasts, nor of infections and deaths that nobody observed.",
    )


def _show_region(
    folder: RunFolder, result: RegionResult, runs: list[str], glossary: Glossary
) -> None:
    figure = figures.densities(result.tables["densities"], runs, glossary)
    caption = "Each curve is scaled to its own peak."
    folder.figure("densities", figure, title=f"Posteriors: {result.region}", caption=caption)
    if result.trajectories is not None:
        figure = figures.trajectories(result.trajectories, runs, glossary)
        caption = "Medians and 95% bands. Dots are observations."
        folder.figure("trajectories", figure, title=f"Over time: {result.region}", caption=caption)


def _quoted(label: str) -> str:
    return f'"{label}"'
