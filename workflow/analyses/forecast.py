"""`mahamari forecast`: a fitted run, carried forward."""

from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from mahamari import registry
from mahamari.data.errors import InputError, did_you_mean
from mahamari.fitting import stored
from mahamari.fitting.trajectories import band
from mahamari.forecasting import scores
from mahamari.forecasting.paths import REPORTS, Method, Paths, Scenario, paths
from mahamari.inference.target import generator
from mahamari.models.joint.options import NO_FORECAST
from mahamari.spec import BaseSpec
from mahamari.store import RegionResult, Run, RunFolder, write_csv
from mahamari.summary import summarize

FEWEST_PATHS = 30
SHOWN_DAYS = 56  # of the data, before the forecast
WORDS = {
    "future_cases": {"label": "Cases ahead", "meaning": "reported, over the forecast", "log": True},
    "future_deaths": {"label": "Deaths ahead", "meaning": "reported, over the forecast"},
}


class Spec(BaseSpec):
    title: str = "Forecast"
    run: Path
    days: int = Field(14, ge=1, le=365)
    scenario: Scenario = Scenario()
    method: Method = Method()


def run(spec: Spec, out: Path) -> Run:
    source = Run(spec.run)
    if "model" not in source.spec or not source.diagnostics["gradients"].notna().any():
        raise InputError(f"{spec.run} is not a fit of a dynamic model. Give one made by `fit`.")
    if source.spec["model"] == "joint":
        raise InputError(NO_FORECAST)
    model, refusals = registry.find(source.spec["model"]), _refusals(source, spec.regions)
    regions = list(dict.fromkeys(spec.regions or source.regions))
    with RunFolder.open(out, spec, {"run": spec.run}) as folder:
        quantiles = []
        for region in (name for name in regions if name not in refusals):
            tree = source.posterior(region)
            if stored.GROUP not in tree.children:
                raise InputError(
                    f'{spec.run} does not keep the data of "{region}", so it cannot be forecast.'
                )
            rng = generator(spec.seed, region, "forecast")
            ahead = paths(model, region, tree, spec.days, spec.scenario, spec.method, rng)
            result, notes = _result(region, ahead), source.notes
            is_warning = (notes["region"] == region) & (notes["kind"] == "warning")
            result.warnings += [*notes.loc[is_warning, "text"]]
            folder.save(result)
            quantiles.append(scores.hubverse(region, ahead))
        for region, reason in refusals.items():
            folder.save(RegionResult(region, "skipped", reason))
        write_csv(pd.concat(quantiles), folder.path / "forecast.csv")
        folder.record(simulated=source.is_simulated, quantities=WORDS, headline=[*WORDS])
        folder.note(f"This is a forecast of {spec.days} days. Its quantiles are in forecast.csv.")
        for note in source.manifest["notes"]:
            folder.note(f"From the fit: {note}")
        if spec.scenario.factor != 1:
            start = spec.scenario.start or "its first day"
            folder.note(f"Transmission is multiplied by {spec.scenario.factor:g} from {start}.")
        return folder.finish(regions)


def _refusals(source: Run, asked: list[str] | None) -> dict[str, str]:
    """The regions that cannot be forecast, and why. Asking for one by name is an error."""
    for region in asked or ():
        if region not in source.regions:
            raise InputError(
                f'{source.path} has no region "{region}". {did_you_mean(region, source.regions)}'
            )
    rows = source.diagnostics[source.diagnostics["region"].isin(asked or source.regions)]
    bad = rows[rows["status"] != "ok"]
    refusals = {
        r.region: f"Its fit is {r.status}, so it has no forecast. {r.reason}"
        for r in bad.itertuples()
    }
    if refusals and (asked or len(bad) == len(rows)):
        region, reason = next(iter(refusals.items()))
        raise InputError(f'{source.path}, "{region}": {reason}')
    return refusals


def _result(region: str, ahead: Paths) -> RegionResult:
    rows, curves, undiagnosed = [], [], [np.nan] * 3
    for name, draws in ahead.draws.items():
        if name in REPORTS:
            seen = ahead.recent[name].tail(SHOWN_DAYS).dropna()
            curves.append(
                pd.DataFrame({"date": seen.index, "quantity": name, "observed": seen.values})
            )
            rows.append(summarize(f"future_{name}", draws.sum(1), "", undiagnosed))
            for week, totals in enumerate(scores.weekly(draws).T, 1):
                rows.append(summarize(f"future_{name}", totals, f"week {week}", undiagnosed))
        elif name == "attack_rate":
            rows.append(summarize(name, draws[:, -1], "", undiagnosed))
        curves.append(band(name, ahead.dates, draws))
    result = RegionResult(region, summary=pd.DataFrame(rows), trajectories=pd.concat(curves))
    if ahead.effective < FEWEST_PATHS:
        result.warnings.append(
            f"Only about {ahead.effective:.0f} paths follow the last weeks' cases, so the "
            "forecast is rough. Look for a backlog there, or try a larger method.drift."
        )
    return result
