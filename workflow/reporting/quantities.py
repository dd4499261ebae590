"""What each quantity is called, and how its numbers are written."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd


class Quantity(NamedTuple):
    label: str
    meaning: str = ""
    percent: bool = False  # stored as a fraction, shown as a percentage
    log: bool = False  # regions differ by factors, so a ranking takes a log axis
    times: bool = False

    def show(self, value: float) -> str:
        """A value to three digits, with its unit."""
        if pd.isna(value):
            return ""
        if self.percent:
            return f"{rounded(100 * value)}%"
        return rounded(value) + ("×" if self.times else "")

    def span(self, low: float, high: float) -> str:
        is_blank = pd.isna(low) or pd.isna(high) or self.show(low) == self.show(high)
        return "" if is_blank else f"{self.show(low)} to {self.show(high)}"


KNOWN = {
    "attack_rate": Quantity("Attack rate", "share of the people ever infected", percent=True),
    "ifr1": Quantity("IFR1", "reported deaths / infections", percent=True, log=True),
    "ifr2": Quantity("IFR2", "all deaths / infections", percent=True, log=True),
    "urf_cases": Quantity("Case undercount", "infections / reported cases", log=True, times=True),
    "urf_deaths": Quantity("Death undercount", "all deaths / reported", log=True, times=True),
    "cfr": Quantity("CFR", "reported deaths / reported cases", percent=True, log=True),
    "total_infections": Quantity("Infections", "reported or not", log=True),
    "total_deaths": Quantity("Total deaths", "reported or not", log=True),
    "ifr": Quantity("IFR", "deaths / infections", percent=True, log=True),
    "initial_ifr": Quantity("IFR at first", "averaged over ages", percent=True),
    "pooled": Quantity("Pooled estimate"),
    "tau2": Quantity("τ²", "variance between places"),
    "r0": Quantity("R0"),
    "seroprevalence": Quantity("Seroprevalence", percent=True),
    "prevalence": Quantity("Prevalence", percent=True),
}
# By day, some names mean a day's count where the summary means a total.
DAILY = {
    "cases": Quantity("Reported cases"),
    "deaths": Quantity("Reported deaths"),
    "recoveries": Quantity("Reported recoveries"),
    "all_cause_deaths": Quantity("Deaths from all causes"),
    "seroprevalence": KNOWN["seroprevalence"],
    "cumulative_infections": Quantity("Cumulative infections"),
    "bias": Quantity("Reporting bias"),
    "ifr": Quantity("Infection fatality rate", percent=True),
    "r_t": Quantity("R(t)"),
    "r_t_cases": Quantity("R(t) from cases alone"),
    "infections": Quantity("Daily infections"),
    "attack_rate": KNOWN["attack_rate"],
    "total_deaths": Quantity("Total deaths, reported or not"),
    "hospitalised": Quantity("In hospital"),
}
HEADLINE = ("pooled", "attack_rate", "ifr1", "ifr2", "urf_cases", "urf_deaths", "ifr")
TOTALS = ("total_infections", "total_deaths")
SHARED_PANEL = {"r_t_cases": "r_t"}  # a quantity, and the one in whose panel it is drawn


class Glossary:
    """The known quantities, with what a run adds under `quantities` in run.json."""

    def __init__(self, manifest: Mapping[str, Any]) -> None:
        self._own = manifest.get("quantities", {})
        self._headline = manifest.get("headline")

    def __getitem__(self, name: str) -> Quantity:
        return KNOWN.get(name, Quantity(name))._replace(**self._own.get(name, {}))

    def __contains__(self, name: str) -> bool:
        return name in KNOWN or name in self._own

    def daily(self, name: str) -> Quantity:
        if name in DAILY:
            return DAILY[name]
        return self[name] if name in self else Quantity(name.replace("_", " ").capitalize())

    def headline(self, present: Iterable[str]) -> list[str]:
        """Those of `present` that lead a report. A model with none of ours leads with its own."""
        names = list(dict.fromkeys(present))
        chosen = [name for name in self._headline or (*HEADLINE, *TOTALS) if name in names]
        return chosen or names[:4]


def in_panel_order(names: Iterable[str]) -> list[str]:
    """Daily quantities: the data first, then the paper's panels, then the rest as they come."""
    present = list(dict.fromkeys(names))
    return [name for name in DAILY if name in present] + [n for n in present if n not in DAILY]


def rounded(value: float) -> str:
    """Three significant digits, as a reader would write them."""
    if not math.isfinite(value):
        return "∞" if value > 0 else "−∞"
    value = float(f"{value:.3g}")
    size = abs(value)
    if size == 0 or not 1e-5 <= size < 1e12:
        return f"{value:g}"
    if size >= 1e6:
        unit, word = (1e9, "billion") if size >= 1e9 else (1e6, "million")
        return f"{rounded(value / unit)}\u00a0{word}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(size)))}f}"


def cell(value: Any) -> str:
    """Any value of a table. Large numbers keep their units digit, since gaps between them count."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if not isinstance(value, int | float):
        return str(value)
    if not math.isfinite(value) or abs(value) >= 1e15:
        return rounded(value)
    if value == int(value) or abs(value) >= 1e5:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.0f}"
    return f"{value:,.1f}" if abs(value) >= 100 else rounded(value)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], most: int = 5) -> str:
    """As in "A, B and 3 more"."""
    shown = list(names)
    if len(shown) > most + 1:
        shown = [*shown[:most], f"{len(shown) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
