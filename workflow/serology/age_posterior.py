"""The recommended IFRs by age and sex: the hierarchical curve, and exact intervals for cohorts."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from mahamari.inference.problem import Fit, Problem
from mahamari.models.age import curve
from mahamari.models.age.cai import international_ifr
from mahamari.models.serology.accuracy import Rate
from mahamari.models.serology.attack_rate import mean_sensitivity
from mahamari.models.serology.waning import Curves
from mahamari.serology.ages import ALL, YEARS, Place, members, strata
from mahamari.serology.cai import raw_positivity
from mahamari.serology.common import point
from mahamari.store import RegionResult
from mahamari.summary import assumed, diagnostics_of, summarize, to_datatree

MALE = {"male": 0.5, "female": -0.5, "both": 0.0}
STANDARD_STRATA = ("", "male", "female")
# From infection to the survey, for those who die on the day that deaths are counted: 19 days to
# death, less the two by which Cai's count follows the survey.
DAYS_TO_SURVEY = 17
VALIDATION_SIZE = 100  # behind a sensitivity or specificity that is given with no interval
EXACT = Rate(1e5, 1e5)


def standard_shares(people: np.ndarray, places: list[Place]) -> np.ndarray:
    """(stratum, 2, year of age), over the ages from the youngest bin to the oldest."""
    cells = pd.concat(place.cells for place in places)
    covered = people * ((cells["age_min"].min() <= YEARS) & (cells["age_max"].max() >= YEARS))
    shares = np.array([[1, 1], [1, 0], [0, 1]])[:, :, None] * covered
    return shares / shares.sum(axis=(1, 2), keepdims=True)


def problem(places: list[Place], standard: np.ndarray, curves: Curves) -> Problem:
    cells = pd.concat(place.cells for place in places)
    surveys = pd.concat(place.surveys for place in places)
    people = np.vstack([(members(p.cells) * p.people).sum(axis=1) for p in places])
    years = cells[["age_min"]].to_numpy() + np.arange(
        (cells["age_max"] - cells["age_min"]).max() + 1
    )
    people = np.take_along_axis(np.pad(people, [(0, 0), (0, len(YEARS))]), years, axis=1)
    tested = surveys["n"].to_numpy(int)
    data = curve.Evidence(
        place=np.repeat(np.arange(len(places)), [len(place.cells) for place in places]),
        male=cells["sex"].map(MALE).to_numpy(float),
        ages=years + 0.5,
        shares=people / people.sum(axis=1, keepdims=True),
        population=np.concatenate([p.cells["population"] * p.growth for p in places]),
        deaths=cells["deaths"].to_numpy(int),
        sampled=linalg.block_diag(*map(_sampled, places)),
        survey=Rate(raw_positivity(surveys).to_numpy() * tested, tested),
        sensitivity=Rate(*np.transpose([_sensitivity(place, curves) for place in places])),
        specificity=Rate(*np.transpose([_nominal(place, "specificity") for place in places])),
        standard=standard,
    )
    return Problem(ALL, curve.model, data, headline=curve.HEADLINE)


def results(places: list[Place], fit: Fit, data: curve.Evidence) -> list[RegionResult]:
    """A result for each place, and one for `all`, which holds the draws of the whole model."""
    found = [
        RegionResult(name, fit.status, fit.reason, diagnostics=diagnostics_of(fit))
        for name in [*(place.name for place in places), ALL]
    ]
    if not fit.posterior:
        return found
    draws, cells = fit.posterior, pd.concat(place.cells for place in places)
    labels = np.array(strata(cells))
    dims, coords = _dimensions(places)
    whole = to_datatree(fit, dims, coords)

    def rows(quantity: str, site: str, index: tuple[int, ...], stratum: str = "") -> dict:
        mixing = [measure[index] for measure in fit.convergence[site]]
        return summarize(
            quantity, np.moveaxis(draws[site], (0, 1), (-2, -1))[index], stratum, mixing
        )

    for i, (place, result) in enumerate(zip(places, found, strict=False)):
        own = np.flatnonzero(data.place == i).tolist()
        result.summary = pd.DataFrame(
            [rows("ifr1", "crude_ifr", (i,))]
            + [rows("ifr1", "ifr", (cell,), labels[cell]) for cell in own]
            + [
                rows("ifr1_standardised", "standardised_ifr", (i, k), stratum)
                for k, stratum in enumerate(STANDARD_STRATA)
            ]
            + [rows(rate, rate, (i,)) for rate in ("sensitivity", "specificity")]
        )
        result.notes = [*place.notes, *_notes(place)]
        asked = np.flatnonzero(data.sampled[:, own].any(axis=1))
        result.posterior = whole.isel(place=i, cell=own, survey=asked)

    international = (data.standard[0] * international_ifr(YEARS + 0.5)).sum()
    overall = dict(zip(curve.TERMS, np.moveaxis(draws["overall"], -1, 0), strict=True))
    found[-1].summary = pd.DataFrame(
        [
            rows("ifr1_standardised", "overall_standardised_ifr", (k,), stratum)
            for k, stratum in enumerate(STANDARD_STRATA)
        ]
        + [
            summarize("ifr_ratio_male", np.exp(overall["male"])),
            summarize("ifr_ratio_ten_years", np.exp(overall["slope"] / 2)),
            assumed("ifr_international_standardised", international),
        ]
    )
    found[-1].notes = ["The centre of the places' curves: not the IFR of their people added up."]
    found[-1].posterior = whole
    return found


def of_cohort(name: str, bins: pd.DataFrame) -> RegionResult:
    """Both treatments of the lost, with Jeffreys's prior, whose intervals hold with few deaths."""
    counts = bins[["deaths", "tracked", "infected"]]
    groups = zip(["", *strata(bins)], [counts.sum(), *counts.iloc], strict=True)
    rows = []
    for stratum, group in groups:
        for quantity, outcomes in (("ifr1", "tracked"), ("ifr1_if_lost_recovered", "infected")):
            ifr = stats.beta(group["deaths"] + 0.5, group[outcomes] - group["deaths"] + 0.5)
            lo95, median, hi95 = ifr.ppf([0.025, 0.5, 0.975])
            spread = {"sd": ifr.std(), "median": median, "lo95": lo95, "hi95": hi95}
            rows.append(point(quantity, ifr.mean(), stratum, False, **spread))
    summary = pd.DataFrame(rows).sort_values("quantity", kind="stable")
    note = "A tracked cohort of known infections. It is not pooled with the surveys."
    return RegionResult(name, summary=summary, notes=[note])


def curve_bands(place: Place, result: RegionResult) -> pd.DataFrame:
    """The place's curve for each of its sexes, over its ages."""
    assert result.posterior is not None
    coefficients = (
        result.posterior["posterior"]["coefficients"].to_numpy().reshape(-1, len(curve.TERMS))
    )
    ages = np.arange(place.cells["age_min"].min(), min(place.cells["age_max"].max(), 89) + 2.0)
    bands = []
    for sex in place.cells["sex"].unique():
        ifr = curve.ifr_curve(coefficients, ages, MALE[sex])
        median, lo95, hi95 = np.quantile(ifr, [0.5, 0.025, 0.975], axis=0)
        band = pd.DataFrame({"place": place.name, "sex": sex, "age": ages})
        bands.append(band.assign(median=median, lo95=lo95, hi95=hi95))
    return pd.concat(bands)


def _sampled(place: Place) -> np.ndarray:
    """(survey row, cell): the share of each row's people who are in each cell."""
    in_cell = members(place.cells) * place.people
    in_cell *= (place.cells["population"].to_numpy() / in_cell.sum(axis=(1, 2)))[:, None, None]
    shared = np.einsum("rsy,csy->rc", members(place.surveys), in_cell)
    return shared / shared.sum(axis=1, keepdims=True)


def _wanes(place: Place) -> bool:
    return bool(place.surveys["assay"][0]) and place.counted_on is not None


def _sensitivity(place: Place, curves: Curves) -> Rate:
    """The assay's curve, averaged over the times since infection that the deaths imply."""
    if not _wanes(place):
        return _nominal(place, "sensitivity")
    assert place.daily_deaths is not None
    deaths = place.daily_deaths[: place.counted_on].clip(lower=0)
    days = (place.counted_on - deaths.index).days.to_numpy() + DAYS_TO_SURVEY
    z = stats.norm.ppf(stats.qmc.Sobol(4, rng=0).random(2048))  # an integral, not a sample
    parameters = curves.curve(place.surveys["assay"][0]).at(z)
    return Rate.from_draws(mean_sensitivity(parameters, deaths.to_numpy(), days))


def _nominal(place: Place, rate: str) -> Rate:
    value, lo95, hi95 = place.surveys[[rate, f"{rate}_lo", f"{rate}_hi"]].iloc[0]
    if np.isnan(value):
        return EXACT
    if np.isnan(lo95):
        return Rate(value * VALIDATION_SIZE, VALIDATION_SIZE)
    return Rate.from_interval(value, lo95, hi95)


def _notes(place: Place) -> list[str]:
    first, notes = place.surveys.iloc[0], []
    if place.growth != 1:
        notes.append(f"Every bin is multiplied by {place.growth:.3f}, the growth to 2019.")
    if _wanes(place):
        notes.append(
            f"The sensitivity is from the curve of {first['assay']}, and allows for waning."
        )
    elif first["assay"]:
        notes.append("Without a series of deaths, the assay's waning could not be allowed for.")
    for rate in ["specificity"] + ["sensitivity"] * (not _wanes(place)):
        if np.isnan(first[rate]):
            notes.append(f"No {rate} was given: it is taken as 100%.")
        elif np.isnan(first[f"{rate}_lo"]):
            notes.append(
                f"The {rate} has no interval: it is taken to rest on {VALIDATION_SIZE} tests."
            )
    return notes


def _dimensions(places: list[Place]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    by_place = "sensitivity specificity crude_ifr positivity prevalence_male"
    dims = {
        **{site: ["place"] for site in by_place.split()},
        **{site: ["cell"] for site in ("ifr", "prevalence", "prevalence_z", "departure", "deaths")},
        **{site: ["term"] for site in ("spread", "overall", "overall_z")},
        "contrasts": ["contrast", "term"],
        "coefficients": ["place", "term"],
        "standardised_ifr": ["place", "standard"],
        "overall_standardised_ifr": ["standard"],
        "positives": ["survey"],
    }
    coords = {
        "place": [place.name for place in places],
        "cell": [f"{p.name}: {label}" for p in places for label in strata(p.cells)],
        "survey": [f"{p.name}: {label}" for p in places for label in strata(p.surveys)],
        "term": list(curve.TERMS),
        "standard": [stratum or "both" for stratum in STANDARD_STRATA],
    }
    return dims, coords
