"""Zimmermann's workbook, as it is or with its known faults corrected."""

from dataclasses import replace
from typing import Literal

import pandas as pd

from mahamari.data import archive, places
from mahamari.data.evidence import published
from mahamari.data.evidence.studies import Studies, join
from mahamari.data.tables import bundled

FILE = "meta_data.xlsx"
FLAGS = {"national": "include_ifr_overall", "regional": "include_ifr_region"}
PLAIN = {
    "deaths": "deaths",
    "cases": "cases",
    "urf_low": "death_urf1",
    "urf_high": "death_urf2",
    "place": "location",
    "end": "end_date",
}
PERCENT = {
    "seroprevalence": "seroprevalence",
    "seroprevalence_lo": "lower",
    "seroprevalence_hi": "upper",
    "eligible": "age_proportion",
    **{
        f"ifr{n}{ours}": f"ifr{n}_precalc{theirs}"
        for n in (1, 2)
        for ours, theirs in {"": "", "_lo": "_lower", "_hi": "_upper"}.items()
    },
}


def read(scope: Literal["national", "regional"], corrected: bool) -> Studies:
    """The rows that the paper pools at that scope."""
    sheet = pd.read_excel(archive.path(FILE))
    sheet.index += 2  # as Excel numbers the rows
    sheet = sheet[sheet[FLAGS[scope]] == 1]
    rows = pd.DataFrame(
        {ours: sheet[theirs] for ours, theirs in PLAIN.items()}
        | {ours: sheet[theirs] / 100 for ours, theirs in PERCENT.items()}
    ).assign(
        study=sheet["name"] + ", " + sheet["location"].str.split(",").str[0],
        where=[f"{FILE}, row {row}" for row in sheet.index],
        population=sheet["tot_population_millions"] * 1e6,
        survey=pd.Series(dtype="str"),
    )
    modelled = sheet["N"].isna().map({True: "model", False: "survey"})
    traits = {
        "state": sheet["State"],
        "zone": sheet["Region"],
        "date": rows["end"],
        "kind": modelled,
    }
    if not corrected:
        return join([Studies.of(rows, pd.DataFrame(traits))])

    added, notes = [], []
    for fix in bundled("workbook_corrections").itertuples():
        if fix.fix == "add" and scope == "regional":
            states = published.states()
            added.append(states.keep(states.named([fix.value]) & (states.traits["wave"] == "1")))
            notes.append(f"Added {fix.value}. {fix.reason}")
        elif fix.fix == "survey" and fix.sheet_row in rows.index:
            rows.loc[int(fix.sheet_row), "survey"] = fix.value
        elif fix.fix == "district" and fix.sheet_row in rows.index:
            row = int(fix.sheet_row)
            people = places.population(f"{fix.value}, {sheet.at[row, 'State']}")
            rows.loc[row, "population"] = people
            notes.append(
                f"Row {row} takes {fix.value} district's {people:,.0f} people. {fix.reason}"
            )
    studies = join([Studies.of(rows, pd.DataFrame(traits)), *added])
    return published.with_traits(replace(studies, notes=notes), list(traits))
