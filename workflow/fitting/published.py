"""Our estimates beside those that a paper printed, or that a survey found."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.places.names import state_named
from mahamari.data.tables import bundled
from mahamari.reporting import figures
from mahamari.reporting.quantities import Glossary
from mahamari.store import RunFolder

PRINTED = ["region", "quantity", "printed", "printed_lo95", "printed_hi95"]


class Printed(NamedTuple):
    title: str
    caption: str
    rows: Callable[[], pd.DataFrame]  # with the columns PRINTED, or the first three of them


def _india_parameters() -> pd.DataFrame:
    table = bundled("indsci_india_posterior").assign(region="India")
    return table[["region", "parameter", "mean", "lo", "hi"]].set_axis(PRINTED, axis=1)


def _attack_rates() -> pd.DataFrame:
    table = bundled("indsci_attack_rates").assign(quantity="attack_rate", middle=float("nan"))
    return table[["place", "quantity", "middle", "lo", "hi"]].set_axis(PRINTED, axis=1)


def _seirfansy(wave: str) -> pd.DataFrame:
    table = bundled("seirfansy_waves")
    table = (
        table[table["wave"] == wave].set_index("place").rename(index=lambda p: state_named(p) or p)
    )
    infections, deaths = table["total_cases_predicted"], table["total_deaths_predicted"]
    quantities = {
        "urf_cases": infections / table["reported_cases_predicted"],
        "urf_deaths": deaths / table["reported_deaths_predicted"],
        "ifr2": deaths / infections,
        "total_infections": infections,
        "total_deaths": deaths,
    }
    long = pd.DataFrame(quantities).stack().reset_index()
    return long.set_axis(PRINTED[:3], axis=1)


def _fourth_survey() -> pd.DataFrame:
    table = bundled("serosurvey4_by_state")
    regions = [state_named(name) or name for name in table["state"]]
    shares = table["seroprevalence_pct"] / 100
    return pd.DataFrame({"region": regions, "quantity": "attack_rate", "printed": shares})


_WAVES = "Zimmermann et al. 2021. The ratios are those of the paper's predicted counts."
TABLES = {
    "hazra_parameters": Printed(
        "Parameters beside Table 6", "Hazra et al. 2021, posterior means.", _india_parameters
    ),
    "hazra_attack_rates": Printed(
        "Attack rates beside the paper's", "Hazra et al. 2021, to 15 February 2021.", _attack_rates
    ),
    "zimmermann_wave1": Printed("Beside Table T1", _WAVES, partial(_seirfansy, "1")),
    "zimmermann_wave2": Printed("Beside Table T2", _WAVES, partial(_seirfansy, "2")),
    "zimmermann_both": Printed("Beside Table T3", _WAVES, partial(_seirfansy, "combined")),
    "fourth_serosurvey": Printed(
        "Attack rates beside the fourth national serosurvey",
        "Seroprevalence in June and July 2021 (Zimmermann et al. 2021, Table T5). It counts "
        "antibodies from vaccines, and misses those that waned.",
        _fourth_survey,
    ),
}


def load(names: Sequence[str]) -> dict[str, pd.DataFrame]:
    for name in names:
        if name not in TABLES:
            raise InputError(f'Key "beside": no table "{name}". {did_you_mean(name, TABLES)}')
    return {name: TABLES[name].rows() for name in names}


def show(folder: RunFolder, printed: Mapping[str, pd.DataFrame], regions: Sequence[str]) -> None:
    """A table for each source, and a figure of its first quantity."""
    if not printed or (ours := folder.summary(regions)).empty:
        return
    ours = ours.loc[
        ours["stratum"] == "", ["region", "status", "quantity", "median", "lo95", "hi95"]
    ]
    for name, rows in printed.items():
        title, caption, _ = TABLES[name]
        if len(both := ours.merge(rows)):
            folder.table(name, both, title=title, caption=caption)
            first = both[(both["quantity"] == rows["quantity"].iloc[0]) & (both["status"] == "ok")]
            if len(first) > 1:
                folder.figure(name, forest(first), title=title, caption=caption)


def forest(rows: pd.DataFrame) -> "figures.Figure":
    """Rows of one quantity, each with ours and the printed one."""
    rows = rows.sort_values("median", ascending=False).rename(columns={"region": "label"})
    theirs = rows.reindex(columns=["label", *PRINTED[2:]])
    theirs = theirs.set_axis(["label", "median", "lo95", "hi95"], axis=1)
    quantity = Glossary({})[rows["quantity"].iloc[0]]
    both = pd.concat([rows.assign(group="mahamari"), theirs.assign(group="Printed")])
    return figures.forest(both, quantity.label, quantity.log, quantity.percent)
