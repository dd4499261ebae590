"""India's pooled IFR and the cost of its deaths (Zimmermann et al. 2021). Needs no download."""

from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field

from mahamari.data import archive
from mahamari.data.evidence import published, workbook
from mahamari.data.tables import bundled
from mahamari.models.pooling import ifr
from mahamari.models.pooling.cost import economic_cost
from mahamari.pooling.outcome import finished
from mahamari.pooling.reproduce import Reproduction, ReproductionSpec
from mahamari.store import Run, RunFolder


class Spec(ReproductionSpec):
    source: Literal["printed", "workbook"] = "printed"
    value_of_life: float = Field(gt=0, description="in rupees")
    gdp: float = Field(gt=0, description="in rupees a year")


def run(spec: Spec, out: Path) -> Run:
    inputs = {}
    if spec.source == "workbook":
        as_is, corrected = (workbook.read("national", corrected) for corrected in (False, True))
        inputs["workbook"] = archive.path(workbook.FILE)
    else:
        as_is, corrected = published.national(), published.national()
    reproduction = Reproduction(spec, as_is, corrected, by=[])
    with RunFolder.open(out, spec, inputs=inputs) as folder:
        if done := finished(folder):
            return done
        regions = reproduction.write(folder, level="national")
        folder.table(
            "economic_cost",
            costs(spec, reproduction),
            title="Economic cost",
            caption=f"Deaths to mid-2021 at {spec.value_of_life:,.0f} rupees each. A pooled IFR2 "
            "is multiplied by the infections that the last national survey found at eligible ages.",
        )
        return folder.finish(regions)


def costs(spec: Spec, reproduction: Reproduction) -> pd.DataFrame:
    """The paper's tolls, and those that the pooled IFRs imply, each with its cost."""
    printed = bundled("economic_cost").set_index("estimate")
    deaths = (1e6 * printed["deaths_million"]).to_dict()
    rows = reproduction.evidence["recommended"].studies.rows.sort_values("end")
    infections = ifr.surveys(rows)["infections"].dropna().iloc[-1]
    for row in reproduction.comparison("national").itertuples():
        if row.measure.startswith("ifr2") and row.source != "printed":
            name = f"Pooled {row.measure.replace('ifr2', 'IFR2').replace('_', ' ')}, {row.source}"
            deaths[name] = row.ifr_pct / 100 * infections
            if row.source == "recommended":
                deaths[f"{name}, lower 95% limit"] = row.lo_pct / 100 * infections
                deaths[f"{name}, upper 95% limit"] = row.hi_pct / 100 * infections
    found = economic_cost(pd.Series(deaths), spec.value_of_life, spec.gdp)
    table = {
        "deaths_million": found["deaths"] / 1e6,
        "cost_trillion_rupees": found["cost"] / 1e12,
        "cost_pct_gdp": 100 * found["share_of_gdp"],
        "printed_trillion_rupees": printed["cost_trillion_rupees"],
        "printed_pct_gdp": printed["cost_pct_gdp"],
    }
    return pd.DataFrame(table, index=found.index).reset_index(names="estimate")
