"""Attack rates from deaths and waning antibodies (Fei et al. 2022), published and recommended."""

from pathlib import Path

import pandas as pd

from mahamari.data.assays import sensitivity_studies
from mahamari.data.deaths import archive_files
from mahamari.data.options import ReadOptions
from mahamari.data.series import read_series
from mahamari.models.serology.waning import Curves, fit_curves
from mahamari.serology import fei
from mahamari.serology.cities import City, Spec, read_cities
from mahamari.serology.common import titled
from mahamari.store import RegionResult, Run, RunFolder

__all__ = ["Spec", "run"]


def run(spec: Spec, out: Path) -> Run:
    curves = fit_curves(sensitivity_studies())
    curves.name(spec.assay, 'Key "assay"')
    sources = spec.series or archive_files()
    reports = read_series(sources, spec.read if spec.series else ReadOptions())
    cities, notes = read_cities(spec, reports, curves)
    inputs = {f"series {i}": source for i, source in enumerate(sources, 1)}
    if spec.surveys is not None:
        inputs["surveys"] = spec.surveys

    printed = [fei.from_published_ifr(city) for city in cities if city.published]
    fitted = [fei.by_least_squares(city) for city in cities if len(city.rounds)]
    by_the_paper = {"published": printed + [r for r in fitted if not _among(r, printed)]}
    if any(_among(result, printed) for result in fitted):
        by_the_paper["least-squares"] = fitted

    with RunFolder.open(out, spec, inputs) as folder:
        parts = {}
        for name, results in by_the_paper.items():
            with RunFolder.open(folder.part(name), titled(spec, name), inputs) as part:
                part.note(
                    "The paper's curve, counted from the day of death, on deaths as reported."
                )
                parts[name] = _finish(part, results)
        with RunFolder.open(
            folder.part("recommended"), titled(spec, "recommended"), inputs
        ) as part:
            results = _recommended(part, cities, curves, spec)
            parts["recommended"] = _finish(part, results)

        for note in notes:
            folder.note(note)
        folder.note(
            "These are the recommended estimates: each assay's own curve, and one IFR throughout. "
            "The paper's method is in the part `published`."
        )
        folder.table("methods", _side_by_side(parts), title="Each method's estimates")
        with_ifr = [city for city in cities if city.published]
        if with_ifr and len(table := fei.beside_table_1(with_ifr, parts["published"].summary)):
            folder.table(
                "table_1",
                table,
                title="The published method beside Fei's Table 1",
                caption="The printed IFRs have one or two digits. The columns implied_ifr_pct and "
                "seroprevalence_unrounded_pct take the IFR from the printed attack rate instead.",
            )
            folder.record(screen=["table_1"])
        return _finish(folder, results)


def _among(result: RegionResult, others: list[RegionResult]) -> bool:
    return any(other.region == result.region for other in others)


def _recommended(
    folder: RunFolder, cities: list[City], curves: Curves, spec: Spec
) -> list[RegionResult]:
    from mahamari.inference.engine import fit
    from mahamari.serology import city_posterior

    surveyed = {city.name: city for city in cities if len(city.rounds)}
    if not all(map(folder.has, surveyed)):
        problems = city_posterior.problems(list(surveyed.values()), curves, spec)
        left = [problem for problem in problems if not folder.has(problem.name)]
        for fitted in fit(left, spec.sampler, spec.seed, checkpoints=folder.checkpoints):
            folder.save(city_posterior.from_fit(surveyed[fitted.name], fitted, curves, spec))
    return [
        folder.load(city.name)
        if city.name in surveyed
        else city_posterior.from_published_ifr(city, curves, spec)
        for city in cities
    ]


def _finish(folder: RunFolder, results: list[RegionResult]) -> Run:
    from mahamari.serology.figures import attack_rates

    for result in results:
        if not folder.has(result.region):
            folder.save(result)
    if paths := {r.region: r.trajectories for r in results if r.trajectories is not None}:
        surveys = {r.region: r.tables["surveys"] for r in results if "surveys" in r.tables}
        folder.figure(
            "attack_rates",
            attack_rates(paths, surveys),
            title="Attack rate and seroprevalence",
            caption="Bands are 95% intervals. A survey's bar is its sampling error alone.",
        )
    folder.record(headline=["attack_rate", "seroprevalence", "ifr1"])
    return folder.finish(order=[result.region for result in results])


def _side_by_side(parts: dict[str, Run]) -> pd.DataFrame:
    rows = pd.concat({name: part.summary for name, part in parts.items()}, names=["method", None])
    columns = ["region", "quantity", "method", "median", "lo95", "hi95", "assumed"]
    return rows.reset_index()[columns].sort_values(["region", "quantity"], kind="stable")
