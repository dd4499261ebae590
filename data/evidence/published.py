"""India's evidence as printed in Zimmermann et al. 2021, from the bundled tables. No download."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mahamari.data.errors import InputError, did_you_mean
from mahamari.data.evidence.studies import Studies
from mahamari.data.tables import bundled

COUNTRY = "India"


def national() -> Studies:
    """The seven nationwide rows that the paper pools: five from surveys and two from a model."""
    table = bundled("national_ifr_rows").merge(
        bundled("national_inputs")[["row_id", "reported_cases"]]
    )
    surveyed, derived = table["seroprevalence_pct"].notna(), table["death_urf_low"].notna()
    rows = {
        "study": table["study"] + ", " + table["end"],
        "where": "national_ifr_rows.csv",
        "survey": table["row_id"].map(bundled("shared_surveys").set_index("row_id")["survey"]),
        "place": COUNTRY,
        "end": table["end"],
        "seroprevalence": table["seroprevalence_pct"] / 100,
        "seroprevalence_lo": table["sero_lo_pct"] / 100,
        "seroprevalence_hi": table["sero_hi_pct"] / 100,
        "deaths": table["reported_deaths"],
        "cases": table["reported_cases"],
        "population": table["eligible_population_million"] * 1e6,
        "eligible": 1.0,
        "urf_low": table["death_urf_low"],
        "urf_high": table["death_urf_high"],
        "ifr1": table["ifr1_pct"].mask(surveyed) / 100,
        "ifr1_log_se": table["se_log_ifr1"].mask(surveyed),
        "ifr2": table["ifr2_low_pct"].mask(derived) / 100,
        "ifr2_log_se": table["se_log_ifr2"].mask(derived),
    }
    traits = {
        "date": pd.to_datetime(table["end"]),
        "kind": surveyed.map({True: "survey", False: "model"}),
        "id": table["row_id"],
    }
    studies = Studies.of(pd.DataFrame(rows), pd.DataFrame(traits))
    for name in studies.rows["study"][table["se_assumed"]]:
        studies.notes.append(
            f'"{name}" has no printed interval: that of its second wave stands in.'
        )
    return studies


def serosurveys() -> Studies:
    """The bundled surveys whose deaths and populations are printed too: the national ones."""
    studies, surveys = national(), bundled("serosurveys")
    studies = studies.keep(studies.traits["id"].isin(surveys["survey_id"]))
    note = (
        f"These are India's {len(studies.rows)} national serosurveys. For its states and cities, "
        "whose deaths and populations need a download, add --set dataset=workbook."
    )
    return replace(studies, notes=[note])


def states() -> Studies:
    """Purkayastha's model-based IFRs for each state and wave."""
    table = bundled("ifr_estimates")
    table = table[table["study"].str.startswith("Purkayastha") & (table["level"] == "state")]
    table = table.dropna(subset="lo_pct")
    rounded = table["lo_pct"] == table["hi_pct"]
    table.loc[rounded, ["lo_pct", "hi_pct"]] += [-0.0005, 0.0005]
    keys = ["study", "state", "zone", "wave", "end"]
    wide = table.pivot(index=keys, columns="measure", values=["ifr_pct", "lo_pct", "hi_pct"]) / 100
    named = wide.index.to_frame(index=False)
    rows = {
        "study": named["study"] + ", " + named["state"] + ", wave " + named["wave"],
        "where": "ifr_estimates.csv",
        "place": named["state"],
        "end": named["end"],
    }
    parts = {"ifr_pct": "", "lo_pct": "_lo", "hi_pct": "_hi"}
    rows |= {kind.lower() + parts[part]: wide[part, kind].to_numpy() for part, kind in wide}
    traits = named[["state", "zone", "wave"]].assign(
        date=pd.to_datetime(named["end"]), kind="model"
    )
    note = f"Intervals printed with equal limits ({rounded.sum()}) take the width of the rounding."
    return replace(Studies.of(pd.DataFrame(rows), traits), notes=[note])


def with_traits(studies: Studies, columns: Sequence[str]) -> Studies:
    """Only the traits that were asked for."""
    for name in columns:
        if name not in studies.traits:
            hint = did_you_mean(name, studies.traits.columns)
            raise InputError(f'This data set has no column "{name}". {hint}')
    return replace(studies, traits=studies.traits[list(dict.fromkeys(columns))])
