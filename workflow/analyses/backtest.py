"""A backtest: refit at past dates, forecast, and score against what was then reported."""

from datetime import date, timedelta
from pathlib import Path
from typing import Self

import pandas as pd
from pydantic import Field, model_validator

from mahamari.analyses import fit
from mahamari.data.errors import InputError
from mahamari.data.region import SIMULATED, Region
from mahamari.data.regions import Selection, load_regions
from mahamari.data.series import read_series
from mahamari.fitting.plan import left_out
from mahamari.fitting.spec import FitSpec
from mahamari.forecasting import scores
from mahamari.forecasting.paths import REPORTS, Method, Scenario, paths
from mahamari.inference.target import generator
from mahamari.models.joint.options import NO_FORECAST
from mahamari.models.streams import stream
from mahamari.store import RegionResult, Run, RunFolder


class Spec(FitSpec):
    dates: list[date] = Field(min_length=1)  # each fit's last day
    days: int = Field(14, ge=7, le=365)
    window: int | None = Field(None, ge=28)  # the days in each fit; by default, all from `start`
    method: Method = Method()

    @model_validator(mode="after")
    def _days_are_set_once(self) -> Self:
        if getattr(self, "end", None):
            raise ValueError('Each fit of a backtest ends at one of "dates". Remove "end"')
        if self.window and getattr(self, "start", None):
            raise ValueError('"window" and "start" both set the first day. Remove one')
        return self


def run(spec: Spec, out: Path) -> Run:
    if spec.model == "joint":
        raise InputError(NO_FORECAST)
    selection = _selection(spec)
    later = {region.name: _reported(region) for region in selection.regions}
    with RunFolder.open(out, spec, spec.inputs()) as folder:
        folder.record(simulated=spec.simulated or all(n.startswith(SIMULATED) for n in later))
        for note in selection.warnings:
            folder.note(note)
        results = {
            name: RegionResult(name, "skipped", "No date has enough cases and a whole week after.")
            for name in later
        }
        results |= {result.region: result for result in left_out(selection)}
        scored: dict[str, list[pd.DataFrame]] = {}
        for day in sorted(set(spec.dates)):
            first = {"start": day - timedelta(spec.window - 1)} if spec.window else {}
            part = fit.run(
                spec.stage(end=day, title=f"Fit to {day}", **first), folder.part(str(day))
            )
            for row in part.diagnostics[part.diagnostics["region"].isin(later)].itertuples():
                name, result = row.region, results[row.region]
                if row.status == "ok":
                    rng = generator(spec.seed, name, str(day))
                    tree, model = part.posterior(name), spec.dynamic_model()
                    ahead = paths(model, name, tree, spec.days, Scenario(), spec.method, rng)
                    if (rows := scores.score(ahead, later[name])).empty:
                        continue
                    scored.setdefault(name, []).append(rows)
                    if result.status == "skipped":
                        result.status, result.reason = "ok", ""
                else:
                    result.notes.append(why := f"The fit to {day} is not scored. {row.reason}")
                    if row.status != "skipped":
                        result.status, result.reason = row.status, why
        for name, result in results.items():
            result.validation = pd.concat(scored[name]) if name in scored else None
            folder.save(result)
        if len(every := pd.concat([pd.DataFrame(), *(r.validation for r in results.values())])):
            caption = 'Weekly totals. A relative score under 1 beats "next week like last week".'
            folder.table(
                "scores", scores.totals(every, ["quantity"]), title="Scores", caption=caption
            )
            by_date = scores.totals(every, ["quantity", "reference_date"])
            folder.table("scores_by_date", by_date, title="Scores by date")
            folder.record(screen=["scores", "scores_by_date"])
        return folder.finish(results)


def _selection(spec: Spec) -> Selection:
    """The regions, cleaned with all that was known in the end."""
    reports = read_series(spec.sources(), spec.read)
    selection = load_regions(
        reports, names=spec.regions, population=spec.population, cleaning=spec.cleaning
    )
    last = max((r.counts.index[-1] for r in selection.regions), default=pd.Timestamp.min)
    if pd.Timestamp(max(spec.dates) + timedelta(7)) > last:
        raise InputError(
            f'Key "dates": {max(spec.dates)} is not followed by a week of data to score.'
        )
    return selection


def _reported(region: Region) -> pd.DataFrame:
    days = region.counts.index
    return pd.DataFrame({s: stream(region, s, days, len(days)).per_day() for s in REPORTS}, days)
