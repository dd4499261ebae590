"""Infection fatality rates by age and sex (Cai et al. 2021), as published and recommended."""

from pathlib import Path

import numpy as np
import pandas as pd

from mahamari.data.assays import sensitivity_studies
from mahamari.data.tables import bundled
from mahamari.models.age.cai import ward_infections
from mahamari.models.serology.waning import Curves, fit_curves
from mahamari.serology import cai
from mahamari.serology.ages import ALL, Inputs, Place, Spec, census_people, read_inputs, strata
from mahamari.serology.common import titled
from mahamari.store import RegionResult, Run, RunFolder

__all__ = ["Spec", "run"]

RATE = {"percent": True, "log": True}
QUANTITIES = {
    "ifr1_standardised": {"label": "Age-standardised IFR1", **RATE},
    "ifr1_if_lost_recovered": {"label": "IFR1 if the lost recovered", **RATE},
    "ifr_international_standardised": {"label": "The international curve, standardised", **RATE},
    "ifr_ratio_male": {"label": "Men's IFR / women's", "times": True},
    "ifr_ratio_ten_years": {"label": "IFR at 55 / IFR at 45", "times": True},
    "sensitivity": {"label": "Sensitivity", "percent": True},
    "specificity": {"label": "Specificity", "percent": True},
}


def run(spec: Spec, out: Path) -> Run:
    inputs = read_inputs(spec)
    standard = census_people(spec.standard)
    curves = fit_curves(sensitivity_studies())
    for place in inputs.places:
        curves.name(place.surveys["assay"][0], place.surveys["where"][0])
    published = [cai.of_place(place, spec) for place in inputs.places]
    published += [cai.of_cohort(name, bins) for name, bins in inputs.cohorts.items()]
    sources = {key: getattr(spec, key) for key in ("surveys", "deaths", "cohorts", "wards")}
    sources |= {f"series {i}": source for i, source in enumerate(spec.series or (), 1)}
    sources = {label: source for label, source in sources.items() if source is not None}

    with RunFolder.open(out, spec, sources) as folder:
        with RunFolder.open(folder.part("published"), titled(spec, "published"), sources) as part:
            part.note("Each bin's deaths over its infections, with the survey's error alone.")
            _finish(part, published, inputs)
        with RunFolder.open(
            folder.part("recommended"), titled(spec, "recommended"), sources
        ) as part:
            results = _recommended(part, inputs, standard, curves, spec)
            _finish(part, results, inputs)

        for result, by_the_paper in zip(results, published, strict=False):
            result.warnings += [by_the_paper.reason] * bool(by_the_paper.reason)
        for note in inputs.notes:
            folder.note(note)
        folder.note(
            "These are the recommended estimates, from reported deaths, over the ages in the data. "
            "The paper's method is in the part `published`."
        )
        _tables(folder, inputs, published, results, spec)
        return _finish(folder, results, inputs)


def _recommended(
    folder: RunFolder, inputs: Inputs, standard: np.ndarray, curves: Curves, spec: Spec
) -> list[RegionResult]:
    """The places, then the cohorts, then `all`."""
    from mahamari.inference.engine import fit
    from mahamari.serology import age_posterior

    cohorts = [age_posterior.of_cohort(name, bins) for name, bins in inputs.cohorts.items()]
    if not (places := inputs.places):
        return cohorts
    names = [place.name for place in places]
    if not all(map(folder.has, [*names, ALL])):
        problem = age_posterior.problem(
            places, age_posterior.standard_shares(standard, places), curves
        )
        (fitted,) = fit([problem], spec.sampler, spec.seed, checkpoints=folder.checkpoints)
        for result in age_posterior.results(places, fitted, problem.data):
            folder.save(result)
    return [*map(folder.load, names), *cohorts, folder.load(ALL)]


def _tables(
    folder: RunFolder,
    inputs: Inputs,
    published: list[RegionResult],
    recommended: list[RegionResult],
    spec: Spec,
) -> None:
    if spec.is_the_papers and inputs.places:
        ours = [_in_printed_groups(p, r) for p, r in zip(inputs.places, recommended, strict=False)]
        folder.table(
            "beside_printed",
            cai.beside_printed(inputs.places, spec, pd.concat(ours)),
            title="IFRs beside the printed ones, in percent",
            caption="Ours is the paper's method on the 2011 census. The ratio is ours / printed.",
        )
        folder.record(screen=["beside_printed"])
    if checks := {r.region: r.tables["sensitivity"] for r in published if r.tables}:
        folder.table(
            "sensitivity",
            pd.concat(checks, names=["place", None]).reset_index("place"),
            title="Sensitivity of the published method",
            caption="The factor by which each change moves the IFR. Where survey and deaths have "
            "the same bins, the interpolations start from the survey's bins merged in pairs.",
        )
    if (wards := inputs.wards) is not None:
        found = ward_infections(wards["reported_cases"], wards["infections"], wards["zone"])
        table = wards[["ward", "zone", "reported_cases"]].join(found)
        if spec.is_the_papers:
            printed = bundled("cai_mumbai_wards")
            high = ward_infections(
                wards["reported_cases"], printed["infections_high"], wards["zone"]
            )
            table["multiplier_printed"] = printed["multiplier_main"]
            table["high_multiplier"] = high["multiplier"]
            table["high_multiplier_printed"] = printed["multiplier_high"]
        folder.table("wards", table, title="Infections for each reported case, by ward")


def _in_printed_groups(place: Place, result: RegionResult) -> pd.DataFrame:
    """The recommended IFR of each group of bins for which one is printed, in percent."""
    groups = cai.printed_groups([place.name])
    table = pd.DataFrame({"place": place.name, "group": strata(groups)})
    if result.posterior is None:
        return table
    draws = result.posterior["posterior"]
    infected = draws["prevalence"].to_numpy() * place.cells["population"].to_numpy()
    within = np.transpose([cai.within(place.cells, groups.loc[[i]]) for i in groups.index])
    ifr = (infected * draws["ifr"].to_numpy()) @ within / (infected @ within)
    median, lo95, hi95 = 100 * np.quantile(ifr, [0.5, 0.025, 0.975], axis=(0, 1))
    return table.assign(recommended_pct=median, recommended_lo=lo95, recommended_hi=hi95)


def _finish(folder: RunFolder, results: list[RegionResult], inputs: Inputs) -> Run:
    from mahamari.serology.age_posterior import curve_bands
    from mahamari.serology.figures import ifr_by_age

    for result in results:
        if not folder.has(result.region):
            folder.save(result)
    cells = {place.name: place.cells for place in inputs.places} | {
        name: bins.assign(age=(bins["age_min"] + bins["age_max"].clip(upper=89) + 1) / 2)
        for name, bins in inputs.cohorts.items()
    }
    bins = [
        cells[r.region]
        .assign(quantity="ifr1", stratum=strata(cells[r.region]))
        .merge(r.summary, on=["quantity", "stratum"])
        for r in results
        if r.region in cells and r.summary is not None
    ]
    bands = [curve_bands(p, r) for p, r in zip(inputs.places, results, strict=False) if r.posterior]
    if bins:
        folder.figure(
            "ifr_by_age",
            ifr_by_age(pd.concat(bins), pd.concat(bands) if bands else None),
            title="IFR by age and sex",
            caption="With 95% intervals. The international curve is that of Levin et al. 2020.",
        )
    folder.record(quantities=QUANTITIES, headline=["ifr1", "ifr1_standardised"])
    return folder.finish(order=[result.region for result in results])
