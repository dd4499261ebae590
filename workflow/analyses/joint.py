"""`mahamari fit joint`: all the evidence on all the regions, in one posterior."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from mahamari.fitting import published
from mahamari.joint import beside, sensitivity, validation
from mahamari.joint.country import JointPlan, plan
from mahamari.joint.evidence import ALL
from mahamari.joint.first_stage import Alone, fit_alone
from mahamari.joint.results import results
from mahamari.joint.second_stage import Stages, Together, pool_until_converged
from mahamari.joint.spec import JointSpec
from mahamari.reporting.quantities import listed
from mahamari.store import Run, RunFolder

Spec = JointSpec
QUANTITIES = {
    "ascertainment": {"label": "Cases reported for each infection", "percent": True},
    "death_reporting": {"label": "Share of deaths reported", "percent": True},
    "peak_immunity": {"label": "Peak share immune", "percent": True},
    "standard_ifr": {"label": "IFR at standard ages", "percent": True},
}


def run(spec: Spec, out: Path) -> Run:
    printed, work = published.load(spec.beside), plan(spec)
    left_out = validation.round_left_out(work.country, spec)
    others = beside.others(spec.other_runs, work.total)
    names = [case.name for case in work.country.cases]
    order = [*filter(None, [work.total]), *work.regions.order]
    with RunFolder.open(out, spec, spec.inputs()) as folder:
        is_simulated = spec.simulated or work.regions.is_simulated
        folder.record(simulated=is_simulated, quantities=QUANTITIES, total=work.total)
        for note in work.regions.notes:
            folder.note(note)
        for result in work.regions.skipped:
            folder.save(result)
        if names and not all(map(folder.has, order)):
            first = fit_alone(folder, "alone", spec, work.country.cases)
            for failed in (alone.result for alone in first.values() if not alone.draws):
                folder.save(failed)
            if any(alone.draws for alone in first.values()):
                _pool(folder, spec, work, first, left_out)
        if len(others) and len(summary := folder.summary(filter(folder.has, [work.total]))):
            end = min(case.setups[0].dates[-1] for case in work.country.cases)
            rows = beside.table(summary, work.country.options.waves, end, others)
            about = {
                "title": f"{work.total}'s true deaths and IFR2, beside other estimates",
                "caption": "Limits are 95% intervals, but for excess deaths each study's range.",
            }
            folder.table("beside", rows, **about)
            folder.figure("beside", beside.figure(rows), **about)
        published.show(folder, printed, names)
        return folder.finish(order)


def _pool(
    folder: RunFolder, spec: Spec, work: JointPlan, first: Mapping[str, Alone], left_out: int | None
) -> None:
    """The regions are saved last, so that a run which has them all has everything."""
    together = pool_until_converged(folder, spec, work.country, first)
    is_refitted = any(region is not first[region.case.name] for region in together.regions)
    stages = [first, {**first, **together.first_stage}] if is_refitted else [first]
    if work.variants:
        _show_variants(folder, spec, work, stages, together)
    held_out = {} if left_out is None else _validate(folder, spec, work, stages, left_out)
    for result in results(together, spec, work.total):
        result.validation = held_out.get(result.region)
        if result.region == work.total and (skipped := [r.region for r in work.regions.skipped]):
            result.warnings.append(f"The sum leaves out what was skipped: {listed(skipped)}.")
        folder.save(result)


def _show_variants(
    folder: RunFolder, spec: Spec, work: JointPlan, stages: Stages, base: Together
) -> None:
    rows = [sensitivity.rows("as specified", base)]
    for name, country in work.variants.items():
        rows.append(sensitivity.rows(name, sensitivity.vary(folder, spec, name, country, stages)))
    table = pd.concat(rows, ignore_index=True)
    about = {
        "title": "The total under other options",
        "caption": "Variants are not extended until they converge. With few effective draws, one "
        "shows only the direction: for its figures, run it as a spec of its own.",
    }
    folder.table("sensitivity", table, **about)
    folder.figure("sensitivity", sensitivity.figure(table), **about)


def _validate(
    folder: RunFolder, spec: Spec, work: JointPlan, stages: Stages, left_out: int
) -> dict[str, pd.DataFrame]:
    """Each region's rows of validation.csv."""
    predicted = validation.predictions(work.country, stages, left_out, spec)
    title = f"Predicting {spec.leave_out} without it"
    folder.table("scores", validation.scores(predicted), title=title, caption="In points.")
    folder.figure("validation", validation.figure(predicted), title=title)
    folder.record(screen=["scores"])
    named = predicted.assign(region=predicted["region"].replace(ALL, work.total))
    folder.table("predictions", named, title="Every method's predictions")
    ours = predicted[predicted["method"] == validation.ONE_OUT]
    return {str(name): rows[validation.COLUMNS] for name, rows in ours.groupby("region")}
