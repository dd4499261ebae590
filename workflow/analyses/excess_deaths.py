"""Excess deaths from a monthly registry, and the undercount of reported deaths."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from mahamari import excess
from mahamari.data.deaths import archive_files
from mahamari.data.options import ReadOptions
from mahamari.data.registry import read_registry
from mahamari.data.series import read_series
from mahamari.data.tables import bundled
from mahamari.serology.common import band, point, summary_of
from mahamari.spec import BaseSpec, Source
from mahamari.store import RegionResult, Run, RunFolder

QUANTITIES = {
    "excess_deaths": {"label": "Excess deaths", "meaning": "of all causes"},
    "reported_deaths": {"label": "Reported deaths"},
    "urf_deaths": {"meaning": "excess deaths / reported", "log": False},  # it may be below zero
    "baseline_deaths": {"label": "Deaths a month, and the baseline"},
}


class Spec(BaseSpec):
    registry: Source | None = None  # region, month, deaths[, coverage]; unset, the archive's
    series: list[Source] | None = None  # with the reported deaths; unset, the archive's
    start: date = excess.START  # earlier months make the baseline
    end: date | None = None
    coverage_error: float = Field(excess.COVERAGE_ERROR, ge=0, le=0.5)
    read: ReadOptions = ReadOptions()


def run(spec: Spec, out: Path) -> Run:
    registry = read_registry(spec.registry, spec.read)
    sources = spec.series or archive_files(districts=False)
    reports = read_series(sources, spec.read if spec.series else ReadOptions())
    estimates = excess.estimate(
        registry, reports, spec.regions, spec.start, spec.end, spec.coverage_error, spec.seed
    )
    table = excess.tabulate(estimates)
    inputs = {"registry": registry} | {f"series {i}": s for i, s in enumerate(sources, 1)}

    from mahamari.serology.figures import deaths_and_baseline, undercounts

    with RunFolder.open(out, spec, inputs) as folder:
        for note in registry.attrs["notes"]:
            folder.note(note)
        folder.note("Excess deaths are of all causes: not all are deaths from the infection.")
        folder.record(quantities=QUANTITIES, headline=["excess_deaths", "urf_deaths"])
        for estimate in estimates:
            folder.save(_result(estimate))
        folder.table(
            "undercounts",
            table,
            title="Excess and reported deaths",
            caption="Corrected for coverage. excess_without_trend takes the same months' mean in "
            "the two years before as its baseline.",
        )
        if spec.registry is None:
            folder.table("published", _published(table), title="Published undercount factors")
        folder.figure(
            "undercounts",
            undercounts(table),
            title="Death undercount factors",
        )
        folder.figure(
            "baselines",
            deaths_and_baseline(estimates[:-1], registry),
            title="Deaths a month, and the baseline with its 95% interval",
        )
        return folder.finish(order=list(table["region"]))


def _result(estimate: excess.Excess) -> RegionResult:
    rows = [
        summary_of("excess_deaths", estimate.deaths),
        point("reported_deaths", estimate.reported, assumed=True),
    ]
    result = RegionResult(estimate.region)
    if estimate.reported > 0:
        rows.append(summary_of("urf_deaths", estimate.undercount))
    else:
        result.warnings.append("No deaths were reported in these months: there is no undercount.")
    if np.quantile(estimate.deaths, 0.025) < 0:
        result.notes.append("The baseline is so uncertain that there may be no excess at all.")
    months = estimate.months
    if len(gaps := pd.date_range(months[0], months[-1], freq="MS").difference(months)):
        result.warnings.append(
            f"The registry lacks {', '.join(gaps.strftime('%Y-%m'))}. Those months are left out "
            "of both the excess and the reported deaths."
        )
    result.summary = pd.DataFrame(rows)
    result.trajectories = band("baseline_deaths", months, estimate.expected).assign(
        observed=estimate.observed
    )
    return result


def _published(ours: pd.DataFrame) -> pd.DataFrame:
    """The studies in Zimmermann 2021 that span both waves, in our states or all of India."""
    rows = bundled("excess_deaths").query("wave == 'combined'")
    rows = rows[rows["place"].isin([*ours["region"], "India"])]
    return rows[["place", "study", "start", "end", "death_urf_low", "death_urf_high"]]
