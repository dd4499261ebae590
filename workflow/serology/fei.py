"""Fei's method as Table 1 was made: the paper's curve, counted from the day of death."""

import numpy as np
import pandas as pd

from mahamari.data.tables import bundled
from mahamari.models.serology.attack_rate import least_squares_ifr, seroprevalence
from mahamari.models.serology.waning import fei_sensitivity
from mahamari.serology.cities import City, beside_surveys, fieldwork
from mahamari.serology.common import band, point
from mahamari.store import RegionResult


def from_published_ifr(city: City) -> RegionResult:
    assert city.published is not None
    return _result(city, city.published.ifr, assumed=True)


def by_least_squares(city: City) -> RegionResult:
    dying = _dying(city)
    expected = fieldwork(dying.index, city.rounds) @ seroprevalence(
        dying.to_numpy(), fei_sensitivity
    )
    observed = city.rounds["seroprevalence"].to_numpy()
    if expected @ observed <= 0:
        reason = "No survey found antibodies after a death, so no IFR fits. Use the posterior."
        return RegionResult(city.name, "skipped", reason)
    return _result(city, least_squares_ifr(expected, observed), assumed=False)


def _dying(city: City) -> pd.Series:
    """As a share of the population."""
    population = city.published.population if city.published else city.population
    return city.dying(city.reported_deaths, days_to_death=0) / population


def _result(city: City, ifr: float, assumed: bool) -> RegionResult:
    infected = _dying(city) / ifr
    days = infected.index
    curves = {
        "attack_rate": infected.cumsum().to_numpy(),
        "seroprevalence": seroprevalence(infected.to_numpy(), fei_sensitivity),
    }
    on_date = {name: values[days.get_loc(city.date)] for name, values in curves.items()}
    rows = [point(name, value) for name, value in on_date.items()]
    result = RegionResult(
        city.name,
        summary=pd.DataFrame([*rows, point("ifr1", ifr, assumed=assumed)]),
        trajectories=pd.concat(band(name, days, values[None]) for name, values in curves.items()),
    )
    if len(city.rounds):
        expected = fieldwork(days, city.rounds) @ curves["seroprevalence"]
        result.tables["surveys"] = beside_surveys(
            city, city.rounds["seroprevalence"], expected=expected
        )
    if on_date["attack_rate"] > 1:
        result.warnings.append(
            f"The paper's method gives an attack rate of {on_date['attack_rate']:.0%}: more "
            "infections than people. Its curve, or one IFR throughout, does not suit these data."
        )
    return result


def beside_table_1(cities: list[City], summary: pd.DataFrame) -> pd.DataFrame:
    """Ours and the printed figures, in percent, as the paper has them.

    The IFRs are printed to one or two digits. The columns `implied_ifr_pct` and
    `seroprevalence_unrounded_pct` take the IFR from the printed attack rate instead.
    """
    printed = bundled("twelve_cities").set_index("city")
    ours = 100 * summary.pivot(index="region", columns="quantity", values="mean")
    rows = []
    for city in cities:
        if city.name in printed.index and city.date == pd.Timestamp(printed["date"][city.name]):
            paper, found = printed.loc[city.name], ours.loc[city.name]
            ratio = paper["attack_rate_pct"] / found["attack_rate"]
            rows.append(
                {
                    "city": city.name,
                    "deaths": int(np.round(city.reported_deaths[: city.date].sum())),
                    "deaths_printed": paper["reported_deaths"],
                    "ifr_printed_pct": paper["ifr_pct"],
                    "implied_ifr_pct": found["ifr1"] / ratio,
                    "attack_rate_pct": found["attack_rate"],
                    "attack_rate_printed_pct": paper["attack_rate_pct"],
                    "seroprevalence_pct": found["seroprevalence"],
                    "seroprevalence_unrounded_pct": found["seroprevalence"] * ratio,
                    "seroprevalence_printed_pct": paper["seroprevalence_abbott_pct"],
                }
            )
    return pd.DataFrame(rows)
