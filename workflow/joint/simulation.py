"""A simulated country with all four streams, from INDSCI-SIM's equations solved day by day.

It shares none of the joint model's short cuts (nodes, splines, the fixed order of ages), so
fitting it tests those too.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from mahamari.data import generic
from mahamari.data.assays import sensitivity_studies
from mahamari.data.region import SIMULATED
from mahamari.models.indsci.dynamics import State, infectiousness, progression
from mahamari.models.joint.ages import STANDARD_AGES
from mahamari.models.joint.options import LEVELS, LOCAL, ZONE_SPREAD, Options, natural
from mahamari.models.serology.waning import fit_curves, sensitivity

FIRST_DAY = pd.Timestamp("2020-03-01")
STEPS, ZONES = 4, 4  # a day; a country
ASSAYS = ("Abbott Architect IgG", "any spike assay")
SAMPLED, ADULTS = 2000, slice(2, None)


class Epidemic(NamedTuple):
    """By (day, age), as shares of all the people."""

    infections: np.ndarray
    first_infections: np.ndarray
    deaths: np.ndarray  # at INDSCI-SIM's own IFRs
    hazard: np.ndarray


def spread(
    hazard: np.ndarray, shares: np.ndarray, contacts: np.ndarray, immunity_days: float, disease: Any
) -> Epidemic:
    """Equation 2 of Hazra et al. 2021 with loss of immunity, by Euler steps.

    Transmission is whatever gives each day its `hazard`, on average over all people.
    """
    state = State(shares * (1 - 1e-9), shares * 1e-9, shares * 1e-12, *[0 * shares] * 6)
    never, days = shares, []
    for today in hazard:
        totals = np.zeros((4, len(shares)))
        for _ in range(STEPS):
            force = contacts @ (infectiousness(state, disease) / shares)
            force *= today / (shares @ force)
            infections, lost = state.susceptible * force, state.recovered / immunity_days
            flows = progression(state, disease)
            flows = flows._replace(
                susceptible=lost - infections,
                exposed=flows.exposed + infections,
                recovered=flows.recovered - lost,
            )
            totals += np.array([infections, never * force, flows.dead, force]) / STEPS
            state = State(*(now + flow / STEPS for now, flow in zip(state, flows, strict=True)))
            never = never * (1 - force / STEPS)
        days.append(totals)
    return Epidemic(*np.stack(days, axis=1))


def last_infections(epidemic: Epidemic, day: int, immunity_days: float) -> np.ndarray:
    """(day, age): those whose latest infection, as of `day`, was on each earlier day."""
    immune, exposed_again = np.zeros((2, day, epidemic.hazard.shape[1]))
    for today in range(day):
        exposed_again = exposed_again * np.exp(-epidemic.hazard[today]) + immune / immunity_days
        immune *= 1 - 1 / immunity_days
        immune[today] = epidemic.infections[today]
    return immune + exposed_again


class Simulated(NamedTuple):
    reports: pd.DataFrame
    surveys: pd.DataFrame
    registry: pd.DataFrame
    zones: dict[str, list[str]]
    truth: pd.DataFrame  # region, quantity, value


def simulate_country(regions: int, days: int, rng: np.random.Generator) -> Simulated:
    """Levels come from the default priors. Every second region has a survey, every third a
    registry, and the country has one survey.
    """
    options, curves = Options(), fit_curves(sensitivity_studies())
    priors, shares = options.priors, generic.AGE_SHARES
    matrices = generic.contact_matrices(shares)
    contacts = np.sum([w * matrices[name] for name, w in options.open_contacts.items()], axis=0)
    fatality = STANDARD_AGES @ options.disease.infection_fatality
    dates, day = pd.date_range(FIRST_DAY, periods=days), np.arange(days)
    spreads = priors.of_levels("spread") * rng.uniform(0.5, 1.2, len(LEVELS))
    country = priors.centre + priors.of_levels("sd") * rng.normal(size=len(LEVELS))
    zones = country + ZONE_SPREAD * spreads * rng.normal(size=(ZONES, len(LEVELS)))
    national_day, national_curve = round(0.6 * days), curves.curve(ASSAYS[1]).at(rng.normal(size=4))

    def drift(sd: float, scale: float = 120) -> np.ndarray:
        waves = np.cos(np.outer(day, rng.normal(size=50) / scale) + rng.uniform(0, 2 * np.pi, 50))
        return sd * waves.sum(1) / 5

    def reported(mean: np.ndarray) -> np.ndarray:
        return rng.poisson(mean * rng.gamma(4, 1 / 4, days))

    def survey(region: str, when: int, assay: str, share: float, allowance: float) -> list[Any]:
        positive = rng.binomial(SAMPLED, expit(logit(share) + allowance * rng.normal()))
        return [region, dates[when], assay, 20, positive, SAMPLED]

    reports, surveys, registry, truth, national = [], [], [], [], []
    for number in range(regions):
        name, population = f"{SIMULATED} {number + 1}", round(rng.uniform(2e6, 2e7), -4)
        levels = zones[number % ZONES] + np.hypot(spreads, LOCAL) * rng.normal(size=len(LEVELS))
        peak, ascertainment, ifr, _ = natural(levels)
        immunity = rng.lognormal(np.log(priors.immunity_days.median), priors.immunity_days.sd)
        tops, widths = rng.uniform([0.25, 0.65], [0.4, 0.8]), rng.uniform(0.06, 0.1, 2)
        shape = rng.dirichlet([3, 3]) @ stats.logistic.pdf(
            day / days, tops[:, None], widths[:, None] / 2
        )
        shape *= np.exp(drift(0.2, 20))
        epidemic = spread(
            -np.log1p(-peak) * shape / shape.sum(), shares, contacts, immunity, options.disease
        )

        infections = population * epidemic.infections.sum(1)
        found = infections * np.minimum(
            ascertainment * np.exp(drift(priors.ascertainment.drift)), 0.9
        )
        cases = reported(np.convolve(found, stats.gamma.pdf(day, 4, scale=2.5))[:days])
        deaths = population * epidemic.deaths.sum(1) * ifr / fatality
        deaths *= np.exp(drift(priors.standard_ifr.drift))
        share = expit(levels[3] + drift(priors.death_reporting.drift))
        counted = reported(deaths * share)
        deaths = counted + rng.poisson(deaths * (1 - share))
        counts = {"cases": cases, "deaths": counted, "population": population}
        reports.append(pd.DataFrame({"region": name, "date": dates, **counts}))
        values = {
            "attack_rate": epidemic.first_infections.sum(),
            "ifr2": deaths.sum() / infections.sum(),
            "urf_deaths": deaths.sum() / counted.sum() if counted.any() else np.nan,
        }
        truth += [(name, *item) for item in values.items()]

        national.append((population, _positive(epidemic, national_day, immunity, national_curve)))
        if number % 2 == 0:
            when, assay = int(rng.integers(days // 2, days)), str(rng.choice(ASSAYS))
            share = _positive(epidemic, when, immunity, curves.curve(assay).at(rng.normal(size=4)))
            surveys.append(survey(name, when, assay, share, options.survey_allowance))
        if number % 3 == 0:
            excess = pd.Series(deaths * rng.lognormal(0, priors.excess_sd), dates)
            registry.append(_registry(population, excess, rng).assign(region=name))
    weights, positive = np.transpose(national)
    whole = float(np.average(positive, weights=weights))
    surveys.append(survey("all", national_day, ASSAYS[1], whole, options.survey_allowance / 2))
    names = [table["region"].iloc[0] for table in reports]
    return Simulated(
        pd.concat(reports, ignore_index=True),
        pd.DataFrame(surveys, columns=["region", "date", "assay", "min_age", "positive", "n"]),
        pd.concat(registry, ignore_index=True),
        {f"zone {zone + 1}": names[zone::ZONES] for zone in range(ZONES)},
        pd.DataFrame(truth, columns=["region", "quantity", "value"]),
    )


def _positive(epidemic: Epidemic, day: int, immunity_days: float, curve: np.ndarray) -> float:
    """Among adults."""
    adults = last_infections(epidemic, day, immunity_days)[:, ADULTS].sum(1)
    return (
        adults @ sensitivity(curve, day - np.arange(day) * 1.0) / generic.AGE_SHARES[ADULTS].sum()
    )


def _registry(population: float, excess: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """From three years before the epidemic, with a trend, a season, drift and noise."""
    months = pd.date_range(FIRST_DAY - pd.DateOffset(years=3), excess.index[-1], freq="MS")[:-1]
    years, coverage = np.arange(len(months)) / 12, rng.uniform(0.5, 1)
    usual = population * 0.007 * months.days_in_month / 365
    usual *= np.exp(rng.normal(0, 0.02) * years + 0.08 * np.cos(2 * np.pi * years))
    deaths = usual + excess.resample("MS").sum().reindex(months, fill_value=0).to_numpy()
    error = rng.normal(0, 0.015, len(months)).cumsum() + rng.normal(0, 0.04, len(months))
    registered = rng.poisson(coverage * deaths * np.exp(error))
    return pd.DataFrame({"month": months, "deaths": registered, "coverage": coverage})
